# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# A cluster of one node, and pods that run the node's own programs.

CLUSTER=/run/cluster
# The first address of the services' range. With the API server on it, pods need no kube-proxy.
SERVER=10.96.0.1
export KUBECONFIG=$CLUSTER/config HOME=$CLUSTER

# The usual one would remove the cgroups of systemd.
tidy_up() { :; }

# patiently COMMAND...: these programs are slow on emulated CPUs.
patiently() {
    local deadline=$((SECONDS + 420))
    until "$@" >/tmp/said 2>&1; do
        if [ $SECONDS -ge $deadline ]; then
            cluster_log | cut -c-400
            agent_log | tail
            fail "gave up waiting for: $*: $(tail /tmp/said)"
        fi
        sleep 2
    done
}

api() { curl -fsS --cacert $CLUSTER/authority.crt -H 'Authorization: Bearer admin' "https://$SERVER$1" "${@:2}"; }

daemon() { systemd-run -q -u "$1" -p Restart=always "$@"; }

cluster_log() { journalctl -q -n 40 -o cat -u kubelet -u 'kube-*' -u containerd; }

write_credentials() {
    mkdir -p $CLUSTER
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=authority \
        -keyout $CLUSTER/authority.key -out $CLUSTER/authority.crt
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=kubernetes \
        -CA $CLUSTER/authority.crt -CAkey $CLUSTER/authority.key -addext "subjectAltName=IP:$SERVER" \
        -addext basicConstraints=CA:FALSE -keyout $CLUSTER/server.key -out $CLUSTER/server.crt
    openssl pkey -in $CLUSTER/server.key -pubout -out $CLUSTER/server.pub
    echo admin,admin,admin,system:masters >$CLUSTER/tokens
    cat >"$KUBECONFIG" <<END
{"apiVersion": "v1", "kind": "Config", "current-context": "it",
 "clusters": [{"name": "it", "cluster": {"server": "https://$SERVER", "certificate-authority": "authority.crt"}}],
 "users": [{"name": "it", "user": {"token": "admin"}}],
 "contexts": [{"name": "it", "context": {"cluster": "it", "user": "it"}}]}
END
}

write_node_settings() {
    mkdir -p /etc/cni/net.d $CLUSTER
    cat >$CLUSTER/kubelet <<END
{"apiVersion": "kubelet.config.k8s.io/v1beta1", "kind": "KubeletConfiguration",
 "cgroupDriver": "systemd", "resolvConf": "", "makeIPTablesUtilChains": false,
 "runtimeRequestTimeout": "10m", "localStorageCapacityIsolation": false}
END
    cat >/etc/cni/net.d/pods.conflist <<END
{"cniVersion": "0.4.0", "name": "pods", "plugins": [{"type": "ptp",
 "ipam": {"type": "host-local", "subnet": "10.244.0.0/24", "routes": [{"dst": "0.0.0.0/0"}]}}]}
END
    cat >/etc/containerd/config.toml <<END
version = 2
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "localhost/pause:1"
cni.bin_dir = "/usr/lib/cni"
containerd.runtimes.runc = { runtime_type = "io.containerd.runc.v2", options.SystemdCgroup = true }
END
}

start_api_server() {
    write_credentials
    ip address add $SERVER/32 dev lo
    daemon etcd --data-dir /run/etcd
    daemon kube-apiserver --etcd-servers http://127.0.0.1:2379 --authorization-mode RBAC \
        --bind-address $SERVER --advertise-address $SERVER --secure-port 443 \
        --service-cluster-ip-range 10.96.0.0/24 --token-auth-file $CLUSTER/tokens \
        --tls-cert-file $CLUSTER/server.crt --tls-private-key-file $CLUSTER/server.key \
        --service-account-issuer "https://$SERVER" --service-account-key-file $CLUSTER/server.pub \
        --service-account-signing-key-file $CLUSTER/server.key \
        --disable-admission-plugins TaintNodesByCondition
}

start_cluster() {
    local image client=(--kubeconfig "$KUBECONFIG" --leader-elect=false --secure-port 0)
    write_node_settings
    start_api_server
    systemctl start containerd
    for image in /images/*.tar; do ctr -n k8s.io images import "$image"; done
    patiently api /readyz
    daemon kube-controller-manager "${client[@]}" --root-ca-file $CLUSTER/authority.crt \
        --controllers daemonset,garbagecollector,root-ca-cert-publisher,serviceaccount
    daemon kube-scheduler "${client[@]}"
    daemon kubelet --kubeconfig "$KUBECONFIG" --config $CLUSTER/kubelet --hostname-override node \
        --node-ip $SERVER --housekeeping-interval 60s
    patiently api /api/v1/nodes/node
    patiently api /api/v1/namespaces/default/serviceaccounts/default
}

# start_pod NAME WEIGHT COMMAND...: it has the node's programs, network and /mnt. WEIGHT may be empty.
start_pod() {
    printf '%s\n' "${@:3}" | jq -Rn --arg name "$1" --arg weight "$2" '
        ["usr", "lib", "lib64", "mnt"] as $folders | {
        apiVersion: "v1", kind: "Pod",
        metadata: {name: $name, annotations: (if $weight == "" then {} else {"fairio/weight": $weight} end)},
        spec: {
            hostNetwork: true, terminationGracePeriodSeconds: 1, automountServiceAccountToken: false,
            volumes: [$folders[] | {name: ., hostPath: {path: "/\(.)"}}],
            containers: [{
                name: "main", image: "localhost/pause:1", command: [inputs],
                resources: {requests: {cpu: "200m"}},
                volumeMounts: [$folders[] | {name: ., mountPath: "/\(.)"}]}]}}' |
        api /api/v1/namespaces/default/pods -H 'Content-Type: application/json' -d @- >"$1.json"
    # The cgroup, under systemd's driver.
    ln -s "$CGROUP/kubepods.slice/kubepods-burstable.slice/kubepods-burstable-pod$(
        jq -r .metadata.uid "$1.json" | tr - _).slice" "/run/pod-$1"
}

stop_pod() {
    api "/api/v1/namespaces/default/pods/$1" -X DELETE >/dev/null
    patiently test ! -e "/run/pod-$1"
}

# annotate PATH VALUE: the value is JSON.
annotate() {
    api "/api/v1/namespaces/$1" -X PATCH -H 'Content-Type: application/merge-patch+json' \
        -d "{\"metadata\": {\"annotations\": {\"fairio/weight\": $2}}}" >/dev/null
}

agent_log() { cat /var/log/pods/kube-system_fairio-*/fairio/*.log; }

# agent FILTER: the jq filter is true of the chart's pod.
agent() { api /api/v1/namespaces/kube-system/pods | jq -e ".items[0] | $1"; }
