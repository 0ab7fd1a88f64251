"""The fields of the resources and of the chart's values, from their schemas."""

import re
from collections.abc import Iterator
from pathlib import Path

from harness.processes import run
from harness.up import Json


def parse_block(lines: list[str]) -> object:
    """The block style in which `slotwise crds` writes YAML, with every scalar as text."""
    if not lines:
        return {}
    starts = [at for at, line in enumerate(lines) if not line.startswith(" ")]
    if lines[0].startswith("- "):
        items = [lines[first:end] for first, end in zip(starts, [*starts[1:], len(lines)], strict=True)]
        return [parse_block([line[2:] for line in item]) for item in items]
    if not re.match(r"[-\w.]+:( |$)", lines[0]):
        return lines[0].strip("'\"")
    # A list is indented no further than its key.
    starts = [at for at in starts if not lines[at].startswith("- ")]
    mapping: Json = {}
    for first, end in zip(starts, [*starts[1:], len(lines)], strict=True):
        name, _, scalar = lines[first].partition(":")
        below = lines[first + 1 : end]
        if below and below[0].startswith(" "):
            below = [line[2:] for line in below]
        mapping[name] = scalar.strip(" '\"") or parse_block(below)
    return mapping


def definitions(programs: Path) -> Iterator[Json]:
    for document in run(programs / "slotwise", "crds").split("\n---\n"):
        parsed = parse_block([line for line in document.splitlines() if line.strip() not in ("", "---")])
        assert isinstance(parsed, dict)
        yield parsed["spec"]


def fields(schema: Json, path: str = "") -> Iterator[str]:
    """Each field, each type that it takes, and each of its choices."""
    if path:
        yield path
        kinds = schema.get("type", [])
        yield from (f"{path}: {kind}" for kind in ([kinds] if isinstance(kinds, str) else kinds))
        yield from (f"{path} = {choice}" for choice in schema.get("enum", []) if choice != "null")
    for name, inner in schema.get("properties", {}).items():
        yield from fields(inner, f"{path}.{name}".lstrip("."))
    if "items" in schema:
        yield from fields(schema["items"], f"{path}[]")


def unknown_fields(value: object, schema: Json, path: str = "") -> Iterator[str]:
    """What an API server would drop from an object."""
    if isinstance(value, list) and "items" in schema:
        for item in value:
            yield from unknown_fields(item, schema["items"], f"{path}[]")
    elif isinstance(value, dict) and "properties" in schema:
        for name, inner in value.items():
            if name in schema["properties"]:
                yield from unknown_fields(inner, schema["properties"][name], f"{path}.{name}")
            else:
                yield f"{path}.{name}"
