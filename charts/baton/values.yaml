image:
  # The text that goes before the image names baton-operator, baton-gateway and baton-simulator,
  # such as registry.example.net/baton/.
  prefix: ""
  # The images' tag. If it is empty, the chart's appVersion is used.
  tag: ""
  pullPolicy: IfNotPresent
  # The names of image pull Secrets in this namespace.
  pullSecrets: []

crds:
  # Whether this release installs the CRDs. If a cluster has several releases, only one may.
  install: true

# The log format of every program: text or json.
logFormat: text

# Further address ranges that UEs must not reach. The operator already closes the pod, service and
# node ranges that it finds in the Kubernetes API.
clusterCidrs: []

usage:
  # The URL to which the operator posts usage records, if any. The records always go to the
  # operator's standard output too.
  url: ""
  # How often each session's usage record closes.
  period: 5m

# The URL to which the operator posts when an IMS-registered UE turns mobile data off or on.
dataOffUrl: ""

operator:
  # The number of operators. With two, the standby takes over if the leader or its node fails.
  replicas: 1
  logLevel: info
  # Further flags, such as --grace=10s. See baton-operator --help.
  extraArgs: []
  # The operator's requests and limits. See "Sizing" in docs/performance.md.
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
  # The Service through which gateways reach the operator. External gateways need the type NodePort
  # or LoadBalancer.
  service:
    type: ClusterIP
    annotations: {}

# A PodDisruptionBudget that limits how many gateways a node drain may evict at once.
podDisruptionBudget:
  enabled: true
  maxUnavailable: 1

# A ServiceMonitor that scrapes the operator, the gateway pods and the S11 front end. It needs the
# Prometheus operator's CRDs.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}

# A PrometheusRule with the alerts in files/alerts.yaml. It needs the Prometheus operator's CRDs.
alerts:
  enabled: false
  labels: {}

# A ConfigMap with files/dashboard.json, and the labels by which Grafana's sidecar finds it.
dashboard:
  enabled: false
  labels: {grafana_dashboard: "1"}

# The S11 front end, which lets MMEs use Baton as their SGW and PGW. See docs/s11.md.
s11:
  enabled: false
  # The MMEs' addresses. The front end ignores messages from any other address.
  mmes: []
  # The address on which the front end listens, on UDP port 2123. If it is empty, the pod's address
  # is used. The address must stay the same across restarts, so either keep hostNetwork and select
  # one node, or attach an interface through podAnnotations.
  address: ""
  hostNetwork: true
  nodeSelector: {}
  tolerations: []
  podAnnotations: {}
  # Whether to create a BaseStation for an eNB that has none, instead of refusing its UEs.
  learnBaseStations: false
  # Whether the MMEs pass a new S1-U endpoint from a Modify Bearer Response on to the eNB. Stock
  # MMEs, including Open5GS, do not.
  endpointChanges: false
  # Whether idle UEs keep their anchors and addresses. If false, an idle UE is asked to reconnect,
  # with a new address, when a shorter path exists.
  keepAnchors: false
  # The MTU that UEs are told to use.
  ueMtu: 1400
  # The restart counter that MMEs are told. Raise it to make them drop their sessions, for example
  # after restoring a backup. Open5GS ignores it.
  restartCounter: 1
  # Further flags, such as --rate=200. See baton-s11 --help.
  extraArgs: []
  resources:
    requests:
      cpu: 100m
      memory: 64Mi
    limits:
      memory: 1Gi

# Simulated phones, base stations and servers, for trying Baton. The simulator's pod is privileged.
simulator:
  enabled: false
  # The BaseStations to simulate. Give each of them `host: baton-simulator`.
  stations: [enb-east, enb-west]
  # How long a phone receives nothing during a handover.
  radioGap: 20ms
  # Addresses that every node takes, and serves HTTP on. An empty list starts no servers.
  servers: [203.0.113.10, 192.0.2.10, 192.0.2.140]
  resources:
    requests:
      cpu: 50m
      memory: 64Mi
