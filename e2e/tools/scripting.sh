#!/usr/bin/env bash
# Installs what the tests need from PyPI and npm: scapy, which plays an MME, and the linters for
# Python and for the plugin's web page.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
cache=${BATON_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/baton}

python=$cache/python-$(sha256sum <"$here/requirements.txt" | cut -c1-12)
if [ ! -e "$python/complete" ]; then
  echo "==> Installing scapy and ruff into $python"
  python3 -m venv --clear "$python"
  "$python/bin/pip" install --quiet --disable-pip-version-check -r "$here/requirements.txt"
  touch "$python/complete"
fi
mkdir -p "$here/../../target/lab"
ln -sfn "$python" "$here/../../target/lab/python"

cd "$here/../../operator/plugin/web"
[ node_modules/.package-lock.json -nt package-lock.json ] || npm ci --silent --ignore-scripts --no-audit --no-fund
