# Adds a phone to campus.yaml that gets its address and internet access from another core's PGW or
# UPF. Baton breaks its office traffic out locally. See docs/how-to/existing-core.md.
apiVersion: baton.dev/v1alpha1
kind: DataNetwork
metadata:
  name: carrier # has no address pools, because the other core assigns the addresses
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
        ipv4: 10.45.0.2 # the address that the other core gave the phone
        uplink: {address: 198.18.0.97, teid: 4660} # where the other core receives uplink
