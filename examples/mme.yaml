# Adds two eNBs to campus.yaml, and a phone for an MME to attach over S11.
# The eNBs have the addresses of the lab's namespace baton-spare.
apiVersion: baton.dev/v1alpha1
kind: BaseStation
metadata:
  name: real-east
spec:
  address: 198.18.0.98 # the eNB's S1-U address
  trackingArea: 1
  cells: [257] # the 28-bit cell identity of eNB 1, cell 1
  localNetworks: [hq]
---
apiVersion: baton.dev/v1alpha1
kind: BaseStation
metadata:
  name: real-west
spec:
  address: 198.18.0.99
  trackingArea: 2
  cells: [513]
---
apiVersion: baton.dev/v1alpha1
kind: UserEquipment
metadata:
  name: handset
  labels:
    team: engineering
spec: # has no attachment, because the S11 front end writes it
  imsi: "001010000000003"
  sessions:
    - name: internet
      dataNetwork: internet # the APN
