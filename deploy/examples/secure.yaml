# TLS from the operator's own authority, a user with limited rights, and no way in from other namespaces.
# The user's password is yours to make: kubectl create secret generic shop-user --from-literal password=...
apiVersion: slotwise.dev/v1alpha1
kind: RedisCluster
metadata:
  name: carts
spec:
  tls: {}
  auth:
    users:
      - name: shop
        secretName: shop-user
        rules: "~cart:* +@read +@write +@connection -@dangerous +cluster|slots +cluster|shards"
  networkPolicy:
    monitoring:
      - namespaceSelector:
          matchLabels: {kubernetes.io/metadata.name: monitoring}
