# The operator's image. An empty tag means the chart's appVersion.
image:
  repository: slotwise-operator
  tag: ""
  pullPolicy: IfNotPresent

# The image for new clusters that set no spec.image. Existing clusters keep theirs.
nodeImage:
  repository: slotwise-node
  tag: ""

crds:
  # Install and upgrade the CRD with the chart. It stays after `helm uninstall`, and so do the clusters.
  install: true

# One of error, warn, info, debug and trace.
logLevel: info

# The rest is for the operator's own pod. For nodes, use a cluster's spec.podTemplate.
resources:
  requests: {cpu: 10m, memory: 64Mi}
  limits: {memory: 256Mi}
imagePullSecrets: []
nodeSelector: {}
tolerations: []
affinity: {}
