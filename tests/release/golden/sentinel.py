"""The file of a Sentinel that has found a replica and another Sentinel, and has led a failover."""

import re
import tempfile
from contextlib import ExitStack
from pathlib import Path

from harness.client import LOOPBACK, Client, pairs
from harness.contents import Contents
from harness.processes import node
from harness.waiting import until

PASSWORD = "not-a-secret"
CONFIG = f"""sentinel monitor shop {LOOPBACK} 6379 2
sentinel auth-pass shop {PASSWORD}
sentinel down-after-milliseconds shop 20000
sentinel failover-timeout shop 70000
sentinel parallel-syncs shop 3
sentinel resolve-hostnames yes
"""
SERVER = ("--requirepass", PASSWORD, "--masterauth", PASSWORD, "--repl-diskless-sync-delay", "0")
STORED_FIELDS = (
    "ip",
    "port",
    "quorum",
    "config-epoch",
    "down-after-milliseconds",
    "failover-timeout",
    "parallel-syncs",
)


def view(sentinel: Client) -> Contents:
    primary = pairs(sentinel.call("SENTINEL", "MASTER", "shop"))
    return {
        "id": sentinel.call("SENTINEL", "MYID"),
        "primary": {name: primary[name] for name in STORED_FIELDS},
        "replicas": [it["name"] for it in map(pairs, sentinel.call("SENTINEL", "REPLICAS", "shop"))],
        "sentinels": [[it["runid"], it["port"]] for it in map(pairs, sentinel.call("SENTINEL", "SENTINELS", "shop"))],
        "options": sentinel.call("SENTINEL", "CONFIG", "GET", "resolve-hostnames"),
    }


def write(programs: Path, folder: Path) -> Contents:
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        file = folder / "sentinel.conf"
        for config in (file, scratch / "sentinel.conf"):
            config.write_text(CONFIG)
        stack.enter_context(node(programs, scratch, 6379, *SERVER, password=PASSWORD))
        follows = ("--replicaof", LOOPBACK, 6379)
        replica = stack.enter_context(node(programs, scratch / "replica", 6380, *SERVER, *follows, password=PASSWORD))
        until("the replica", lambda: replica.fields("INFO")["master_link_status"] == "up")
        sentinel = stack.enter_context(node(programs, folder, 26379, "sentinel.conf", "--sentinel"))
        stack.enter_context(node(programs, scratch, 26380, "sentinel.conf", "--sentinel"))
        until("the other Sentinel", lambda: view(sentinel)["sentinels"])
        until("a failover to begin", lambda: sentinel.call("SENTINEL", "FAILOVER", "shop"))
        until("the failover", lambda: view(sentinel)["replicas"] == [f"{LOOPBACK}:6379"])
        sentinel.call("SENTINEL", "FLUSHCONFIG")
        expected = view(sentinel)
    # The one edit to a golden file: a Sentinel records its folder, which no other machine has.
    file.write_text(re.sub("(?m)^dir .*", "dir .", file.read_text()))
    return expected


def read(programs: Path, folder: Path) -> Contents:
    with node(programs, folder, 26379, "sentinel.conf", "--sentinel") as sentinel:
        found = view(sentinel)
        # Only a login shows that it has kept the password.
        with node(programs, folder / "primary", 6380, *SERVER, password=PASSWORD):
            until("the Sentinel to log in", lambda: pairs(sentinel.call("SENTINEL", "MASTER", "shop"))["runid"])
        return found
