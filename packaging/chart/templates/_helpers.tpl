{{/* SPDX-License-Identifier: GPL-2.0 OR MIT */}}

{{- define "fairio.selector" -}}
app.kubernetes.io/name: fairio
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "fairio.labels" -}}
{{ include "fairio.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}
