# `kubectl baton` reaches the operator through the API server's proxy.
apiVersion: v1
kind: Service
metadata: {{- include "baton.metadata" (list $ "inspection") | nindent 2 }}
spec:
  clusterIP: None
  selector: {{- include "baton.selector" (list $ "operator") | nindent 4 }}
  ports:
    - {name: http, port: 9090, targetPort: http}
{{- range $role, $accounts := dict "trace" (list "baton-trace") "capture" (list "baton-trace" "baton-capture") "probe" (list "baton-trace" "baton-probe") }}
---
# It has no rights. The operator takes a token of its as proof that RBAC let the bearer get one.
apiVersion: v1
kind: ServiceAccount
metadata: {{- include "baton.metadata" (list $ $role) | nindent 2 }}
automountServiceAccountToken: false
---
# Bind people to this.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {{- include "baton.metadata" (list $ $role) | nindent 2 }}
rules:
  - apiGroups: [baton.dev]
    resources: [gatewaypools, basestations, datanetworks, localnetworks, subnets, userequipments]
    verbs: [get, list, watch]
  - {apiGroups: [""], resources: [services/proxy], resourceNames: ["baton-inspection:http"], verbs: [get, create]}
  - {apiGroups: [""], resources: [serviceaccounts/token], resourceNames: {{ toJson $accounts }}, verbs: [create]}
{{- end }}
