# Three shards with one replica each, in memory alone, behind a generated password.
apiVersion: slotwise.dev/v1alpha1
kind: RedisCluster
metadata:
  name: cache
