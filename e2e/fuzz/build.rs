//! Builds `headers.c` into a static library, with libFuzzer's counters under cargo-fuzz.

use std::{env, path::PathBuf, process::Command};

fn main() {
    println!("cargo::rerun-if-changed=headers.c");
    println!("cargo::rerun-if-changed=../../dataplane/bpf");
    let out_dir = PathBuf::from(env::var_os("OUT_DIR").expect("Cargo sets it"));

    let mut clang = Command::new(env::var_os("CLANG").unwrap_or("clang".into()));
    clang.args(["-O1", "-fPIC", "-c", "headers.c", "-o"]);
    clang.arg(out_dir.join("headers.o"));
    if env::var_os("CARGO_CFG_FUZZING").is_some() {
        clang.arg("-fsanitize-coverage=inline-8bit-counters,pc-table,trace-cmp");
    }
    assert!(succeeds(clang), "this needs clang, and libbpf's headers");

    let mut ar = Command::new("ar");
    ar.current_dir(&out_dir);
    ar.args(["rcs", "libheaders.a", "headers.o"]);
    assert!(succeeds(ar), "this needs ar");

    println!("cargo::rustc-link-search={}", out_dir.display());
    println!("cargo::rustc-link-lib=static=headers");
}

/// Runs a command. Returns whether it could be started, and ended well.
fn succeeds(mut command: Command) -> bool {
    command.status().is_ok_and(|status| status.success())
}
