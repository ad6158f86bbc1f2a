#!/usr/bin/env bash
# Links the named Kubernetes programs into target/lab/bin, building those that are missing.
# Copies in $KUBEBUILDER_ASSETS are used as they are. Builds are cached outside target/.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
bin=$here/../../target/lab/bin
cache=${BATON_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/baton}
mkdir -p "$bin"

for name in "$@"; do
  flags="-s -w"
  case $name in
    etcd) module=etcd package=go.etcd.io/etcd/server/v3 ;;
    helm) module=helm package=helm.sh/helm/v4/cmd/helm ;;
    coredns) module=coredns package=github.com/coredns/coredns ;;
    *)
      module=kubernetes package=k8s.io/kubernetes/cmd/$name
      version=$(grep -oE 'k8s.io/kubernetes v[0-9.]+' "$here/$module/go.mod" | cut -d' ' -f2)
      stamp="-X k8s.io/component-base/version"
      flags+=" $stamp.gitVersion=$version $stamp.gitMajor=1 $stamp.gitMinor=$(cut -d. -f2 <<<"$version")"
      ;;
  esac
  program=$cache/$module-$(sha256sum <"$here/$module/go.mod" | cut -c1-12)/$name
  if [ -n "${KUBEBUILDER_ASSETS:-}" ] && [ -x "$KUBEBUILDER_ASSETS/$name" ]; then
    program=$(realpath "$KUBEBUILDER_ASSETS/$name")
    if [ "$name" = kube-apiserver ] && [[ $("$program" --version) =~ v1\.([0-9]+) ]] && [ "${BASH_REMATCH[1]}" -lt 33 ]; then
      echo "Baton needs Kubernetes 1.33 or later, and \$KUBEBUILDER_ASSETS holds an older one. Unset it to build one." >&2
      exit 1
    fi
  elif [ ! -x "$program" ]; then
    # From 1.21 on, Go fetches the toolchain that a module asks for.
    if ! [[ $(go version 2>/dev/null) =~ go1\.([0-9]+) ]] || [ "${BASH_REMATCH[1]}" -lt 21 ]; then
      echo "Baton needs Go 1.26 to build $name (https://go.dev/dl), or a copy of $name in the folder \$KUBEBUILDER_ASSETS." >&2
      exit 1
    fi
    echo "==> Building $name from source. This takes up to five minutes, once; it is kept in $cache."
    CGO_ENABLED=0 go build -C "$here/$module" -buildvcs=false -ldflags "$flags" -o "$program.partial" "$package"
    mv "$program.partial" "$program"
  fi
  ln -sfn "$program" "$bin/$name"
done
