"""What the story needs of the place where the cluster runs."""

from dataclasses import dataclass
from pathlib import Path
from signal import Signals
from typing import Protocol

from harness.client import Address
from harness.up import Json


@dataclass(frozen=True)
class Build:
    name: str
    programs: Path
    source: Path


class Platform(Protocol):
    seed: Address

    def create(self, build: Build, spec: Json) -> None: ...

    def password(self) -> str: ...

    def status(self) -> Json:
        """Raises NotYet until the status is that of the latest spec."""

    def build_of(self, node: Json) -> Build:
        """What a node of the status runs at this moment."""

    def replace_operator(self, build: Build) -> None:
        """The nodes keep their build."""

    def replace_replica(self, build: Build) -> None:
        """Begins the rollout, and holds it once a replica runs `build`. Nodes that start later get it too."""

    def replace_nodes(self, build: Build) -> None:
        """Lets the rollout end."""

    def set_shards(self, shards: int) -> None: ...

    def signal(self, node: Json, process_id: int, signal: Signals) -> None:
        """A node that this kills comes back with the same build."""

    def close(self, has_failed: bool) -> None:
        """After a failure, prints the logs."""
