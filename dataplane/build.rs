//! Compiles the fast path, and gives `src/layout_check.rs` the C side's layout to check.
//!
//! Without clang, the gateway is built with no fast path, and says so when it runs.

use std::{
    env, fs,
    io::ErrorKind,
    path::{Path, PathBuf},
    process::Command,
};

/// The error of a machine that has no clang.
struct ClangIsMissing;

fn main() {
    println!("cargo::rerun-if-changed=bpf");
    println!("cargo::rerun-if-env-changed=CLANG");
    println!("cargo::rustc-check-cfg=cfg(has_c_layout)");
    let out_dir = PathBuf::from(env::var_os("OUT_DIR").expect("Cargo sets it"));

    if let Err(ClangIsMissing) = compile_fast_path(&out_dir) {
        println!("cargo::warning=clang is missing, so the gateway will have no fast path");
        // A path that does not exist counts as changed, so the next build looks again.
        println!("cargo::rerun-if-changed=clang");
        fs::write(out_dir.join("gateway.o"), []).expect("writing to OUT_DIR");
    }
}

/// Writes the programs to `gateway.o`, and the values of their layout to `c_layout.rs`.
fn compile_fast_path(out_dir: &Path) -> Result<(), ClangIsMissing> {
    run_clang(&["-c", "gateway.c"], &out_dir.join("gateway.o"))?;

    let assembly_path = out_dir.join("layout_values.s");
    run_clang(&["-g0", "-S", "layout_values.c"], &assembly_path)?;
    let assembly = fs::read_to_string(assembly_path).expect("reading from OUT_DIR");
    fs::write(out_dir.join("c_layout.rs"), rust_table(&assembly)).expect("writing to OUT_DIR");
    println!("cargo::rustc-cfg=has_c_layout");
    Ok(())
}

/// Runs clang in `bpf/`, with the fast path's flags.
fn run_clang(arguments: &[&str], output: &Path) -> Result<(), ClangIsMissing> {
    let mut clang = Command::new(env::var_os("CLANG").unwrap_or("clang".into()));
    clang.current_dir("bpf").arg("@compile_flags.txt");
    clang.args(arguments).arg("-o").arg(output);
    match clang.status() {
        Ok(status) if status.success() => Ok(()),
        Ok(_) => panic!("clang failed; it needs libbpf's headers (libbpf-dev)"),
        Err(error) if error.kind() == ErrorKind::NotFound => Err(ClangIsMissing),
        Err(error) => panic!("cannot run clang: {error}"),
    }
}

/// Turns the assembly's lines `.ascii "=> name value"` into a Rust slice of names and values.
fn rust_table(assembly: &str) -> String {
    let mut table = String::from("&[\n");
    for line in assembly.lines() {
        let Some((_, entry)) = line.split_once("\"=> ") else {
            continue;
        };
        let entry = entry.trim_end_matches('"');
        let (name, value) = entry.split_once(' ').expect("a name and a value");
        // Clang prints 64-bit values as signed.
        let value = value.parse::<i128>().expect("a number") as u64;
        table += &format!("    ({name:?}, {value}),\n");
    }
    table + "]\n"
}
