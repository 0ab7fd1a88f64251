"""The folder of a `Sync` cluster under `slotwise up`, with its credentials."""

import json
from pathlib import Path

from harness import dataset
from harness.contents import Contents, contents
from harness.up import NAME, Up, up

SPEC = {"shards": 2, "replicasPerShard": 1, "durability": "Sync", "storage": {"size": "1Gi"}}


def plant_credentials(folder: Path) -> None:
    """Random ones would look like a leak in a repository. The build takes these over, and writes the files anew."""
    current = {name: f"not-a-secret-{name}" for name in ("clusterSecret", "operatorPassword", "replicationPassword")}
    keyring = {"accounts": {}, "internal": {"current": current, "stage": "settled"}, "recovering": False}
    (folder / "credentials").mkdir(parents=True)
    (folder / "credentials/keyring.json").write_text(json.dumps(keyring))
    (folder / "password").write_text("not-a-secret\n")


def view(cluster: Up) -> Contents:
    status = cluster.await_ready()["status"]
    primaries = cluster.connect().primaries()
    return contents(primaries) | {
        "password": cluster.password(),
        "cluster secret": primaries[0].call("CONFIG", "GET", "cluster-secret")[1],
        "nodes": [[it["name"], it["id"], it["address"]] for it in status["nodes"]],
        "slots": [it["slots"] for it in status["nodes"] if "slots" in it],
        "data loss": status.get("lastDataLoss"),
    }


def write(programs: Path, folder: Path) -> Contents:
    Up.write_spec(folder, SPEC)
    plant_credentials(folder / NAME)
    with up(programs, folder) as cluster:
        dataset.fill_cluster(cluster.connect())
        expected = view(cluster)
    for log in folder.glob("*/*/node.log"):
        log.unlink()
    return expected


def read(programs: Path, folder: Path) -> Contents:
    with up(programs, folder) as cluster:
        return view(cluster)
