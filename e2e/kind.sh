#!/usr/bin/env bash
# Makes a kind cluster, loads Baton's images into it, and runs deploy.sh there.
set -euo pipefail
cd "$(dirname "$0")/.."

for program in docker kind kubectl helm; do
  command -v "$program" >/dev/null || { echo "make kind needs $program, which is not on PATH." >&2; exit 1; }
done
docker info >/dev/null || { echo "make kind needs Docker to be running." >&2; exit 1; }
if [[ $(kind version) =~ v0\.([0-9]+) ]] && [ "${BASH_REMATCH[1]}" -lt 28 ]; then
  echo "make kind needs kind 0.28 or later, for Kubernetes 1.33." >&2
  exit 1
fi
if kind get clusters 2>/dev/null | grep -x baton >/dev/null; then
  echo "A kind cluster named baton exists. To start again: kind delete cluster --name baton" >&2
  exit 1
fi

echo "==> Building the images. The first time, this takes several minutes."
for image in operator gateway simulator; do
  docker build --target "$image" --tag "baton-$image:kind" .
done

# The cluster has a kubeconfig of its own, so that no command below can reach another cluster.
mkdir -p "$HOME/.kube"
export KUBECONFIG=$HOME/.kube/baton-kind
kind create cluster --name baton --wait 2m
kind load docker-image --name baton baton-operator:kind baton-gateway:kind baton-simulator:kind

e2e/deploy.sh --set image.tag=kind
echo "To look around: export KUBECONFIG=$KUBECONFIG; kubectl -n baton get baton"
echo "To remove it all: kind delete cluster --name baton"
