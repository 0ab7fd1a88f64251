apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "slotwise.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "slotwise.labels" . | nindent 4 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "slotwise.name" . }}
  labels: {{- include "slotwise.labels" . | nindent 4 }}
rules:
  - apiGroups: [slotwise.dev]
    resources: [redisclusters]
    verbs: [get, list, watch]
  - apiGroups: [slotwise.dev]
    resources: [redisclusters/status]
    verbs: [patch]
  - apiGroups: [apps]
    resources: [statefulsets]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [policy]
    resources: [poddisruptionbudgets]
    verbs: [get, list, create, patch, delete]
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, watch, patch, delete]
  - apiGroups: [""]
    resources: [persistentvolumeclaims]
    verbs: [list, patch, delete]
  - apiGroups: [""]
    resources: [services]
    verbs: [get, create, patch]
  # Secrets are read by name, and never listed or changed.
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get, create]
  - apiGroups: [events.k8s.io]
    resources: [events]
    verbs: [create, patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ include "slotwise.name" . }}
  labels: {{- include "slotwise.labels" . | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: ClusterRole
  name: {{ include "slotwise.name" . }}
subjects:
  - kind: ServiceAccount
    name: {{ include "slotwise.name" . }}
    namespace: {{ .Release.Namespace | quote }}
