#!/usr/bin/env bash
# Checks that this machine can run a make target, and installs the system packages that are missing.
# Usage: install.sh check|lab|bench|test
set -euo pipefail
target=${1:?Name a target: check, lab, bench or test.}

refuse() {
  echo "Baton needs $1" >&2
  exit 1
}

[ "$(uname -s)" = Linux ] || refuse "Linux. Elsewhere, try \`make kind\`."
if [ "$target" != check ]; then
  [ "$(id -u)" = 0 ] || refuse "root, to make network namespaces. Try: sudo -E env \"PATH=\$PATH\" make ..."
  [ -c /dev/net/tun ] || refuse "/dev/net/tun."
  unshare --net true 2>/dev/null || ! command -v unshare >/dev/null ||
    refuse "to make network namespaces, which is forbidden here. In a container, use --privileged."
fi
command -v cargo >/dev/null || refuse "Rust 1.95 or later (https://rustup.rs), with cargo on the PATH."

# Each entry is a program or a file, then a colon, then the Debian package that provides it.
needs=(cc:build-essential clang:clang /usr/include/bpf/bpf_helpers.h:libbpf-dev)
if [ "$target" != check ]; then
  needs+=(ip:iproute2 nft:nftables nsenter:util-linux ping:iputils-ping)
fi
if [ "$target" = bench ] || [ "$target" = test ]; then
  needs+=(osmo-ggsn:osmo-ggsn ethtool:ethtool)
fi
if [ "$target" = check ] || [ "$target" = test ]; then
  if ! cargo fmt --version >/dev/null 2>&1 || ! cargo clippy --version >/dev/null 2>&1; then
    rustup component add rustfmt clippy || refuse "rustfmt and clippy."
  fi
  needs+=(clang-format:clang-format clang-tidy:clang-tidy shellcheck:shellcheck npm:npm)
  needs+=(tshark:tshark promtool:prometheus script:bsdutils)
  python3 -c 'import ensurepip' 2>/dev/null || needs+=(/nonexistent:python3-venv)
fi
if [ "$target" = test ]; then
  needs+=(git:git curl:curl bird:bird2 chromium:chromium chromedriver:chromium-driver)
  needs+=(containerd:containerd runc:runc iptables:iptables conntrack:conntrack)
  needs+=(/usr/lib/cni/ptp:containernetworking-plugins)
fi

missing=()
for need in "${needs[@]}"; do
  command -v "${need%:*}" >/dev/null || [[ $need == /* && -e ${need%:*} ]] || missing+=("${need#*:}")
done
[ ${#missing[@]} -gt 0 ] || exit 0
if [ "$(id -u)" != 0 ] || ! command -v apt-get >/dev/null; then
  refuse "these packages, as Debian names them: ${missing[*]}"
fi
echo "==> Installing ${missing[*]}"
apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
