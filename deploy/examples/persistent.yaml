# A volume for each node, a memory limit that maxmemory follows, and a spread of its own.
apiVersion: slotwise.dev/v1alpha1
kind: RedisCluster
metadata:
  name: store
spec:
  shards: 3
  replicasPerShard: 1
  resources:
    requests: {cpu: 100m, memory: 1Gi}
    limits: {memory: 1Gi}
  storage:
    size: 2Gi
  config:
    save: 300 1 60 10000
  podTemplate:
    spec:
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          matchLabelKeys: [slotwise.dev/shard]
          labelSelector:
            matchLabels: {app.kubernetes.io/instance: store}
