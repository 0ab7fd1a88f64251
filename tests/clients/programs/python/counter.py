"""Increments the key on each line of its input, with redis-py."""

import sys

from redis import Redis
from redis.cluster import ClusterNode, RedisCluster
from redis.exceptions import RedisClusterException, RedisError
from redis.sentinel import Sentinel


def connect(mode: str, addresses: list[tuple[str, int]]) -> Redis | RedisCluster:
    if mode == "cluster":
        return RedisCluster(startup_nodes=[ClusterNode(*address) for address in addresses])
    if mode == "sentinel":
        return Sentinel(addresses).master_for("main")
    return Redis(*addresses[0])


client = connect(sys.argv[1], [("127.0.0.1", int(port)) for port in sys.argv[2:]])
for line in sys.stdin:
    try:
        print(client.incr(line.strip()), flush=True)
    except (RedisError, RedisClusterException) as error:
        print(f"error {error!r}", flush=True)
