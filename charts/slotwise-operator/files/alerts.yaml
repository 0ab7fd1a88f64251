groups:
  - name: slotwise
    rules:
      - alert: SlotwiseSlotsNotServed
        expr: max by (namespace, redis_cluster) (slotwise_operator_cluster_available) == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.namespace }}/{{ $labels.redis_cluster }} does not serve all its slots"}
      - alert: SlotwiseDataLost
        expr: time() - max by (namespace, redis_cluster) (slotwise_operator_cluster_data_loss_timestamp_seconds > 0) < 3600
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.namespace }}/{{ $labels.redis_cluster }} lost every copy of a shard"}
      - alert: SlotwiseClusterBlocked
        expr: max by (namespace, redis_cluster) (slotwise_operator_cluster_blocked) == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.namespace }}/{{ $labels.redis_cluster }} needs a person; its status says why"}
      - alert: SlotwiseClusterNotReady
        expr: max by (namespace, redis_cluster) (slotwise_operator_cluster_ready + slotwise_operator_cluster_paused) == 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.namespace }}/{{ $labels.redis_cluster }} has not met its spec for 30 minutes"}
      - alert: SlotwiseCertificateExpiring
        expr: max by (namespace, redis_cluster) (slotwise_operator_cluster_certificate_expiry_timestamp_seconds) - time() < 7 * 86400
        labels: {severity: warning}
        annotations: {summary: "The certificate of {{ $labels.namespace }}/{{ $labels.redis_cluster }} expires within a week"}
      - alert: SlotwiseBackupOverdue
        expr: time() - max by (namespace, redis_cluster) (slotwise_operator_cluster_backup_due_timestamp_seconds) > 3600
        labels: {severity: warning}
        annotations: {summary: "A scheduled backup of {{ $labels.namespace }}/{{ $labels.redis_cluster }} is an hour overdue"}
      - alert: SlotwiseReplicaNotInSync
        expr: slotwise_ready + slotwise_primary == 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.namespace }}/{{ $labels.pod }} is not in sync with its primary"}
      - alert: SlotwiseMemoryNearlyFull
        expr: slotwise_memory_used_bytes / (slotwise_memory_max_bytes > 0) > 0.9 unless rate(slotwise_evicted_keys_total[15m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.namespace }}/{{ $labels.pod }} is close to maxmemory, and evicts nothing"}
      - alert: SlotwiseSaveFailing
        expr: slotwise_last_save_failed == 1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.namespace }}/{{ $labels.pod }} cannot write its snapshot"}
      - alert: SlotwiseOperatorDown
        expr: absent(slotwise_operator_leader == 1)
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "No replica of the operator is at work"}
