//! Compiles the fast path. Without a compiler for it, the gateway is built without one, and says so when it runs.

use std::{env, fs, io::ErrorKind, path::PathBuf, process::Command};

fn main() {
    println!("cargo::rerun-if-changed=bpf");
    println!("cargo::rerun-if-env-changed=CLANG");
    let object = PathBuf::from(env::var_os("OUT_DIR").expect("Cargo sets it")).join("gateway.o");
    let mut clang = Command::new(env::var_os("CLANG").unwrap_or("clang".into()));
    clang
        .current_dir("bpf")
        .args(["@compile_flags.txt", "-c", "gateway.c", "-o"])
        .arg(&object);
    match clang.status() {
        Ok(status) => assert!(
            status.success(),
            "clang failed; it needs libbpf's headers (libbpf-dev)"
        ),
        Err(error) if error.kind() == ErrorKind::NotFound => {
            println!("cargo::warning=clang is missing, so the gateway will have no fast path");
            // A path that does not exist counts as changed, so the next build looks again.
            println!("cargo::rerun-if-changed=clang");
            fs::write(&object, []).expect("writing to OUT_DIR");
        }
        Err(error) => panic!("cannot run clang: {error}"),
    }
}
