# SPDX-License-Identifier: GPL-2.0 OR MIT

# scripts/package --image builds it. Import it on each node, or push it to a registry of yours.
image:
  repository: localhost/fairio
  # The default is the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# Hold nothing, and only keep the accounts. Set it to false to enforce the weights.
observe: true
scheduler: mqflashfq
# The scheduler's tunables, such as max_wait_ms: 2000.
tunables: {}

# The most that the annotation fairio/weight can ask for.
maxWeight: 1000

# Attach the disk of kubelet's folder, which has the emptyDir volumes.
kubeletDisk: true
# And these, by their kernel names, such as nvme1n1.
disks: []
# And those under these folders of the node, which the pod can then read.
folders: []

# kubelet's podLogsDir. The names of its folders tell which pod a cgroup is.
podLogsDir: /var/log/pods

metrics:
  # "[::]" where pods have IPv6.
  address: 0.0.0.0
  port: 9878

resources:
  requests:
    cpu: 50m
    memory: 32Mi
priorityClassName: system-node-critical
podAnnotations: {}
nodeSelector:
  kubernetes.io/os: linux
tolerations:
  - operator: Exists
