"""A RedisCluster with its defaults and its status, which is the operator's only memory of who has the data."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

from harness import schema
from harness.api_server import operator
from harness.contents import Contents
from harness.processes import run
from harness.up import NAME, Json, Up, up

SPEC = {
    "shards": 2,
    "durability": "Sync",
    "image": "slotwise-node:0.1.0",
    "resources": {"requests": {"cpu": "100m"}, "limits": {"memory": "1Gi"}},
    "storage": {"size": "2Gi", "storageClassName": "standard", "whenDeleted": "Delete"},
    "config": {"maxmemory-policy": "allkeys-lru", "timeout": 300},
    "auth": {"users": [{"name": "shop", "secretName": "shop-user", "rules": "~cart:* +@read"}]},
    "proxy": {"type": "NodePort", "annotations": {"team": "shop"}},
    "networkPolicy": {"clients": [{"podSelector": {"matchLabels": {"app": "shop"}}}]},
    "podTemplate": {"spec": {"priorityClassName": "databases"}},
}


def leaves(value: object, path: str) -> Iterator[tuple[str, object]]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from leaves(inner, f"{path}.{name}")
    else:
        yield path, value


def memory(status: Json, primaries: list[Json]) -> Contents:
    found: Contents = {it["name"]: [it["id"], it["slots"], it.get("inSync")] for it in primaries}
    return found | {"bootstrapped": status["bootstrapped"]}


def write(programs: Path, folder: Path) -> Contents:
    with tempfile.TemporaryDirectory() as scratch:
        Up.write_spec(Path(scratch), SPEC)
        secret = Path(scratch, NAME, "secrets/shop-user")
        secret.mkdir(parents=True)
        (secret / "password").write_text("not-a-secret")
        with up(programs, Path(scratch)):
            text = Path(scratch, NAME, "status.json").read_text()
    (folder / "resource.json").write_text(text)
    stored = json.loads(text)
    primaries = [it for it in stored["status"]["nodes"] if "slots" in it]
    return dict(leaves(stored["spec"], "spec")) | memory(stored["status"], primaries)


def read(programs: Path, folder: Path) -> Contents:
    stored = json.loads((folder / "resource.json").read_text())
    spec = dict(
        leaves(json.loads(run(programs / "slotwise", "up", "--dry-run", folder / "resource.json"))["spec"], "spec")
    )
    # A later build may fill in more defaults.
    found: Contents = {path: spec.get(path) for path, _ in leaves(stored["spec"], "spec")}

    definition = next(it for it in schema.definitions(programs) if it["names"]["kind"] == stored["kind"])
    version = next(it for it in definition["versions"] if stored["apiVersion"].endswith(f"/{it['name']}"))
    parts = {"spec": stored["spec"], "status": stored["status"]}
    if dropped := list(schema.unknown_fields(parts, version["schema"]["openAPIV3Schema"])):
        found["fields that the CRD lacks"] = dropped

    # With no pod left, the operator must report as missing exactly the primaries of the stored status.
    with operator(programs, folder, stored) as status:
        return found | memory(status, status.get("missing", []))
