# For campus.yaml: a phone whose address and internet come from another core, and which reaches the office here.
apiVersion: baton.dev/v1alpha1
kind: DataNetwork
metadata:
  name: carrier # no address pools: the other core gives the addresses
spec: {}
---
apiVersion: baton.dev/v1alpha1
kind: UserEquipment
metadata:
  name: visitor
  labels:
    team: engineering
spec:
  imsi: "001010000000004"
  sessions:
    - name: internet
      dataNetwork: carrier
  attachment:
    baseStation: enb-east
    foreignAnchors:
      - session: internet
        ipv4: 10.45.0.2 # what the core gave the phone
        uplink: {address: 198.18.0.97, teid: 4660} # where the core receives
