"""The steps of an upgrade, and what must hold after each. A rollback is the same with the builds swapped."""

from signal import SIGKILL, SIGSTOP

from harness import dataset
from harness.client import Client, parse_address
from harness.cluster_client import ClusterClient
from harness.contents import Contents, contents, differences
from harness.up import Json
from harness.waiting import Failure, NotYet, until
from upgrade.platform import Build, Platform
from upgrade.writer import Writer

SPEC = {"shards": 3, "replicasPerShard": 1, "durability": "Sync", "storage": {"size": "1Gi"}}
# Every key but the writer's.
UNCHANGING = "[^w]*"
ROLLOUT_PATIENCE_S = 900


class Story:
    def __init__(self, platform: Platform, build: Build) -> None:
        self._platform = platform
        platform.create(build, SPEC)
        self._await_ready(build)
        self._password = platform.password()
        until("the first write", lambda: self._connect().call("string:empty", "SET", "string:empty", ""))
        dataset.fill_cluster(self._connect())
        self._unchanging = self._read_unchanging()
        self._writer = Writer(platform.seed, self._password)
        self._check(f"all nodes run the {build.name} build")

    def roll(self, old: Build, new: Build, shards: int) -> None:
        self._platform.replace_operator(new)
        self._await_ready(old)
        self._check(f"the {new.name} operator runs {old.name} nodes")

        self._platform.replace_replica(new)
        self._fail_over(old, new)
        self._check(f"a {new.name} replica has replaced a frozen {old.name} primary")

        self._reshard(old, new, shards)
        self._platform.replace_nodes(new)
        self._await_ready(new)
        self._check(f"slots have moved between builds for {shards} shards, and all nodes run the {new.name} build")

    def finish(self) -> None:
        self._writer.stop()
        self._writer.assert_nothing_lost()
        replicas = [self._call(node) for node in self._platform.status()["nodes"] if node["role"] == "replica"]
        for replica in replicas:
            replica.call("READONLY")
        expected = contents(self._connect().primaries())
        until("the replicas to equal their primaries", lambda: contents(replicas) == expected)

    def _connect(self) -> ClusterClient:
        return ClusterClient(self._platform.seed, self._password)

    def _call(self, node: Json) -> Client:
        return Client(parse_address(node["address"]), self._password, timeout_s=5)

    def _read_unchanging(self) -> Contents:
        return until("the contents", lambda: contents(self._connect().primaries(), UNCHANGING))

    def _check(self, stage: str) -> None:
        self._writer.await_more()
        self._writer.assert_nothing_lost()
        if changes := differences(self._unchanging, self._read_unchanging()):
            raise Failure("\n".join(changes))
        counts = f"{len(self._writer.acknowledged)} writes acknowledged, {len(self._writer.unanswered)} not"
        print(f"ok  {stage}: {counts}, none lost", flush=True)

    def _await_ready(self, build: Build) -> None:
        def is_ready() -> bool:
            status = self._platform.status()
            if status["phase"] != "Ready":
                raise NotYet(f"{status['phase']}: {status['message']}")
            return all(self._platform.build_of(node) == build for node in status["nodes"])

        until(f"a ready cluster of the {build.name} build", is_ready, ROLLOUT_PATIENCE_S)

    def _mixed_shard(self, old: Build, new: Build) -> tuple[Json, Json] | None:
        """A primary of the old build, and its replica of the new one, in sync."""
        nodes = self._platform.status()["nodes"]
        for replica in nodes:
            if replica.get("ready") and replica.get("role") == "replica" and self._platform.build_of(replica) == new:
                primary = next((it for it in nodes if replica["id"] in it.get("inSync", [])), None)
                if primary and self._platform.build_of(primary) == old:
                    return primary, replica
        return None

    def _fail_over(self, old: Build, new: Build) -> None:
        primary, replica = until("a shard of both builds", lambda: self._mixed_shard(old, new), ROLLOUT_PATIENCE_S)
        self._writer.await_more()
        process_id = int(self._call(primary).fields("INFO", "server")["process_id"])
        # Were it killed at once, it might be back before the election.
        self._platform.signal(primary, process_id, SIGSTOP)
        until("the election", lambda: self._call(replica).call("ROLE")[0] == "master")
        self._platform.signal(primary, process_id, SIGKILL)
        until("the old primary to follow", lambda: self._mixed_shard(new, old), ROLLOUT_PATIENCE_S)

    def _builds_of_primaries(self) -> list[Build]:
        return [self._platform.build_of(node) for node in self._platform.status()["nodes"] if node.get("slots")]

    def _reshard(self, old: Build, new: Build, shards: int) -> None:
        """The shard that comes or goes trades slots with every other, and so with primaries of both builds."""

        def has_moved() -> bool:
            status = self._platform.status()
            if status["shards"] != shards or "reshard" in status:
                raise NotYet(f"{status['phase']}: {status['message']}")
            return True

        before = until("the primaries", self._builds_of_primaries)
        self._platform.set_shards(shards)
        until(f"{shards} shards", has_moved, ROLLOUT_PATIENCE_S)
        # The operator moves slots before it goes on with a rollout. If that changes, this story proves too little.
        if set(before) != {old, new} or old not in until("the primaries", self._builds_of_primaries):
            raise Failure("the primaries were not of both builds throughout the reshard")
