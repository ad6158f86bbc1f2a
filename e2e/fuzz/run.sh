#!/usr/bin/env bash
# Fuzzes each target for $1 seconds. An input that fails is left in findings/, where `make test`
# replays it.
set -euo pipefail
cd "$(dirname "$0")"
command -v cargo-fuzz >/dev/null || cargo install --locked cargo-fuzz
corpus=$(realpath -m ../../target/corpus)
# This test writes each target's starting inputs to the corpus.
BATON_CORPUS=$corpus cargo test --locked --workspace --lib the_seeds

# Compiling with more optimisation would take minutes for each target.
export CARGO_PROFILE_RELEASE_LTO=off CARGO_PROFILE_RELEASE_OPT_LEVEL=1
for target in $(cargo fuzz list --fuzz-dir .); do
  mkdir -p "findings/$target"
  # Sanitizers would need a nightly compiler, and the parsers in Rust have no unsafe code.
  cargo fuzz run --fuzz-dir . --sanitizer none --debug-assertions --features libfuzzer --codegen-units 16 \
    "$target" "$corpus/$target" -- -max_total_time="$1" -timeout=10 -close_fd_mask=2 -artifact_prefix="findings/$target/"
done
