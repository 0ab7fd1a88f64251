#!/usr/bin/env bash
# One Kubernetes node, in its own network, mount and host name namespaces: containerd, kubelet and kube-proxy.
set -euo pipefail

# shellcheck source-path=SCRIPTDIR source=settings.sh
source "$(dirname "$(readlink -f "$0")")/settings.sh"
N=$1
NAME=host-$N
DIR=$STATE/$NAME
cd "$DIR"

network() {
    hostname "$NAME"
    ip link set lo up
    ip address add "$LAN.1$N/24" dev eth0
    ip link set eth0 up
    ip route add default via "$LAN.1"
    sysctl -q net.ipv4.ip_forward=1
    for other in $(seq "$HOSTS"); do
        ((other == N)) || ip route add "$PODS.$other.0/24" via "$LAN.1$other"
    done
    mkdir cni
    cat >cni/pods.conflist <<TEXT
{"cniVersion": "1.0.0", "name": "pods", "plugins": [{"type": "ptp",
 "ipam": {"type": "host-local", "subnet": "$PODS.$N.0/24", "routes": [{"dst": "0.0.0.0/0"}]}}]}
TEXT
}

file_systems() {
    mkdir lib log
    mount --bind lib /var/lib
    mount --bind log /var/log
    mount -t tmpfs run /run
    mount --make-rshared /
    # The kubelet insists on these machine-wide values. Show it files that hold them, and leave the machine alone.
    for setting in vm/overcommit_memory=1 vm/panic_on_oom=0 kernel/panic=10 kernel/panic_on_oops=1 \
        kernel/keys/root_maxkeys=1000000 kernel/keys/root_maxbytes=25000000; do
        local file
        file=$(mktemp -p /run)
        echo "${setting#*=}" >"$file"
        mount --bind "$file" "/proc/sys/${setting%=*}"
    done
}

cgroups() {
    for controller in /sys/fs/cgroup/*/; do mkdir -p "$controller$CGROUP/$NAME"; done
    for group in "$CGROUP" "$CGROUP/$NAME"; do
        for limit in cpuset.cpus cpuset.mems; do
            cat "/sys/fs/cgroup/cpuset/$limit" >"/sys/fs/cgroup/cpuset/$group/$limit"
        done
    done
}

runtime() {
    cat >containerd.toml <<TEXT
version = 2
grpc.address = "$DIR/containerd.sock"
disabled_plugins = ["io.containerd.internal.v1.opt"]
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "docker.io/library/busybox:local"
restrict_oom_score_adj = true # lowering a score takes CAP_SYS_RESOURCE
cni = {bin_dir = "/usr/lib/cni", conf_dir = "$DIR/cni"}
TEXT
    daemon "$NAME-containerd" containerd --config containerd.toml
}

agents() {
    cat >kubelet.yaml <<TEXT
apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
containerRuntimeEndpoint: unix://$DIR/containerd.sock
authentication: {anonymous: {enabled: true}, webhook: {enabled: false}}
authorization: {mode: AlwaysAllow}
cgroupRoot: /$CGROUP/$NAME
failCgroupV1: false
failSwapOn: false
oomScoreAdj: 0
clusterDNS: [$LAN.1]
clusterDomain: cluster.local
resolvConf: ""
volumePluginDir: $DIR/flex
syncFrequency: 5s # how soon a changed Secret or ConfigMap reaches a pod; a minute by default
evictionHard: {memory.available: 100Mi}
imageGCHighThresholdPercent: 100 # a collected image could not be pulled again
TEXT
    daemon "$NAME-kubelet" kubelet --config kubelet.yaml --kubeconfig "$KUBECONFIG" --node-ip "$LAN.1$N" \
        --node-labels "topology.kubernetes.io/zone=zone-$N"
    daemon "$NAME-proxy" kube-proxy --kubeconfig "$KUBECONFIG" --cluster-cidr "$PODS.0.0/16" --oom-score-adj 0 \
        --conntrack-max-per-core 0 --conntrack-tcp-timeout-established 0 --conntrack-tcp-timeout-close-wait 0
}

network
file_systems
cgroups
runtime
agents
wait
