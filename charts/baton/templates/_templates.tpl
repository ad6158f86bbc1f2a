{{/* Names are fixed, since a namespace has one operator. Most templates take (list $ "component"). */}}

{{- define "baton.selector" -}}
app.kubernetes.io/name: baton-{{ last . }}
{{- end }}

{{- define "baton.labels" -}}
{{ include "baton.selector" . }}
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
app.kubernetes.io/part-of: baton
app.kubernetes.io/version: {{ (first .).Chart.AppVersion | quote }}
{{- end }}

{{- define "baton.metadata" -}}
name: baton-{{ last . }}
namespace: {{ (first .).Release.Namespace | quote }}
labels: {{- include "baton.labels" . | nindent 2 }}
{{- end }}

{{- define "baton.image" -}}
{{- with first . }}{{ .Values.image.prefix }}baton-{{ last $ }}:{{ .Values.image.tag | default .Chart.AppVersion }}{{ end }}
{{- end }}

{{- define "baton.pullSecrets" -}}
{{- $secrets := list }}
{{- range .Values.image.pullSecrets }}{{ $secrets = append $secrets (dict "name" .) }}{{ end -}}
imagePullSecrets: {{ toJson $secrets }}
{{- end }}

{{/* A service account, and its binding to the Role of the same name. */}}
{{- define "baton.account" -}}
apiVersion: v1
kind: ServiceAccount
metadata: {{- include "baton.metadata" . | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {{- include "baton.metadata" . | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: baton-{{ last . }}}
subjects:
  - {kind: ServiceAccount, name: baton-{{ last . }}, namespace: {{ (first .).Release.Namespace | quote }}}
{{- end }}
