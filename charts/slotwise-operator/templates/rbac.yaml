{{- define "slotwise.rules.clusters" -}}
- apiGroups: [slotwise.dev]
  resources: [redisclusters]
  verbs: [get, list, watch]
- apiGroups: [slotwise.dev]
  resources: [redisbackups]
  verbs: [get, list, watch, create, delete]
- apiGroups: [slotwise.dev]
  resources: [redisclusters/status, redisbackups/status]
  verbs: [patch]
- apiGroups: [apps]
  resources: [statefulsets]
  verbs: [get, list, watch, create, patch, delete]
- apiGroups: [policy]
  resources: [poddisruptionbudgets]
  verbs: [get, list, watch, create, patch, delete]
- apiGroups: [networking.k8s.io]
  resources: [networkpolicies]
  verbs: [get, list, watch, create, patch, delete]
- apiGroups: [""]
  resources: [pods, persistentvolumeclaims]
  verbs: [list, watch, patch, delete]
- apiGroups: [""]
  resources: [services]
  verbs: [get, list, watch, create, patch]
# Yours are read by name. Only the metadata of the operator's own is watched, and only those are written.
- apiGroups: [""]
  resources: [secrets]
  verbs: [get, list, watch, create, update]
- apiGroups: [events.k8s.io]
  resources: [events]
  verbs: [list, create, patch]
{{- end }}

{{- define "slotwise.rules.hosts" -}}
# For zones, cordons and heartbeats.
- apiGroups: [""]
  resources: [nodes]
  verbs: [get, list, watch]
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  verbs: [get]
{{- end }}

{{- define "slotwise.rules.election" -}}
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  verbs: [get, create, update]
{{- end -}}

apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "slotwise.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "slotwise.labels" . | nindent 4 }}
{{- range $namespace := .Values.watchNamespaces | default (list "") }}
{{- include "slotwise.role" (dict "root" $ "suffix" "" "rules" "slotwise.rules.clusters" "namespace" $namespace) }}
{{- end }}
{{- include "slotwise.role" (dict "root" $ "suffix" "-hosts" "rules" "slotwise.rules.hosts" "namespace" "") }}
{{- include "slotwise.role" (dict "root" $ "suffix" "-election" "rules" "slotwise.rules.election" "namespace" .Release.Namespace) }}
