# Three hosts for pods, as on the testbed.
apiVersion: kind.x-k8s.io/v1alpha4
kind: Cluster
nodes:
  - role: control-plane
  - {role: worker, labels: {topology.kubernetes.io/zone: zone-1}}
  - {role: worker, labels: {topology.kubernetes.io/zone: zone-2}}
  - {role: worker, labels: {topology.kubernetes.io/zone: zone-3}}
