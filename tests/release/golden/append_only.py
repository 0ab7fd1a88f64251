"""An append-only folder: a base, and then every type as commands, a transaction and a script."""

from pathlib import Path

from harness import dataset
from harness.contents import Contents, contents
from harness.processes import node
from harness.waiting import until

SETTINGS = ("--appendonly", "yes", "--appendfsync", "always", "--save", "")


def write(programs: Path, folder: Path) -> Contents:
    with node(programs, folder, 6379, *SETTINGS) as client:
        client.call("MSET", "base:kept", 1, "base:changed", 1, "base:deleted", 1)
        client.call("BGREWRITEAOF")
        until("the rewrite", lambda: client.fields("INFO", "persistence")["aof_rewrite_in_progress"] == "0")
        dataset.fill_node(client)
        for command in (
            *dataset.field_expiry(),
            ("MULTI",),
            ("INCR", "base:changed"),
            ("DEL", "base:deleted"),
            ("EXEC",),
        ):
            client.call(*command)
        client.call("EVAL", "redis.call('SET', KEYS[2], redis.call('SPOP', KEYS[1]))", 2, "set:big", "string:popped")
        return contents([client])


def read(programs: Path, folder: Path) -> Contents:
    with node(programs, folder, 6379, *SETTINGS) as client:
        return contents([client])
