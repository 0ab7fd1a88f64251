{{- if .Values.crds.install }}
{{- /* A template, unlike a file in crds/, is upgraded with the chart. Deleting it would delete every cluster. */}}
{{- range .Files.Get "files/crds.yaml" | splitList "\n---\n" }}
{{- $crd := fromYaml . }}
{{- $_ := set $crd.metadata "annotations" (dict "helm.sh/resource-policy" "keep") }}
---
{{ toYaml $crd }}
{{- end }}
{{- end }}
