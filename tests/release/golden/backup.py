"""What `slotwise backup` saves of a cluster of two shards."""

import tempfile
from pathlib import Path

from harness import dataset
from harness.client import LOOPBACK
from harness.contents import Contents, contents
from harness.processes import node, run
from harness.up import SEED, Up, up


def write(programs: Path, folder: Path) -> Contents:
    with tempfile.TemporaryDirectory() as scratch:
        Up.write_spec(Path(scratch), {"shards": 2, "replicasPerShard": 0})
        with up(programs, Path(scratch)) as cluster:
            client = cluster.connect()
            dataset.fill_cluster(client)
            secret = client.primaries()[0].call("CONFIG", "GET", "cluster-secret")[1]
            login = {"SLOTWISE_PASSWORD": cluster.password(), "SLOTWISE_CLUSTER_SECRET": secret}
            run(programs / "slotwise", "backup", f"redis://{LOOPBACK}:{SEED[1]}", folder / "backup", environment=login)
            return contents(client.primaries())


def read(programs: Path, folder: Path) -> Contents:
    with node(programs, folder / "target", 6379) as client:
        run(programs / "slotwise", "restore", folder / "backup", f"redis://{LOOPBACK}:6379")
        return contents([client])
