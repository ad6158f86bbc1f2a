#!/usr/bin/env bash
# Lays out an image's files in a folder: a program, the programs that it runs, and their libraries.
# Usage: rootfs.sh FOLDER PROGRAM
set -euo pipefail
root=$1
programs=("$2")
case $2 in
  */baton-operator) programs+=("${2%/*}/baton-s11") ;;
  */baton-gateway) programs+=(nft) ;;
  */baton-simulator) programs+=(ip ping) ;;
esac

umask 022
mkdir -p "$root"/{etc,run,usr/bin,var}
ln -sfn ../run "$root/var/run"
echo 'hosts: files dns' >"$root/etc/nsswitch.conf"
if [[ $2 == */baton-operator && -f /etc/ssl/certs/ca-certificates.crt ]]; then
  install -D -m 644 {,"$root"}/etc/ssl/certs/ca-certificates.crt
fi
for program in "${programs[@]}"; do
  path=$(command -v "$program")
  install --strip "$path" "$root/usr/bin/"
  for library in $(ldd "$path" | grep -o '/[^ ]*'); do
    install -D "$library" "$root$library"
  done
done
