"""All that a server holds, as JSON that is the same for the same data."""

import hashlib
import json
from collections.abc import Iterable, Mapping

from harness.client import Client, pairs

Contents = dict[str, object]

LONGEST_SHOWN = 600
STREAM_FIELDS = ("length", "last-generated-id", "max-deleted-entry-id", "entries-added")
GROUP_FIELDS = ("name", "last-delivered-id", "entries-read", "pending")


def shortened(value: object) -> object:
    text = json.dumps(value, sort_keys=True)
    return value if len(text) <= LONGEST_SHOWN else f"sha256 {hashlib.sha256(text.encode()).hexdigest()}"


def hash_of(client: Client, key: str) -> object:
    fields = pairs(client.call("HGETALL", key))
    deadlines = client.call("HPEXPIRETIME", key, "FIELDS", len(fields), *fields)
    return shortened({name: [fields[name], deadline] for name, deadline in zip(fields, deadlines, strict=True)})


def stream_of(client: Client, key: str) -> object:
    """Without the times at which consumers were last seen, which replaying a log changes."""
    stream = pairs(client.call("XINFO", "STREAM", key, "FULL", "COUNT", 0))
    groups = [
        {name: group[name] for name in GROUP_FIELDS} | {"consumers": [pairs(it)["name"] for it in group["consumers"]]}
        for group in map(pairs, stream["groups"])
    ]
    return {name: stream[name] for name in STREAM_FIELDS} | {"entries": shortened(stream["entries"]), "groups": groups}


def value_of(client: Client, key: str, kind: str) -> object:
    match kind:
        case "string":
            return shortened(client.call("GET", key))
        case "list":
            return shortened(client.call("LRANGE", key, 0, -1))
        case "set":
            return shortened(sorted(client.call("SMEMBERS", key)))
        case "zset":
            scores = pairs(client.call("ZRANGE", key, 0, -1, "WITHSCORES"))
            return shortened([[member, repr(float(score))] for member, score in scores.items()])
        case "hash":
            return hash_of(client, key)
        case "stream":
            return stream_of(client, key)
    raise ValueError(f"{key} has the unknown type {kind}")


def contents(servers: Iterable[Client], pattern: str = "*") -> Contents:
    found: Contents = {}
    for number, client in enumerate(servers):
        for database in client.fields("INFO", "keyspace"):
            client.call("SELECT", database.removeprefix("db"))
            for key in client.call("KEYS", pattern):
                kind = client.call("TYPE", key)
                found[f"{database} {key}"] = [kind, client.call("PEXPIRETIME", key), value_of(client, key, kind)]
        client.call("SELECT", 0)
        libraries = {
            it["library_name"]: it["library_code"] for it in map(pairs, client.call("FUNCTION", "LIST", "WITHCODE"))
        }
        # Every shard has its own copy, so only one that differs is listed.
        if found.setdefault("functions", libraries) != libraries:
            found[f"functions of server {number}"] = libraries
    return found


def differences(expected: Mapping[str, object], actual: Mapping[str, object]) -> list[str]:
    return [
        f"{name!r}: expected {expected.get(name, 'nothing')}, found {actual.get(name, 'nothing')}"
        for name in sorted(expected.keys() | actual.keys())
        if expected.get(name) != actual.get(name)
    ]
