{{- /* In brackets, since values that are reused from an earlier release may lack the section. */}}
{{- if (.Values.s11).enabled }}
{{- $s11 := list $ "s11" }}
{{- with .Values.s11 }}
{{- if not .mmes }}{{ fail "s11.mmes must list the MMEs' addresses" }}{{ end }}
{{ include "baton.account" $s11 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {{- include "baton.metadata" $s11 | nindent 2 }}
rules:
  - {apiGroups: [baton.dev], resources: [userequipments], verbs: [list, watch, create, patch, delete]}
  - {apiGroups: [baton.dev], resources: [datanetworks], verbs: [list, watch]}
  - {apiGroups: [baton.dev], resources: [basestations], verbs: [list, watch, patch{{ if .learnBaseStations }}, create{{ end }}]}
---
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "baton.metadata" $s11 | nindent 2 }}
spec:
  # MMEs know one address, and send their requests again while it restarts.
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {{- include "baton.selector" $s11 | nindent 6 }}
  template:
    metadata:
      labels: {{- include "baton.labels" $s11 | nindent 8 }}
      annotations: {{ toJson .podAnnotations }}
    spec:
      serviceAccountName: baton-s11
      enableServiceLinks: false
      hostNetwork: {{ .hostNetwork }}
      {{- include "baton.pullSecrets" $ | nindent 6 }}
      nodeSelector: {{ toJson .nodeSelector }}
      tolerations: {{ toJson .tolerations }}
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: s11
          image: {{ include "baton.image" (list $ "operator") | quote }}
          imagePullPolicy: {{ $.Values.image.pullPolicy }}
          command: [/usr/bin/baton-s11]
          env:
            - name: POD_IP
              valueFrom: {fieldRef: {fieldPath: status.podIP}}
          args:
            - {{ print "--listen=" (.address | default "$(POD_IP)") | quote }}
            - {{ print "--mme=" (join "," .mmes) | quote }}
            - --ue-mtu={{ int .ueMtu }}
            - --restart-counter={{ int .restartCounter }}
            - --http-listen=0.0.0.0:9154
            - --log-format={{ $.Values.logFormat }}
            {{- if .learnBaseStations }}
            - --learn-base-stations
            {{- end }}
            {{- if .endpointChanges }}
            - --endpoint-changes
            {{- end }}
            {{- if .keepAnchors }}
            - --keep-anchors
            {{- end }}
            {{- range .extraArgs }}
            - {{ quote . }}
            {{- end }}
          ports:
            - {name: gtpc, containerPort: 2123, protocol: UDP}
            - {name: http, containerPort: 9154}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 3
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            timeoutSeconds: 3
          resources: {{ toJson .resources }}
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
{{- end }}
{{- end }}
