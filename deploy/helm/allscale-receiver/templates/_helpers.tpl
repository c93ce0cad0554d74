{{- define "receiver.name" -}}
{{- if contains .Chart.Name .Release.Name -}}
{{ .Release.Name }}
{{- else -}}
{{ printf "%s-%s" .Release.Name .Chart.Name | trunc 63 | trimSuffix "-" }}
{{- end -}}
{{- end }}

{{- define "receiver.selector" -}}
app.kubernetes.io/name: {{ .Chart.Name }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* Ends with the labels, so that a caller can add to them. */}}
{{- define "receiver.metadata" -}}
metadata:
  name: {{ include "receiver.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "receiver.selector" . | nindent 4 }}
    app.kubernetes.io/managed-by: {{ .Release.Service }}
    helm.sh/chart: {{ .Chart.Name }}-{{ .Chart.Version }}
{{- end }}

{{- define "receiver.serviceAccount" -}}
{{ .Values.serviceAccount.name | default (ternary (include "receiver.name" .) "default" .Values.serviceAccount.create) }}
{{- end }}

{{- define "receiver.securityContext" -}}
{"allowPrivilegeEscalation": false, "readOnlyRootFilesystem": true, "capabilities": {"drop": ["ALL"]}}
{{- end }}
