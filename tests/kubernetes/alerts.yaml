# For `promtool test rules`; see `make alerts`. Each fault begins after 10 healthy minutes.
rule_files: [../../charts/slotwise-operator/files/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'slotwise_operator_cluster_available{namespace="shop",redis_cluster="cache"}', values: 1+0x10 0+0x60}
    alert_rule_test:
      - {alertname: SlotwiseSlotsNotServed, eval_time: 11m}
      - alertname: SlotwiseSlotsNotServed
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: critical, namespace: shop, redis_cluster: cache}
            exp_annotations: {summary: "shop/cache does not serve all its slots"}
  - interval: 1m
    input_series:
      - {series: 'slotwise_operator_cluster_data_loss_timestamp_seconds{namespace="shop",redis_cluster="cache"}', values: 0+0x10 600+0x60}
    alert_rule_test:
      - {alertname: SlotwiseDataLost, eval_time: 10m}
      - alertname: SlotwiseDataLost
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: critical, namespace: shop, redis_cluster: cache}
            exp_annotations: {summary: "shop/cache lost every copy of a shard"}
  - interval: 1m
    input_series:
      - {series: 'slotwise_operator_cluster_blocked{namespace="shop",redis_cluster="cache"}', values: 0+0x10 1+0x60}
    alert_rule_test:
      - {alertname: SlotwiseClusterBlocked, eval_time: 15m}
      - alertname: SlotwiseClusterBlocked
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: shop, redis_cluster: cache}
            exp_annotations: {summary: "shop/cache needs a person; its status says why"}
  - interval: 1m
    input_series:
      - {series: 'slotwise_operator_cluster_ready{namespace="shop",redis_cluster="cache"}', values: 0+0x10 0+0x60}
      - {series: 'slotwise_operator_cluster_paused{namespace="shop",redis_cluster="cache"}', values: 1+0x10 0+0x60}
    alert_rule_test:
      - {alertname: SlotwiseClusterNotReady, eval_time: 40m}
      - alertname: SlotwiseClusterNotReady
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: shop, redis_cluster: cache}
            exp_annotations: {summary: "shop/cache has not met its spec for 30 minutes"}
  - interval: 1m
    input_series:
      - {series: 'slotwise_operator_cluster_certificate_expiry_timestamp_seconds{namespace="shop",redis_cluster="cache"}', values: 700000+0x10 500000+0x60}
    alert_rule_test:
      - {alertname: SlotwiseCertificateExpiring, eval_time: 10m}
      - alertname: SlotwiseCertificateExpiring
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: shop, redis_cluster: cache}
            exp_annotations: {summary: "The certificate of shop/cache expires within a week"}
  - interval: 1m
    input_series:
      - {series: 'slotwise_ready{namespace="shop",pod="cache-0-0"}', values: 1+0x10 0+0x60}
      - {series: 'slotwise_primary{namespace="shop",pod="cache-0-0"}', values: 0+0x10 0+0x60}
    alert_rule_test:
      - {alertname: SlotwiseReplicaNotInSync, eval_time: 20m}
      - alertname: SlotwiseReplicaNotInSync
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: shop, pod: cache-0-0}
            exp_annotations: {summary: "shop/cache-0-0 is not in sync with its primary"}
  - interval: 1m
    input_series:
      - {series: 'slotwise_memory_used_bytes{namespace="shop",pod="cache-0-0"}', values: 95+0x10 95+0x60}
      - {series: 'slotwise_memory_max_bytes{namespace="shop",pod="cache-0-0"}', values: 100+0x10 100+0x60}
      - {series: 'slotwise_evicted_keys_total{namespace="shop",pod="cache-0-0"}', values: 0+5x10 50+0x60}
    alert_rule_test:
      - {alertname: SlotwiseMemoryNearlyFull, eval_time: 20m}
      - alertname: SlotwiseMemoryNearlyFull
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: shop, pod: cache-0-0}
            exp_annotations: {summary: "shop/cache-0-0 is close to maxmemory, and evicts nothing"}
  - interval: 1m
    input_series:
      - {series: 'slotwise_last_save_failed{namespace="shop",pod="cache-0-0"}', values: 0+0x10 1+0x60}
    alert_rule_test:
      - {alertname: SlotwiseSaveFailing, eval_time: 15m}
      - alertname: SlotwiseSaveFailing
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: shop, pod: cache-0-0}
            exp_annotations: {summary: "shop/cache-0-0 cannot write its snapshot"}
  - interval: 1m
    input_series:
      - {series: 'slotwise_operator_leader{pod="operator"}', values: 1+0x10 0+0x60}
    alert_rule_test:
      - {alertname: SlotwiseOperatorDown, eval_time: 15m}
      - alertname: SlotwiseOperatorDown
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No replica of the operator is at work"}
  - interval: 1m
    input_series:
      - {series: 'slotwise_operator_cluster_backup_due_timestamp_seconds{namespace="shop",redis_cluster="cache"}', values: _x10 600+0x90}
    alert_rule_test:
      - {alertname: SlotwiseBackupOverdue, eval_time: 69m}
      - alertname: SlotwiseBackupOverdue
        eval_time: 75m
        exp_alerts:
          - exp_labels: {severity: warning, namespace: shop, redis_cluster: cache}
            exp_annotations: {summary: "A scheduled backup of shop/cache is an hour overdue"}
