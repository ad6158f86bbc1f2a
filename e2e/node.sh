#!/usr/bin/env bash
# Runs containerd, kubelet and kube-proxy as one node of the test cluster. This script is the first
# process in the node's new PID, mount, UTS and cgroup namespaces.
# Usage: node.sh NAME ADDRESS LOGS, in the node's configuration folder, with $KUBECONFIG set.
set -euo pipefail
name=$1 address=$2 logs=$3
hostname "$name"
mount --make-rshared /

# The cgroup hierarchies are mounted afresh, so that their roots are this node's own groups.
hierarchies=$(awk '$3 ~ /^cgroup/ && $2 ~ "^/sys/fs/cgroup" { print $2, $3, $4 }' /proc/mounts)
umount --recursive --lazy /sys
mount -t sysfs sysfs /sys
if [[ $hierarchies == "/sys/fs/cgroup cgroup2"* ]]; then
  mount -t cgroup2 cgroup2 /sys/fs/cgroup
  # In cgroup version 2, a group that hands controllers down may hold no process itself.
  mkdir /sys/fs/cgroup/init
  echo 0 >/sys/fs/cgroup/init/cgroup.procs
  sed -E 's/(\w+)/+\1/g' /sys/fs/cgroup/cgroup.controllers >/sys/fs/cgroup/cgroup.subtree_control
else
  mount -t tmpfs tmpfs /sys/fs/cgroup
  while read -r place type options; do
    mkdir "$place"
    mount -t "$type" -o "$options" "$type" "$place"
    for controller in ${options//,/ }; do
      [[ $place != *,* || $place != *$controller* ]] || ln -sfn "$place" "/sys/fs/cgroup/$controller"
    done
  done <<<"$hierarchies"
fi
mount -t tmpfs tmpfs /run
mount -t tmpfs tmpfs /var/lib
mount --bind "$logs" /var/log

# kubelet writes these sysctls, which belong to the whole machine, so it gets copies to write to.
for setting in vm/overcommit_memory vm/panic_on_oom kernel/panic kernel/panic_on_oops kernel/keys/root_max{keys,bytes}; do
  cat "/proc/sys/$setting" >"/run/${setting//\//.}"
  mount --bind "/run/${setting//\//.}" "/proc/sys/$setting"
done

containerd --config containerd.toml &>/var/log/containerd.log &
until [ -S /run/containerd/containerd.sock ]; do kill -0 $! && sleep 0.1 || exit; done
for image in ../images/*.tar; do
  ctr --namespace k8s.io images import "$image"
done
kubelet --config kubelet.json --kubeconfig "$KUBECONFIG" --node-ip "$address" &>/var/log/kubelet.log &
kube-proxy --kubeconfig "$KUBECONFIG" --proxy-mode nftables --oom-score-adj 0 --conntrack-max-per-core 0 \
  --conntrack-tcp-timeout-established 0 --conntrack-tcp-timeout-close-wait 0 &>/var/log/kube-proxy.log &
wait -n
