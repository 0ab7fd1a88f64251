"""A cluster under `slotwise up`."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from harness.client import LOOPBACK
from harness.cluster_client import ClusterClient
from harness.processes import Process, run
from harness.waiting import NotYet, until

Json = dict[str, Any]
NAME = "cache"
SEED = (LOOPBACK, 7000)


def resource(spec: Json) -> Json:
    return {"apiVersion": "slotwise.dev/v1alpha1", "kind": "RedisCluster", "metadata": {"name": NAME}, "spec": spec}


class Up:
    """`folder` holds the resource's file, and the cluster's own folder."""

    def __init__(self, programs: Path, folder: Path) -> None:
        self._program = programs / "slotwise"
        self._folder = folder
        self.process = Process(self._program, "up", "resource.json", "--state", ".", folder=folder)

    @staticmethod
    def write_spec(folder: Path, spec: Json) -> None:
        (folder / "draft").write_text(json.dumps(resource(spec), indent=2) + "\n")
        (folder / "draft").replace(folder / "resource.json")

    def resource(self) -> Json:
        self.process.assert_running()
        # Until this run has reported, the file is that of the last one.
        if "Ready: " not in self.process.output():
            raise NotYet(self.process.output()[-500:])
        found: Json = json.loads((self._folder / NAME / "status.json").read_text())
        return found

    def await_ready(self) -> Json:
        return until(
            "the phase Ready", lambda: found if (found := self.resource())["status"]["phase"] == "Ready" else None
        )

    def password(self) -> str:
        return (self._folder / NAME / "password").read_text().strip()

    def connect(self) -> ClusterClient:
        return ClusterClient(SEED, self.password())

    def command(self, *words: object) -> str:
        return run(self._program, *words, "--local", "--state", self._folder)


@contextmanager
def up(programs: Path, folder: Path) -> Iterator[Up]:
    cluster = Up(programs, folder)
    try:
        cluster.await_ready()
        yield cluster
    finally:
        cluster.process.stop()
