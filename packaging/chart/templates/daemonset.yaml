# SPDX-License-Identifier: GPL-2.0 OR MIT
{{- if not (or .Values.kubeletDisk .Values.disks .Values.folders) }}
{{- fail "there is no disk to attach; set kubeletDisk, disks or folders" }}
{{- end }}
{{- if and .Values.observe (ne .Values.scheduler "mqflashfq") }}
{{- fail "only mqflashfq can observe; set observe to false" }}
{{- end }}
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: {{ .Release.Name | quote }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "fairio.labels" . | nindent 4 }}
spec:
  selector:
    matchLabels: {{- include "fairio.selector" . | nindent 6 }}
  template:
    metadata:
      labels: {{- include "fairio.labels" . | nindent 8 }}
      {{- $scrape := dict "prometheus.io/scrape" "true" "prometheus.io/port" (toString .Values.metrics.port) }}
      annotations: {{- merge dict .Values.podAnnotations $scrape | toYaml | nindent 8 }}
    spec:
      serviceAccountName: {{ .Release.Name | quote }}
      priorityClassName: {{ .Values.priorityClassName | quote }}
      imagePullSecrets: {{ toJson .Values.imagePullSecrets }}
      nodeSelector: {{ toJson .Values.nodeSelector }}
      tolerations: {{ toJson .Values.tolerations }}
      # A switch of scheduler waits for the requests that are queued.
      terminationGracePeriodSeconds: 120
      containers:
        - name: fairio
          image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - kubernetes
            - --node=$(NODE)
            - {{ printf "--listen=%s:%v" .Values.metrics.address .Values.metrics.port | quote }}
            - --max-weight={{ .Values.maxWeight }}
            - --scheduler={{ .Values.scheduler }}
            {{- if .Values.observe }}
            - --observe
            {{- end }}
            {{- range $name, $value := .Values.tunables }}
            {{- /* Helm would write a large number with an exponent. */}}
            - {{ printf "--set=%s=%v" $name (kindIs "string" $value | ternary $value (int64 $value)) | quote }}
            {{- end }}
            {{- if .Values.kubeletDisk }}
            - /disks/kubelet
            {{- end }}
            {{- range $index, $_ := .Values.folders }}
            - /disks/{{ $index }}
            {{- end }}
            {{- range .Values.disks }}
            - {{ quote . }}
            {{- end }}
          env:
            - name: NODE
              valueFrom: {fieldRef: {fieldPath: spec.nodeName}}
          ports:
            - {name: metrics, containerPort: {{ .Values.metrics.port }}}
          # It listens once the disks are attached.
          readinessProbe:
            tcpSocket: {port: metrics}
          # So that 'kubectl describe' says why, if the node lacks the modules.
          terminationMessagePolicy: FallbackToLogsOnError
          resources: {{ toJson .Values.resources }}
          securityContext:
            runAsUser: 0
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
              # To write the files of a cgroup that is delegated, and to mark cgroups with trusted.* attributes.
              add: [DAC_OVERRIDE, SYS_ADMIN]
            seccompProfile: {type: RuntimeDefault}
            # The default profile and type forbid writing to /sys.
            appArmorProfile: {type: Unconfined}
            seLinuxOptions: {type: spc_t}
          volumeMounts:
            - {name: devices, mountPath: /sys/devices}
            - {name: cgroups, mountPath: /sys/fs/cgroup}
            - {name: state, mountPath: /run/fairio}
            - {name: settings, mountPath: /etc/fairio, readOnly: true}
            - {name: pods, mountPath: /var/log/pods, readOnly: true}
            {{- if .Values.kubeletDisk }}
            - {name: kubelet, mountPath: /disks/kubelet, readOnly: true}
            {{- end }}
            {{- range $index, $_ := .Values.folders }}
            - {name: folder-{{ $index }}, mountPath: /disks/{{ $index }}, readOnly: true}
            {{- end }}
      volumes:
        - {name: devices, hostPath: {path: /sys/devices, type: Directory}}
        - {name: cgroups, hostPath: {path: /sys/fs/cgroup, type: Directory}}
        - {name: state, hostPath: {path: /run/fairio, type: DirectoryOrCreate}}
        - {name: settings, hostPath: {path: /etc/fairio, type: DirectoryOrCreate}}
        - {name: pods, hostPath: {path: {{ quote .Values.podLogsDir }}, type: Directory}}
        {{- if .Values.kubeletDisk }}
        # This lies on kubelet's disk, and shows none of the secrets that kubelet's folder would.
        - {name: kubelet, emptyDir: {}}
        {{- end }}
        {{- range $index, $path := .Values.folders }}
        - {name: folder-{{ $index }}, hostPath: {path: {{ quote $path }}, type: Directory}}
        {{- end }}
