{{- with .Values.monitoring.podMonitor }}
{{- if .enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ include "slotwise.name" $ }}
  namespace: {{ $.Release.Namespace | quote }}
  labels: {{- merge (include "slotwise.labels" $ | fromYaml) .labels | toYaml | nindent 4 }}
spec:
  selector:
    matchLabels: {{- include "slotwise.selector" $ | nindent 6 }}
  podMetricsEndpoints:
    - port: http
      interval: {{ .interval }}
      # A cluster's series carry its own namespace.
      honorLabels: true
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ include "slotwise.name" $ }}-nodes
  namespace: {{ $.Release.Namespace | quote }}
  labels: {{- merge (include "slotwise.labels" $ | fromYaml) .labels | toYaml | nindent 4 }}
spec:
  namespaceSelector:
    {{- with $.Values.watchNamespaces }}
    matchNames: {{ toJson . }}
    {{- else }}
    any: true
    {{- end }}
  selector:
    matchLabels:
      app.kubernetes.io/name: slotwise
      app.kubernetes.io/managed-by: slotwise-operator
  podMetricsEndpoints:
    - port: admin
      interval: {{ .interval }}
      relabelings:
        - {sourceLabels: [__meta_kubernetes_pod_label_app_kubernetes_io_instance], targetLabel: redis_cluster}
        - {sourceLabels: [__meta_kubernetes_pod_label_slotwise_dev_shard], targetLabel: shard}
{{- end }}
{{- end }}
{{- with .Values.monitoring.alerts }}
{{- if .enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: {{ include "slotwise.name" $ }}
  namespace: {{ $.Release.Namespace | quote }}
  labels: {{- merge (include "slotwise.labels" $ | fromYaml) .labels | toYaml | nindent 4 }}
spec: {{- $.Files.Get "files/alerts.yaml" | nindent 2 }}
{{- end }}
{{- end }}
{{- with .Values.monitoring.dashboard }}
{{- if .enabled }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "slotwise.name" $ }}-dashboard
  namespace: {{ $.Release.Namespace | quote }}
  labels: {{- merge (include "slotwise.labels" $ | fromYaml) .labels | toYaml | nindent 4 }}
data:
  slotwise.json: {{ $.Files.Get "files/dashboard.json" | quote }}
{{- end }}
{{- end }}
