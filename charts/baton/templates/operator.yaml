{{- $operator := list $ "operator" -}}
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "baton.metadata" $operator | nindent 2 }}
spec:
  # One leads, and the others stand by. A standby is ready, and hangs up on gateways until it leads.
  replicas: {{ .Values.operator.replicas }}
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  selector:
    matchLabels: {{- include "baton.selector" $operator | nindent 6 }}
  template:
    metadata:
      labels: {{- include "baton.labels" $operator | nindent 8 }}
    spec:
      serviceAccountName: baton-operator
      enableServiceLinks: false
      {{- include "baton.pullSecrets" $ | nindent 6 }}
      nodeSelector: {{ toJson .Values.operator.nodeSelector }}
      tolerations: {{ toJson .Values.operator.tolerations }}
      affinity: {{ toJson .Values.operator.affinity }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- include "baton.selector" $operator | nindent 14 }}
      priorityClassName: {{ quote .Values.operator.priorityClassName }}
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: operator
          image: {{ include "baton.image" $operator | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - --operator-address=baton-operator.{{ .Release.Namespace }}.svc:7443
            - --gateway-image={{ include "baton.image" (list $ "gateway") }}
            - --gateway-pull-policy={{ .Values.image.pullPolicy }}
            - --gateway-log-format={{ .Values.logFormat }}
            - --log-format={{ .Values.logFormat }}
            - {{ print "--log-level=" .Values.operator.logLevel | quote }}
            - --usage-period={{ .Values.usage.period }}
            {{- with .Values.usage.url }}
            - {{ print "--usage-url=" . | quote }}
            {{- end }}
            {{- with .Values.dataOffUrl }}
            - {{ print "--data-off-url=" . | quote }}
            {{- end }}
            {{- range .Values.image.pullSecrets }}
            - --gateway-pull-secrets={{ . }}
            {{- end }}
            {{- range .Values.clusterCidrs }}
            - --cluster-cidrs={{ . }}
            {{- end }}
            {{- range .Values.operator.extraArgs }}
            - {{ quote . }}
            {{- end }}
          ports:
            - {name: grpc, containerPort: 7443}
            - {name: http, containerPort: 9090}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 3
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 3
          resources: {{ toJson .Values.operator.resources }}
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
---
apiVersion: v1
kind: Service
metadata: {{- include "baton.metadata" $operator | nindent 2 }}
  annotations: {{ toJson .Values.operator.service.annotations }}
spec:
  type: {{ .Values.operator.service.type }}
  selector: {{- include "baton.selector" $operator | nindent 4 }}
  ports:
    - {name: grpc, port: 7443, targetPort: grpc}
