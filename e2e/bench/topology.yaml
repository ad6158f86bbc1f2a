# The benchmarks' control domain: two pools with a base station each. No process plays those.
apiVersion: baton.dev/v1alpha1
kind: GatewayPool
metadata: {name: east}
spec: {serviceArea: {trackingAreas: [1]}, links: [{pool: west}]}
---
apiVersion: baton.dev/v1alpha1
kind: GatewayPool
metadata: {name: west}
spec: {serviceArea: {trackingAreas: [2]}}
---
apiVersion: baton.dev/v1alpha1
kind: BaseStation
metadata: {name: spare-east}
spec: {address: 198.18.0.98, trackingArea: 1}
---
apiVersion: baton.dev/v1alpha1
kind: BaseStation
metadata: {name: spare-west}
spec: {address: 198.18.0.99, trackingArea: 2}
---
apiVersion: baton.dev/v1alpha1
kind: DataNetwork
metadata: {name: internet}
spec: {addressPools: [{pool: east, cidr: 100.64.0.0/14}], dnsServers: [203.0.113.53]}
