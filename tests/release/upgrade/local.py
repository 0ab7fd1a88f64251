"""The cluster under `slotwise up`."""

import os
import shutil
from pathlib import Path
from signal import SIGKILL, Signals

from harness.client import Client, parse_address
from harness.up import NAME, SEED, Json, Up
from harness.waiting import NotYet, until
from upgrade.platform import Build


class Local:
    """`slotwise up` starts the node that lies beside it. Here that is a link, which names one build or the other."""

    seed = SEED

    def __init__(self, folder: Path, builds: list[Build]) -> None:
        self._folder = folder
        self._builds = {(build.programs / "slotwise-node").resolve(): build for build in builds}
        self._spec: Json = {}
        self._up: Up

    def create(self, build: Build, spec: Json) -> None:
        self._spec = spec
        Up.write_spec(self._folder, spec)
        self._link_node(build)
        self._start(build)

    def password(self) -> str:
        return self._up.password()

    def status(self) -> Json:
        resource = self._up.resource()
        status: Json = resource["status"]
        if (
            resource["spec"]["shards"] != self._spec["shards"]
            or status["observedGeneration"] != resource["metadata"]["generation"]
        ):
            raise NotYet("the edit has not been seen")
        return status

    def build_of(self, node: Json) -> Build:
        info = Client(parse_address(node["address"]), self.password(), timeout_s=5).fields("INFO", "server")
        return self._builds[Path(f"/proc/{info['process_id']}/exe").readlink()]

    def replace_operator(self, build: Build) -> None:
        """The nodes are its children, so they all stop and start again."""
        self._up.process.stop()
        self._start(build)

    def replace_replica(self, build: Build) -> None:
        self._link_node(build)
        replica = next(node for node in self.status()["nodes"] if node["role"] == "replica")
        self._up.command("restart", "--node", replica["name"], "--timeout", 300)

    def replace_nodes(self, build: Build) -> None:
        self._up.await_ready()
        self._up.command("restart", "--timeout", 500)

    def set_shards(self, shards: int) -> None:
        self._spec = {**self._spec, "shards": shards}
        Up.write_spec(self._folder, self._spec)

    def signal(self, node: Json, process_id: int, signal: Signals) -> None:
        if signal != SIGKILL:
            os.kill(process_id, signal)
            return
        linked = self._builds[(self._folder / "slotwise-node").resolve()]
        self._link_node(self._builds[Path(f"/proc/{process_id}/exe").readlink()])
        os.kill(process_id, signal)
        until("the node to start again", lambda: self.build_of(node))
        self._link_node(linked)

    def close(self, has_failed: bool) -> None:
        if has_failed:
            for log in sorted(self._folder.glob(f"{NAME}/*/node.log")):
                print(f"== Node {log.parent.name}", *log.read_text(errors="replace").splitlines()[-20:], sep="\n")
            print("== slotwise up", self._up.process.output()[-4000:], sep="\n")
        self._up.process.stop()

    def _start(self, build: Build) -> None:
        shutil.copy(build.programs / "slotwise", self._folder)
        self._up = Up(self._folder, self._folder)

    def _link_node(self, build: Build) -> None:
        draft = self._folder / "link"
        draft.symlink_to(build.programs / "slotwise-node")
        draft.replace(self._folder / "slotwise-node")
