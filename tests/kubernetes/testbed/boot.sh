#!/usr/bin/env bash
# The first process of the cluster's namespaces: network, control plane, DNS, hosts and volumes.
set -euo pipefail

HERE=$(dirname "$(readlink -f "$0")")
# shellcheck source-path=SCRIPTDIR source=settings.sh
source "$HERE/settings.sh"
export PATH=$BIN:$PATH KUBECONFIG=$STATE/kubeconfig
cd "$STATE"

network() {
    ip link set lo up
    ip link add lan type bridge
    ip address add "$LAN.1/24" dev lan
    ip link set lan up
    ip route add "$SERVICES" via "$LAN.11"
    printf 'nameserver %s\nsearch default.svc.cluster.local svc.cluster.local cluster.local\noptions ndots:5\n' "$LAN.1" >resolv.conf
    mount --bind resolv.conf /etc/resolv.conf
    mount -t tmpfs run /run
}

credentials() {
    openssl req -x509 -newkey rsa:2048 -nodes -days 30 -subj /CN=kubernetes -keyout ca.key -out ca.crt
    openssl req -x509 -newkey rsa:2048 -nodes -days 30 -subj /CN=apiserver -keyout api.key -out api.crt \
        -CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE \
        -addext "subjectAltName=IP:$LAN.1,IP:$API_SERVICE,DNS:kubernetes.default.svc"
    local token
    token=$(openssl rand -hex 16)
    echo "$token,admin,admin,system:masters" >tokens.csv
    kubectl config set-cluster testbed --server "https://$LAN.1:6443" --certificate-authority ca.crt --embed-certs
    kubectl config set-credentials admin --token "$token"
    kubectl config set-context testbed --cluster testbed --user admin
    kubectl config use-context testbed
}

control_plane() {
    daemon etcd etcd --data-dir etcd --unsafe-no-fsync
    daemon apiserver kube-apiserver --etcd-servers http://127.0.0.1:2379 --advertise-address "$LAN.1" \
        --tls-cert-file api.crt --tls-private-key-file api.key --token-auth-file tokens.csv --authorization-mode RBAC \
        --service-account-issuer https://kubernetes.default.svc --service-account-key-file api.key \
        --service-account-signing-key-file api.key --service-cluster-ip-range "$SERVICES" \
        --kubelet-preferred-address-types InternalIP --enable-admission-plugins OwnerReferencesPermissionEnforcement
    wait_for "the API server" kubectl get --raw /readyz
    local common=(--kubeconfig kubeconfig --leader-elect=false --secure-port 0)
    daemon controllers kube-controller-manager "${common[@]}" --root-ca-file ca.crt \
        --service-account-private-key-file api.key --flex-volume-plugin-dir "$STATE/flex"
    daemon scheduler kube-scheduler "${common[@]}"
}

dns() {
    cat >Corefile <<TEXT
cluster.local {
    errors
    kubernetes {
        kubeconfig $KUBECONFIG
    }
}
. {
    template ANY ANY {
        rcode NXDOMAIN
    }
}
TEXT
    daemon dns coredns -conf Corefile
}

host() {
    local n=$1
    ip netns add "host-$n"
    ip link add "host-$n" master lan type veth peer name eth0 netns "host-$n"
    ip link set "host-$n" up
    ip route add "$PODS.$n.0/24" via "$LAN.1$n"
    mkdir "host-$n"
    daemon "host-$n" nsenter "--net=/run/netns/host-$n" unshare --mount --uts "$HERE/host.sh" "$n"
}

# Every host sees the same folders, so a volume follows its pod as a network disk would. Each is used once.
volumes() {
    cat <<TEXT
apiVersion: storage.k8s.io/v1
kind: StorageClass
provisioner: kubernetes.io/no-provisioner
allowVolumeExpansion: true
metadata: {name: standard, annotations: {storageclass.kubernetes.io/is-default-class: "true"}}
TEXT
    for i in $(seq "$VOLUMES"); do
        mkdir -p "volumes/volume-$i"
        cat <<TEXT
---
apiVersion: v1
kind: PersistentVolume
metadata: {name: volume-$i}
spec:
  storageClassName: standard
  capacity: {storage: 100Gi}
  accessModes: [ReadWriteOnce]
  local: {path: $STATE/volumes/volume-$i}
  nodeAffinity: {required: {nodeSelectorTerms: [matchExpressions: [{key: kubernetes.io/os, operator: Exists}]]}}
TEXT
    done
}

network
credentials
control_plane
dns
for n in $(seq "$HOSTS"); do host "$n"; done
volumes | kubectl create --filename -
touch booted
wait
