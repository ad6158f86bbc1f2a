{{- if .Values.serviceMonitor.enabled }}
{{- range list "operator" "gateway" (and (.Values.s11).enabled "s11") | compact }}
apiVersion: v1
kind: Service
metadata:
  name: baton-{{ . }}-metrics
  namespace: {{ $.Release.Namespace | quote }}
  labels: {{- include "baton.labels" (list $ .) | nindent 4 }}
    app.kubernetes.io/component: metrics
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {{- include "baton.selector" (list $ .) | nindent 4 }}
  ports:
    - {name: http, port: 9090, targetPort: http}
---
{{- end }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata: {{- include "baton.metadata" (list $ "metrics") | nindent 2 }}
    {{- range $key, $value := .Values.serviceMonitor.labels }}
    {{ $key }}: {{ quote $value }}
    {{- end }}
spec:
  selector:
    matchLabels: {app.kubernetes.io/part-of: baton, app.kubernetes.io/component: metrics}
  podTargetLabels: [baton.dev/pool]
  endpoints:
    - {port: http, interval: {{ .Values.serviceMonitor.interval }}}
{{- end }}
