# Adds two sites to campus.yaml. The pools then form a line: east, west, north, far.
# A phone that attaches in the east and moves to gnb-far is served by a chain of three relays.
apiVersion: baton.dev/v1alpha1
kind: GatewayPool
metadata:
  name: north
spec:
  serviceArea:
    trackingAreas: [3]
  links:
    - pool: west
---
apiVersion: baton.dev/v1alpha1
kind: GatewayPool
metadata:
  name: far
spec:
  serviceArea:
    trackingAreas: [4]
  links:
    - pool: north
---
apiVersion: baton.dev/v1alpha1
kind: BaseStation
metadata:
  name: enb-north
spec:
  address: 198.18.0.13
  trackingArea: 3
---
apiVersion: baton.dev/v1alpha1
kind: BaseStation
metadata:
  name: gnb-far
spec:
  address: 198.18.0.14
  trackingArea: 4
  system: 5GS
