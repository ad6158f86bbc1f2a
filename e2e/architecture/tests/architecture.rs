//! Holds the workspace to the boundaries that docs/architecture.md describes.

use std::{
    collections::BTreeSet,
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Result, ensure};
use baton_architecture::{circles, imports};

/// The root files of the crates whose modules form layers.
const LAYERED_CRATES: [&str; 7] = [
    "crds/src/lib.rs",
    "dataplane/daemon/main.rs",
    "dataplane/src/lib.rs",
    "operator/core/src/lib.rs",
    "operator/plugin/src/lib.rs",
    "operator/service/src/lib.rs",
    "operator/src/lib.rs",
];

/// Crates that a pure core must not depend on.
const IMPURE_CRATES: [&str; 5] = ["clap", "hyper", "kube-client", "tokio", "tonic"];

fn workspace() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

/// Every crate that is linked into a package when it is built alone.
fn dependencies(package: &str) -> Result<BTreeSet<String>> {
    let output = Command::new(env!("CARGO"))
        .current_dir(workspace())
        .args(["tree", "--locked", "--offline", "--edges=normal"])
        .args(["--prefix=none", "--package", package])
        .output()?;
    let errors = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{errors}");
    let tree = String::from_utf8(output.stdout)?;
    let names = tree.lines().filter_map(|line| line.split(' ').next());
    Ok(names.map(String::from).collect())
}

/// The circles in a crate that is made of these files.
fn circles_among(files: &[(&str, &str)]) -> Result<Vec<String>> {
    let folder = tempfile::tempdir()?;
    fs::create_dir(folder.path().join("a"))?;
    for (name, text) in files {
        fs::write(folder.path().join(name), text)?;
    }
    let imports = imports(&folder.path().join("lib.rs"))?;
    Ok(circles(&imports).into_iter().collect())
}

#[test]
fn no_modules_import_each_other_in_a_circle() -> Result<()> {
    let mut found = Vec::new();
    for root in LAYERED_CRATES {
        for circle in circles(&imports(&workspace().join(root))?) {
            found.push(format!("{root}: {circle}"));
        }
    }
    assert!(found.is_empty(), "\n{}\n", found.join("\n"));
    Ok(())
}

#[test]
fn a_circle_between_a_module_and_its_child_is_found() -> Result<()> {
    let found = circles_among(&[
        ("lib.rs", "mod a;"),
        ("a/mod.rs", "mod x; pub use x::X;"),
        ("a/x.rs", "fn f() { super::g() }"),
    ])?;
    assert_eq!(found, ["a -> a::x -> a"]);
    Ok(())
}

#[test]
fn a_circle_through_different_files_of_a_folder_is_found() -> Result<()> {
    let found = circles_among(&[
        ("lib.rs", "mod a; mod b;"),
        ("a/mod.rs", "mod x; mod y;"),
        ("a/x.rs", "use crate::b::B;"),
        ("a/y.rs", "#[cfg(test)] mod tests { use super::*; }"),
        ("b.rs", "use crate::{a::y::Y};"),
    ])?;
    assert_eq!(found, ["a -> b -> a"]);
    Ok(())
}

#[test]
fn the_operators_core_has_no_runtime_flags_or_api_client() -> Result<()> {
    let core = dependencies("baton-operator-core")?;
    let shell = dependencies("baton-operator")?;
    for name in IMPURE_CRATES {
        assert!(!core.contains(name), "the core depends on {name}");
        assert!(shell.contains(name), "the shell does not show {name}");
    }
    Ok(())
}

#[test]
fn the_plugin_depends_on_the_core_and_not_on_the_operator() -> Result<()> {
    let plugin = dependencies("kubectl-baton")?;
    assert!(plugin.contains("baton-operator-core"));
    assert!(!plugin.contains("baton-operator"));
    Ok(())
}
