{{- if .Values.crds.install }}
{{- /* A template, unlike a file in crds/, is upgraded with the chart. Deleting it would delete every cluster. */}}
{{- $crd := .Files.Get "files/crds.yaml" | fromYaml }}
{{- $_ := set $crd.metadata "annotations" (dict "helm.sh/resource-policy" "keep") }}
{{ toYaml $crd }}
{{- end }}
