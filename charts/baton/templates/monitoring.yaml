{{- if (.Values.dashboard).enabled }}
apiVersion: v1
kind: ConfigMap
metadata: {{- include "baton.metadata" (list $ "dashboard") | nindent 2 }}
    {{- range $key, $value := .Values.dashboard.labels }}
    {{ $key }}: {{ quote $value }}
    {{- end }}
data:
  baton.json: {{ .Files.Get "files/dashboard.json" | quote }}
{{- end }}
{{- if (.Values.alerts).enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata: {{- include "baton.metadata" (list $ "alerts") | nindent 2 }}
    {{- range $key, $value := .Values.alerts.labels }}
    {{ $key }}: {{ quote $value }}
    {{- end }}
spec:
  {{- /* Each release's rules are about its own namespace. */}}
  {{- .Files.Get "files/alerts.yaml" | replace "namespace=~\".*\"" (printf "namespace=%q" .Release.Namespace) | nindent 2 }}
{{- end }}
