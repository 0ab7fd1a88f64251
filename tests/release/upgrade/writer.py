"""Clients that keep writing to values of every type, and remember what was acknowledged."""

import itertools
import threading
import time
from collections.abc import Iterator

from harness.client import Address, pairs
from harness.cluster_client import ClusterClient
from harness.waiting import Failure, NotYet, until

THREADS = 4
KEYS_OF_EACH_TYPE = 100
# Leaves the cluster most of a small machine.
PAUSE_S = 0.005
# A frozen node, or the address of a deleted pod, never answers.
TIMEOUT_S = 2
# The command, and its words between the key and the number that it stores.
WRITES = {
    "string": ("APPEND",),
    "list": ("RPUSH",),
    "set": ("SADD",),
    "zset": ("ZADD", 0),
    "stream": ("XADD", "*", "n"),
}
TYPES = (*WRITES, "hash")


def key_of(number: int) -> str:
    return f"written:{TYPES[number % len(TYPES)]}:{number // len(TYPES) % KEYS_OF_EACH_TYPE}"


def write(client: ClusterClient, number: int) -> None:
    key = key_of(number)
    command, *between = WRITES.get(key.split(":")[1], ("HSET", number))
    client.call(key, command, key, *between, f"{number} ")


def read(client: ClusterClient, key: str) -> Iterator[int]:
    match key.split(":")[1]:
        case "string":
            found = (client.call(key, "GET", key) or "").split()
        case "list":
            found = client.call(key, "LRANGE", key, 0, -1)
        case "set":
            found = client.call(key, "SMEMBERS", key)
        case "zset":
            found = client.call(key, "ZRANGE", key, 0, -1)
        case "stream":
            found = [pairs(fields)["n"] for _, fields in client.call(key, "XRANGE", key, "-", "+")]
        case _:
            found = client.call(key, "HVALS", key)
    return map(int, found)


class Writer:
    """Each number is sent once. So an acknowledged one must be there once, and any other at most once."""

    def __init__(self, seed: Address, password: str) -> None:
        self._seed = seed
        self._password = password
        self._numbers = itertools.count()
        self._is_stopping = False
        self.acknowledged: list[int] = []
        self.unanswered: list[int] = []
        self._threads = [threading.Thread(target=self._run, daemon=True) for _ in range(THREADS)]
        for thread in self._threads:
            thread.start()

    def _run(self) -> None:
        client = ClusterClient(self._seed, self._password, TIMEOUT_S)
        while not self._is_stopping:
            number = next(self._numbers)
            try:
                write(client, number)
                self.acknowledged.append(number)
            except (OSError, NotYet):
                self.unanswered.append(number)
            time.sleep(PAUSE_S)

    def await_more(self) -> None:
        """Until every key, and so every shard, has taken another write."""
        start = len(self.acknowledged)
        keys = len(TYPES) * KEYS_OF_EACH_TYPE
        until("a write to each key", lambda: len(set(map(key_of, self.acknowledged[start:]))) == keys, patience_s=180)

    def assert_nothing_lost(self) -> None:
        acknowledged = set(self.acknowledged)

        def read_all() -> list[int]:
            client = ClusterClient(self._seed, self._password)
            return [number for key in set(map(key_of, acknowledged)) for number in read(client, key)]

        found = until("the written keys to be read", read_all)
        if lost := sorted(acknowledged.difference(found)):
            raise Failure(f"{len(lost)} acknowledged writes are lost; the first is {lost[0]}, to {key_of(lost[0])}")
        if repeated := len(found) - len(set(found)):
            raise Failure(f"{repeated} writes were applied twice")

    def stop(self) -> None:
        self._is_stopping = True
        for thread in self._threads:
            thread.join()
