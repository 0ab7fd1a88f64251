"""An RDB file with every type."""

from pathlib import Path

from harness import dataset
from harness.contents import Contents, contents
from harness.processes import node


def write(programs: Path, folder: Path, has_field_expiry: bool) -> Contents:
    with node(programs, folder, 6379) as client:
        dataset.fill_node(client)
        if has_field_expiry:
            for command in dataset.field_expiry():
                client.call(*command)
        client.call("SAVE")
        return contents([client])


def read(programs: Path, folder: Path) -> Contents:
    with node(programs, folder, 6379) as client:
        return contents([client])
