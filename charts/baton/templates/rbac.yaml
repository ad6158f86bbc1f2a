{{- $operator := list $ "operator" -}}
{{ include "baton.account" $operator }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {{- include "baton.metadata" $operator | nindent 2 }}
rules:
  - apiGroups: [baton.dev]
    resources: [gatewaypools, basestations, datanetworks, localnetworks, subnets, userequipments]
    verbs: [get, list, watch]
  - apiGroups: [baton.dev]
    resources:
      - gatewaypools/status
      - basestations/status
      - datanetworks/status
      - localnetworks/status
      - subnets/status
      - userequipments/status
    verbs: [patch]
  # Gateway pods.
  - apiGroups: [""]
    resources: [pods]
    verbs: [get, list, watch, create, patch, delete]
  # The certificate authority, and each gateway's credentials.
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get, list, watch, create, update, patch, delete]
  # Which operator leads.
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [baton-operator]
    verbs: [get, update]
  - apiGroups: [events.k8s.io]
    resources: [events]
    verbs: [create, patch]
---
# The cluster's own address ranges, which are closed to UEs, and the tokens that `kubectl baton` shows.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: baton-operator-{{ .Release.Namespace }}
  labels: {{- include "baton.labels" $operator | nindent 4 }}
rules:
  - {apiGroups: [""], resources: [nodes], verbs: [list, watch]}
  - {apiGroups: [networking.k8s.io], resources: [servicecidrs], verbs: [list, watch]}
  - {apiGroups: [authentication.k8s.io], resources: [tokenreviews], verbs: [create]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: baton-operator-{{ .Release.Namespace }}
  labels: {{- include "baton.labels" $operator | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: baton-operator-{{ .Release.Namespace }}}
subjects:
  - {kind: ServiceAccount, name: baton-operator, namespace: {{ .Release.Namespace | quote }}}
