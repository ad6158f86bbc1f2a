//! Builds `headers.c`, with libFuzzer's counters under cargo-fuzz.

use std::{env, path::PathBuf, process::Command};

fn main() {
    println!("cargo::rerun-if-changed=headers.c\ncargo::rerun-if-changed=../../dataplane/bpf");
    let folder = PathBuf::from(env::var_os("OUT_DIR").expect("Cargo sets it"));
    let mut clang = Command::new(env::var_os("CLANG").unwrap_or("clang".into()));
    clang
        .args(["-O1", "-fPIC", "-c", "headers.c", "-o"])
        .arg(folder.join("headers.o"));
    clang.args(
        env::var_os("CARGO_CFG_FUZZING")
            .map(|_| "-fsanitize-coverage=inline-8bit-counters,pc-table,trace-cmp"),
    );
    assert!(
        clang.status().is_ok_and(|status| status.success()),
        "this needs clang, and libbpf's headers"
    );
    assert!(
        Command::new("ar")
            .current_dir(&folder)
            .args(["rcs", "libheaders.a", "headers.o"])
            .status()
            .is_ok_and(|status| status.success())
    );
    println!(
        "cargo::rustc-link-search={}\ncargo::rustc-link-lib=static=headers",
        folder.display()
    );
}
