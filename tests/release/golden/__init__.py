"""The kinds of files that a release leaves on users' disks.

Each has `write`, which has a build write them into a folder, and `read`, which has a build open a copy of that folder
and says what it finds there. `write` returns what `read` must find, as the build showed it before it stopped.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from golden import append_only, backup, nodes_conf, resource, sentinel, snapshot, up_folder
from harness.contents import Contents


class Kind(NamedTuple):
    write: Callable[[Path, Path], Contents]
    read: Callable[[Path, Path], Contents]


KINDS = {
    "rdb": Kind(partial(snapshot.write, has_field_expiry=False), snapshot.read),
    "rdb-field-expiry": Kind(partial(snapshot.write, has_field_expiry=True), snapshot.read),
    "append-only": Kind(append_only.write, append_only.read),
    "nodes-conf-async": Kind(
        partial(nodes_conf.write, durability="async"), partial(nodes_conf.read, durability="async")
    ),
    "nodes-conf-sync": Kind(partial(nodes_conf.write, durability="sync"), partial(nodes_conf.read, durability="sync")),
    "sentinel": Kind(sentinel.write, sentinel.read),
    "backup": Kind(backup.write, backup.read),
    "up": Kind(up_folder.write, up_folder.read),
    "resource": Kind(resource.write, resource.read),
}
