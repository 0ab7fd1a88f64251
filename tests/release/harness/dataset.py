"""Commands that make a value of every type, in each of its encodings. A command's key is its first word with a colon."""

from collections.abc import Iterator

from harness.client import Client
from harness.cluster_client import ClusterClient

Command = tuple[object, ...]

# The year 2200, so that nothing in a stored file ever expires.
FAR_MS = 7_258_118_400_000
# More than any packed encoding takes.
MANY = 600
LIBRARY = "#!lua name=golden\nredis.register_function('answer', function() return 42 end)"


def strings() -> Iterator[Command]:
    yield "SET", "string:empty", ""
    yield "SET", "string:binary\x00\xff", "".join(map(chr, range(256)))
    yield "SET", "string:long", "again and " * 200
    for number in (-7, 30_000, 2_000_000_000, -(2**63)):
        yield "SET", f"string:{number}", number
    yield "SET", "string:expiring", "value", "PXAT", FAR_MS
    yield "INCRBYFLOAT", "string:float", "1.5"
    yield "SETBIT", "string:bits", 100, 1
    yield "PFADD", "string:hyperloglog", *range(20)


def collections() -> Iterator[Command]:
    yield "RPUSH", "list:small", "a", "", 1, -5000, 2**40
    yield "RPUSH", "list:big", *range(MANY), "x" * 9000
    yield "PEXPIREAT", "list:small", FAR_MS + 1
    yield "SADD", "set:numbers", 1, -70_000, 2**40
    yield "SADD", "set:small", "a", "b", 3
    yield "SADD", "set:big", *(f"m{number}" for number in range(MANY))
    yield "HSET", "hash:small", "name", "value", "count", 3
    yield "HSET", "hash:big", *range(2 * MANY)
    yield "ZADD", "zset:small", "-inf", "low", 0.1, "tenth", 3, "three", "inf", "high"
    yield "ZADD", "zset:big", *range(2 * MANY)
    yield "GEOADD", "zset:places", 2.35, 48.85, "paris"


def streams() -> Iterator[Command]:
    for number in range(1, 121):
        yield "XADD", "stream:groups", f"{number}-1", "odd" if number % 7 == 0 else "field", number
    yield "XGROUP", "CREATE", "stream:groups", "workers", 0
    yield "XGROUP", "CREATE", "stream:groups", "late", "$"
    yield "XGROUP", "CREATECONSUMER", "stream:groups", "workers", "idle"
    yield "XREADGROUP", "GROUP", "workers", "first", "COUNT", 4, "STREAMS", "stream:groups", ">"
    yield "XACK", "stream:groups", "workers", "1-1"
    yield "XCLAIM", "stream:groups", "workers", "second", 0, "3-1", "RETRYCOUNT", 5
    yield "XADD", "stream:holes", "1-1", "field", 1
    yield "XADD", "stream:holes", "2-1", "field", 2
    yield "XDEL", "stream:holes", "2-1"
    yield "XADD", "stream:empty", "MAXLEN", 0, "9-9", "field", 1


def every_type() -> list[Command]:
    return [*strings(), *collections(), *streams()]


def field_expiry() -> Iterator[Command]:
    """Apart from the rest, because it changes the version of a snapshot."""
    yield "HSET", "hash:expiring", "stays", 1, "goes", 2
    yield "HPEXPIREAT", "hash:expiring", FAR_MS + 2, "FIELDS", 1, "goes"


def fill_node(client: Client) -> None:
    for command in every_type():
        client.call(*command)
    client.call("FUNCTION", "LOAD", LIBRARY)
    client.call("SELECT", 5)
    client.call("SET", "string:elsewhere", "database 5")
    client.call("SELECT", 0)


def fill_cluster(cluster: ClusterClient) -> None:
    for command in (*every_type(), *field_expiry()):
        cluster.call(next(str(word) for word in command if ":" in str(word)), *command)
    for primary in cluster.primaries():
        primary.call("FUNCTION", "LOAD", LIBRARY)
