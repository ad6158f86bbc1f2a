apiVersion: v2
name: baton
description: An operator for the distributed user plane of 4G and 5G networks
type: application
version: 0.1.0
appVersion: 0.1.0
# The operator reads ServiceCIDR objects.
kubeVersion: ">=1.33.0-0"
keywords: [4g, 5g, gtp, upf, user-plane]
annotations:
  licenses: Apache-2.0
