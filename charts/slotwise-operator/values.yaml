# The operator's image. An empty tag means the chart's appVersion.
image:
  repository: slotwise-operator
  tag: ""
  pullPolicy: IfNotPresent

# The image for new clusters that set no spec.image. Existing clusters keep theirs, unless they set
# spec.followOperatorImage.
nodeImage:
  repository: slotwise-node
  tag: ""

crds:
  # Install and upgrade the CRDs with the chart. They stay after `helm uninstall`, and so do the clusters.
  install: true

# One replica works; the other takes over if it goes.
replicas: 2

# The namespaces whose clusters the operator runs, and in which it has rights. Empty means all.
watchNamespaces: []

# How many backups and restores run at a time. Each takes about 20 MiB of the operator's memory.
transfersAtOnce: 4

# One of error, warn, info, debug and trace.
logLevel: info
# One of text and json.
logFormat: text

# The first two need the Prometheus operator's CRDs. Set the labels that your Prometheus or Grafana selects by.
monitoring:
  podMonitor:
    enabled: false
    labels: {}
    interval: 30s
  alerts:
    enabled: false
    labels: {}
  dashboard:
    enabled: false
    labels: {grafana_dashboard: "1"}

# The rest is for the operator's own pod. For nodes, use a cluster's spec.podTemplate.
resources:
  requests: {cpu: 10m, memory: 64Mi}
  limits: {memory: 256Mi}
imagePullSecrets: []
nodeSelector: {}
tolerations: []
affinity: {}
podAnnotations: {}
priorityClassName: ""
