{{- if .Values.simulator.enabled }}
{{- $simulator := list $ "simulator" }}
{{ include "baton.account" $simulator }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {{- include "baton.metadata" $simulator | nindent 2 }}
rules:
  - {apiGroups: [baton.dev], resources: [userequipments], verbs: [list, watch, patch]}
---
# Headless, so that the name stands for the pod itself and GTP-U needs no proxy.
apiVersion: v1
kind: Service
metadata: {{- include "baton.metadata" $simulator | nindent 2 }}
spec:
  clusterIP: None
  selector: {{- include "baton.selector" $simulator | nindent 4 }}
  ports:
    - {name: gtpu, port: 2152, protocol: UDP}
---
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "baton.metadata" $simulator | nindent 2 }}
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {{- include "baton.selector" $simulator | nindent 6 }}
  template:
    metadata:
      labels: {{- include "baton.labels" $simulator | nindent 8 }}
    spec:
      serviceAccountName: baton-simulator
      enableServiceLinks: false
      {{- include "baton.pullSecrets" $ | nindent 6 }}
      containers:
        - name: simulator
          image: {{ include "baton.image" $simulator | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - radio
            - --station={{ join "," .Values.simulator.stations }}
            - --radio-gap={{ .Values.simulator.radioGap }}
            - --log-format={{ .Values.logFormat }}
          readinessProbe:
            httpGet: {path: /readyz, port: 9090}
            periodSeconds: 2
            timeoutSeconds: 3
          resources: {{ toJson .Values.simulator.resources }}
          # It mounts a network namespace for each phone.
          securityContext: {privileged: true}
{{- if .Values.simulator.servers }}
{{- $servers := list $ "simulator-servers" }}
---
# On each node's own network, so that a gateway's default route leads to them.
apiVersion: apps/v1
kind: DaemonSet
metadata: {{- include "baton.metadata" $servers | nindent 2 }}
spec:
  selector:
    matchLabels: {{- include "baton.selector" $servers | nindent 6 }}
  template:
    metadata:
      labels: {{- include "baton.labels" $servers | nindent 8 }}
    spec:
      hostNetwork: true
      automountServiceAccountToken: false
      enableServiceLinks: false
      {{- include "baton.pullSecrets" $ | nindent 6 }}
      containers:
        - name: servers
          image: {{ include "baton.image" $simulator | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args: {{ concat (list "serve" "--http-listen=127.0.0.1:9153" (print "--log-format=" .Values.logFormat)) .Values.simulator.servers | toJson }}
          readinessProbe:
            httpGet: {host: 127.0.0.1, path: /readyz, port: 9153}
            periodSeconds: 2
            timeoutSeconds: 3
          resources: {{ toJson .Values.simulator.resources }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL], add: [NET_ADMIN, NET_BIND_SERVICE]}
          volumeMounts:
            - {name: tun, mountPath: /dev/net/tun}
      volumes:
        - name: tun
          hostPath: {path: /dev/net/tun, type: CharDevice}
{{- end }}
{{- end }}
