TARGET := $(or $(CARGO_TARGET_DIR),target)
LAB := $(TARGET)/debug/baton-lab
# A user's PATH, passed through sudo, may lack the folders that hold nft.
export PATH := $(PATH):/usr/sbin:/sbin
SCRIPTS := .ci/run $(wildcard e2e/*.sh e2e/*/*.sh)
C_PROGRAMS := dataplane/bpf/gateway.c dataplane/bpf/layout_values.c e2e/bench/baselines.c
TEST := cargo test --locked --workspace
# Most tests mostly wait, so several share a processor. Those that hold Baton to a deadline do not.
CROWDED := --test-threads=4 --skip in_time
# The tests on other implementations' captures count as ignored unless this folder exists.
export BATON_CAPTURES ?= $(abspath ../shared/captures)
WITH_CAPTURES := $(if $(wildcard $(BATON_CAPTURES)),--include-ignored)
# Those in which the engine matters most. All of them again would take half as long as the rest.
USER_SPACE_SAMPLE := handover:: sleep:: wire:: faults::gateways:: faults::floods:: --skip s11::

.PHONY: help demo check test test-user-space lab lab-down kind bench soak fuzz generate lint build
.PHONY: check-tools lab-tools test-tools
.NOTPARALLEL:

help:
	@sed -n 's/^\([a-z-]*\):.*## \(.*\)/make \1|\2/p' Makefile | awk -F'|' '{ printf "%-15s %s\n", $$1, $$2 }'

demo: lab-tools build ## a phone moves between gateways, in a lab that is then removed
	@$(LAB) demo

check: check-tools lint ## linters, then the tests that need no root
	$(TEST) --exclude baton-e2e -- $(WITH_CAPTURES)
	$(TEST) --test unprivileged

# Kubernetes' programs then spend less time collecting garbage.
test test-user-space: export GOGC = 400

test: test-tools lint build ## linters, then every test
	$(TEST) -- $(CROWDED) $(WITH_CAPTURES)
	$(TEST) --test lab in_time
	BATON_FAST_PATH=disabled $(TEST) --test lab -- $(CROWDED) $(USER_SPACE_SAMPLE)

test-user-space: test-tools build ## every test that starts a lab, with the fast path off
	BATON_FAST_PATH=disabled $(TEST) --test lab --test handover_load --test operating --test rates --test soak -- $(CROWDED) $(WITH_CAPTURES)
	BATON_FAST_PATH=disabled $(TEST) --test lab in_time

lab: lab-tools build ## start the lab and leave it running
	@$(LAB) up

lab-down: ## remove the lab
	@[ -x $(LAB) ] || $(MAKE) --no-print-directory build
	@$(LAB) down

kind: ## the demo on a kind cluster; needs Docker, kind, kubectl and helm
	@e2e/kind.sh

bench: lab-tools build ## every benchmark; BENCH='packets --only NAT' picks some
	@e2e/tools/install.sh bench
	@cargo build --locked --release --workspace --bin baton-gateway --bin baton-operator --bin baton-s11 --bin baton-simulator --bin baton-bench
	@$(TARGET)/release/baton-bench $(BENCH)
	@$(if $(BENCH),true,$(LAB) bench)

soak: lab-tools build ## ten minutes of random faults; SOAK='--seed 7' repeats a run's choices
	@$(LAB) soak $(SOAK)

fuzz: ## fuzz each parser for FUZZ_SECONDS
	@e2e/fuzz/run.sh $(or $(FUZZ_SECONDS),60)

generate: ## write the CRDs and docs/api.md from the Rust types
	cargo run --quiet --locked --bin baton-generate

lint: build
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets --features baton-fuzz/targets -- --deny warnings
	clang-format --dry-run --Werror $(C_PROGRAMS) e2e/fuzz/headers.c dataplane/bpf/*.h
	clang-tidy --quiet $(C_PROGRAMS) -- $$(cat dataplane/bpf/compile_flags.txt) -Werror
	clang-tidy --quiet e2e/fuzz/headers.c -- -Wall -Wextra -Werror
	shellcheck $(SCRIPTS)
	target/lab/python/bin/ruff check --quiet e2e
	target/lab/python/bin/ruff format --quiet --diff e2e/tests
	npm --prefix operator/plugin/web run --silent lint
	$(TARGET)/debug/baton-generate --check

build:
	@echo "==> Building Baton. The first time, this takes a few minutes."
	@cargo build --locked --workspace

check-tools:
	@e2e/tools/install.sh check
	@e2e/tools/build.sh helm
	@e2e/tools/scripting.sh

lab-tools:
	@e2e/tools/install.sh lab
	@e2e/tools/build.sh kube-apiserver kubectl etcd

test-tools:
	@e2e/tools/install.sh test
	@e2e/tools/build.sh kube-apiserver kubectl etcd kubelet kube-controller-manager kube-scheduler kube-proxy helm coredns
	@e2e/tools/scripting.sh
