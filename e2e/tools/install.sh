#!/usr/bin/env bash
# Checks that this machine can run a make target, and installs the system packages that are missing.
# Usage: install.sh lab|bench|test
set -euo pipefail

refuse() {
  echo "Baton's lab needs $1" >&2
  exit 1
}

[ "$(uname -s)" = Linux ] || refuse "Linux. Elsewhere, try \`make kind\`."
[ "$(id -u)" = 0 ] || refuse "root, to make network namespaces. Try: sudo -E env \"PATH=\$PATH\" make ..."
command -v cargo >/dev/null || refuse "Rust 1.95 or later (https://rustup.rs), with cargo on root's PATH."
[ -c /dev/net/tun ] || refuse "/dev/net/tun."
unshare --net true 2>/dev/null || ! command -v unshare >/dev/null ||
  refuse "to make network namespaces, which is forbidden here. In a container, use --privileged."

# Each entry is a program or a file, then a colon, then the Debian package that provides it.
needs=(cc:build-essential ip:iproute2 nft:nftables nsenter:util-linux ping:iputils-ping)
needs+=(clang:clang /usr/include/bpf/bpf_helpers.h:libbpf-dev)
[ "${1:-}" = lab ] || needs+=(osmo-ggsn:osmo-ggsn ethtool:ethtool)
if [ "${1:-}" = test ]; then
  if ! cargo fmt --version >/dev/null 2>&1 || ! cargo clippy --version >/dev/null 2>&1; then
    rustup component add rustfmt clippy || refuse "rustfmt and clippy."
  fi
  needs+=(git:git tshark:tshark shellcheck:shellcheck containerd:containerd runc:runc iptables:iptables)
  needs+=(curl:curl clang-format:clang-format clang-tidy:clang-tidy bird:bird2)
  needs+=(promtool:prometheus chromium:chromium chromedriver:chromium-driver script:bsdutils npm:npm)
  python3 -c 'import ensurepip' 2>/dev/null || needs+=(/nonexistent:python3-venv)
  needs+=(conntrack:conntrack /usr/lib/cni/ptp:containernetworking-plugins)
fi
missing=()
for need in "${needs[@]}"; do
  command -v "${need%:*}" >/dev/null || [[ $need == /* && -e ${need%:*} ]] || missing+=("${need#*:}")
done
[ ${#missing[@]} -gt 0 ] || exit 0
command -v apt-get >/dev/null || refuse "these packages, as Debian names them: ${missing[*]}"
echo "==> Installing ${missing[*]}"
apt-get update -qq
DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
