# For `slotwise up`. Edit it while the cluster runs, and the cluster follows.
apiVersion: slotwise.dev/v1alpha1
kind: RedisCluster
metadata:
  name: local
spec:
  shards: 3
  replicasPerShard: 1
  # Local nodes listen on 127.0.0.1 alone.
  auth:
    enabled: false
