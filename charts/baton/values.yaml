image:
  # Goes before baton-operator, baton-gateway and baton-simulator, such as registry.example.net/baton/.
  prefix: ""
  # Empty: the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
  # Names of Secrets in this namespace.
  pullSecrets: []

crds:
  # Turn this off in every release but one, if the cluster has several.
  install: true

# text or json, for every program.
logFormat: text

# Ranges to close to UEs, beside the pod, service and node ranges that the Kubernetes API tells of.
clusterCidrs: []

usage:
  # Records always go to the operator's standard output. They are also posted here, if it is set.
  url: ""
  period: 5m

# Called when an IMS-registered UE turns mobile data off or on.
dataOffUrl: ""

operator:
  # With two, a standby takes over if the leader's node fails.
  replicas: 1
  logLevel: info
  # Further flags, such as --grace=10s. See baton-operator --help.
  extraArgs: []
  resources:
    requests:
      cpu: 100m
      memory: 128Mi
    limits:
      memory: 1Gi
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ""
  # Where gateways dial in. Those of External pools need NodePort or LoadBalancer.
  service:
    type: ClusterIP
    annotations: {}

# Limits how many gateways a node drain may evict at once.
podDisruptionBudget:
  enabled: true
  maxUnavailable: 1

# Scrapes the operator and the gateway pods. It needs the Prometheus operator's CRDs.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}

# Phones, base stations and servers for trying Baton. Its pod is privileged.
simulator:
  enabled: false
  # The BaseStations that it plays. Give each `host: baton-simulator`.
  stations: [enb-east, enb-west]
  radioGap: 20ms
  # Every node takes these addresses and serves HTTP on them. Empty: no servers.
  servers: [203.0.113.10, 192.0.2.10, 192.0.2.140]
  resources:
    requests:
      cpu: 50m
      memory: 64Mi
