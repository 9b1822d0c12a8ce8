# SPDX-License-Identifier: GPL-2.0 OR MIT
# shellcheck shell=bash
# For scripts/test-chart: a real API server, and a made-up node. Each case builds on those before it.

# shellcheck source=tests/systemd/kubernetes/cluster.sh
. "$REPO/tests/systemd/kubernetes/cluster.sh"
[ "$(stat -fc %T /sys)" = tmpfs ] || fail "this suite would change the real /sys; run scripts/test-chart"
PODS=$CGROUP/kubepods/burstable ACCOUNT=/run/secrets/kubernetes.io/serviceaccount

daemon() {
    "$@" >>"/run/$1.log" 2>&1 &
    echo $! >"/run/$1.pid"
    printf '%q ' "$@" >"/run/$1.command"
}

cluster_log() { tail /run/{etcd,kube-apiserver}.log; }
agent_log() { cat /run/fairio.log; }
has_logged() { eventually grep -qF "$1" /run/fairio.log; }
has_ended() { ! grep -qs '^State:.[^Z]' "/proc/$(<"/run/$1.pid")/status"; }

weighs() { eventually grep -qx "default $2" "$1/io.fair.weight"; }

# fake_cgroup DIR CPU_WEIGHT
fake_cgroup() {
    mkdir -p "$1"
    echo "$2" >"$1/cpu.weight"
    echo io | tee "$1"/cgroup.{controllers,subtree_control} >/dev/null
    touch "$1/io.fair.stat"
    # Writes do not truncate a file, so every weight here has three digits.
    echo 'default 100' >"$1/io.fair.weight"
}

# fake_pod NAME NODE WEIGHT
fake_pod() {
    kubectl run "$1" --image none --annotations "fairio/weight=$3" --overrides "{\"spec\": {\"nodeName\": \"$2\"}}"
    mkdir -p "/var/log/pods/default_$1_1-$1"
}

test_1_the_chart_installs_and_its_account_can_only_watch() {
    local account=(--as system:serviceaccount:kube-system:fairio)
    start_api_server
    patiently api /readyz
    patiently kubectl create serviceaccount default
    helm lint --strict "$REPO/packaging/chart"
    refuses 'maxWeight' helm template "$REPO/packaging/chart" --set maxWeight=0
    refuses 'no disk to attach' helm template "$REPO/packaging/chart" --set kubeletDisk=false
    helm -n kube-system install fairio "$REPO/packaging/chart" --set 'kubeletDisk=false,disks={fake},maxWeight=450'
    same 'yes no no' "$(for verb in 'watch pods' 'patch pods' 'list secrets'; do
        # shellcheck disable=SC2086 # two words
        kubectl auth can-i "${account[@]}" $verb || true
    done | xargs)"
    note "$(kube-apiserver --version), helm $(helm version --short)"
}

test_2_annotations_become_weights() {
    local arguments
    mkdir -p /sys/devices/fake/{mq,queue} /sys/{block,class/block,module/mqflashfq} $ACCOUNT
    ln -s /sys/devices/fake /sys/block
    ln -s /sys/devices/fake /sys/class/block
    echo '[mqflashfq] none' >/sys/block/fake/queue/scheduler
    fake_cgroup "$CGROUP" 100
    fake_cgroup "$CGROUP/kubepods" 2500
    fake_cgroup "$PODS" 360
    for pod in a b elsewhere; do fake_cgroup "$PODS/pod1-$pod" 120; done
    fake_pod a node 200
    fake_pod elsewhere other 500
    cp $CLUSTER/authority.crt $ACCOUNT/ca.crt
    kubectl -n kube-system create token fairio >$ACCOUNT/token
    mapfile -t arguments < <(kubectl -n kube-system get daemonset fairio -o json |
        jq -r '.spec.template.spec.containers[0].args[] | sub("\\$\\(NODE\\)"; "node")')
    PATH=${FAIRIO%/*}:$PATH KUBERNETES_SERVICE_HOST=$SERVER KUBERNETES_SERVICE_PORT=443 daemon fairio "${arguments[@]}"
    weighs "$PODS/pod1-a" 200
    fake_pod b node 400
    weighs "$PODS/pod1-b" 400
    weighs "$PODS/pod1-elsewhere" 120
    weighs "$PODS" 720
    weighs "$CGROUP/kubepods" 300
    has_logged 'fake was attached on the node'
    contains "$(curl -fsS http://127.0.0.1:9878/metrics)" 'pod="b"'
}

test_3_changes_the_ceiling_and_bad_values() {
    annotate default/pods/a '"5000"'
    weighs "$PODS/pod1-a" 450
    has_logged 'default/a: 5000 is cut to the ceiling, 450'
    annotate default/pods/a '"plenty"'
    weighs "$PODS/pod1-a" 120
    has_logged "not 'plenty'"
    annotate default '"150"'
    weighs "$PODS/pod1-a" 150
    weighs "$PODS/pod1-b" 400
}

test_4_weights_outlast_the_api_server_and_follow_it_again() {
    kill -KILL "$(</run/kube-apiserver.pid)"
    has_logged 'cannot watch the pods'
    sleep 2
    same 'default 400' "$(<"$PODS/pod1-b/io.fair.weight")"
    eval "daemon $(</run/kube-apiserver.command)"
    patiently api /readyz
    annotate default/pods/b '"250"'
    weighs "$PODS/pod1-b" 250
}

test_5_stopping_takes_the_weights_back_and_leaves_the_nodes_own_disk() {
    kill "$(</run/fairio.pid)"
    eventually has_ended fairio
    same stopping "$(tail -n 1 /run/fairio.log)"
    same 'default 100' "$(sort -u "$PODS"/{.,*/}/io.fair.weight)"
    same mqflashfq "$(scheduler_of fake)"
    helm -n kube-system uninstall fairio
    refuses 'not found' kubectl get clusterrole kube-system:fairio
}
