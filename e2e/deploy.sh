#!/usr/bin/env bash
# Installs the chart with the simulator on kubectl's current cluster, applies the example, and runs
# the demo. Arguments are passed to helm. $CHART names another copy of the chart to install.
set -euo pipefail
cd "$(dirname "$0")/.."

echo "==> helm install"
helm upgrade --install baton "${CHART:-charts/baton}" --namespace baton --create-namespace \
  --set simulator.enabled=true --wait --timeout 5m "$@"

echo "==> kubectl apply -f examples/campus.yaml, with the simulator's pod as both base stations"
sed 's/address: 198\.18\.0\.1[12]/host: baton-simulator/' examples/campus.yaml | kubectl -n baton apply -f -
kubectl -n baton wait --for=condition=Programmed --timeout=5m gatewaypools,basestations --all

kubectl -n baton exec deploy/baton-simulator -- baton-simulator demo
echo "==> A ping from phone-1"
kubectl -n baton exec deploy/baton-simulator -- ip netns exec baton-phone-1 ping -n -c 1 203.0.113.10
