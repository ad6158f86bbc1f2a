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

# Scrapes the operator, the gateway pods and the S11 front end. It needs the Prometheus operator's CRDs.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}

# files/alerts.yaml as a PrometheusRule. It needs the Prometheus operator's CRDs.
alerts:
  enabled: false
  labels: {}

# files/dashboard.json in a ConfigMap, with the labels by which Grafana's sidecar finds it.
dashboard:
  enabled: false
  labels: {grafana_dashboard: "1"}

# Lets MMEs use Baton as their serving and packet gateway.
s11:
  enabled: false
  # Their addresses. Nobody else is heard.
  mmes: []
  # Where it listens, on UDP 2123. Empty: the pod's address. It must stay the same across restarts, so either
  # keep hostNetwork and pick one node, or attach an interface through podAnnotations.
  address: ""
  hostNetwork: true
  nodeSelector: {}
  tolerations: []
  podAnnotations: {}
  # Make a BaseStation for an eNB that has none, instead of refusing its UEs.
  learnBaseStations: false
  # The MMEs pass a new S1-U endpoint in a Modify Bearer Response on to the eNB. Open5GS does not.
  endpointChanges: false
  # Do not ask idle UEs to reconnect for a shorter path.
  keepAnchors: false
  ueMtu: 1400
  # Raise it to make MMEs drop their sessions, as after restoring a backup.
  restartCounter: 1
  # Further flags, such as --rate=200. See baton-s11 --help.
  extraArgs: []
  resources:
    requests:
      cpu: 100m
      memory: 64Mi
    limits:
      memory: 1Gi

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
