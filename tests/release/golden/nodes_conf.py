"""The `nodes.conf` of a primary and of a replica, in a cluster that has had a failover."""

import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path

from harness.client import LOOPBACK, Client
from harness.contents import Contents
from harness.processes import node
from harness.waiting import until

PORTS = range(7000, 7004)
KEPT = {"primary": 7002, "replica": 7003}
STORED_FIELDS = ("cluster_rules", "cluster_voters", "cluster_is_voter", "cluster_my_epoch", "cluster_in_sync")


def settings(durability: str) -> tuple[str, ...]:
    return "--cluster-enabled", "yes", "--durability", durability, "--repl-diskless-sync-delay", "0"


def view(client: Client, viewer: str) -> Contents:
    info = client.fields("CLUSTER", "INFO")
    found: Contents = {f"{viewer}: {name}": info.get(name) for name in STORED_FIELDS}
    found[f"{viewer}: shard"] = client.call("CLUSTER", "MYSHARDID")
    for line in client.call("CLUSTER", "NODES").splitlines():
        name, address, flags, primary, _ping, _pong, epoch, _link, *slots = line.split()
        roles = [flag for flag in flags.split(",") if flag in ("myself", "master", "slave")]
        found[f"{viewer}: {name}"] = [address, roles, primary, epoch, slots]
    return found


def is_settled(nodes: list[Client], durability: str) -> bool:
    infos = [client.fields("CLUSTER", "INFO") for client in nodes]
    wanted = {"cluster_state": "ok", "cluster_voters": str(len(nodes)), "cluster_voters_changing": "0"}
    return (
        all(wanted.items() <= info.items() for info in infos)
        and all(client.call("CLUSTER", "NODES").count("slave") == 2 for client in nodes)
        and sum(client.fields("INFO").get("master_link_status") == "up" for client in nodes) == 2
        and (durability == "async" or all("," in info["cluster_in_sync"] for info in infos))
    )


def write(programs: Path, folder: Path, durability: str) -> Contents:
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        nodes = [
            stack.enter_context(node(programs, scratch / str(port), port, *settings(durability))) for port in PORTS
        ]
        first, second, first_replica, second_replica = nodes
        first.call("CLUSTER", "ADDSLOTSRANGE", 0, 99, 101, 8191)
        second.call("CLUSTER", "ADDSLOTSRANGE", 100, 100, 8192, 16383)
        for port in PORTS[1:]:
            first.call("CLUSTER", "MEET", LOOPBACK, port)
        until("a replica", lambda: first_replica.call("CLUSTER", "REPLICATE", first.call("CLUSTER", "MYID")))
        until("a replica", lambda: second_replica.call("CLUSTER", "REPLICATE", second.call("CLUSTER", "MYID")))
        until("the cluster to form", lambda: is_settled(nodes, durability))
        first_replica.call("CLUSTER", "FAILOVER")
        until("the failover", lambda: first.call("ROLE")[0] == "slave" and is_settled(nodes, durability))
        expected: Contents = {}
        for role, port in KEPT.items():
            client = nodes[PORTS.index(port)]
            client.call("CLUSTER", "SAVECONFIG")
            expected |= view(client, role)
            (folder / role).mkdir()
            shutil.copy(scratch / str(port) / "nodes.conf", folder / role)
        return expected


def read(programs: Path, folder: Path, durability: str) -> Contents:
    """Each node starts alone, so that all it knows is from its file."""
    found: Contents = {}
    for role, port in KEPT.items():
        with node(programs, folder / role, port, *settings(durability)) as client:
            found |= view(client, role)
    return found
