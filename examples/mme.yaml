# Two eNBs and a phone for campus.yaml, to be attached by an MME through S11. The addresses are the lab's spare ones.
apiVersion: baton.dev/v1alpha1
kind: BaseStation
metadata:
  name: real-east
spec:
  address: 198.18.0.98 # its S1-U address
  trackingArea: 1
  cells: [257] # 28 bits: eNB ID 1, cell 1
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
spec: # no attachment: the front end writes that
  imsi: "001010000000003"
  sessions:
    - name: internet
      dataNetwork: internet # the APN
