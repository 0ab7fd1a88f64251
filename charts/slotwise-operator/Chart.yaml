apiVersion: v2
name: slotwise-operator
description: Runs Redis-compatible clusters from RedisCluster resources
type: application
version: 0.1.0
appVersion: 0.1.0
keywords: [redis, valkey, cluster, operator]
kubeVersion: ">=1.33.0-0"
