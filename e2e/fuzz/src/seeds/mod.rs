//! Runs each target on the inputs that fuzzing starts from, and on those that it has found.

mod files;
mod packets;
mod traffic;

use std::{env, fs, path::Path};

/// A fuzz target, with its starting inputs.
struct Target {
    /// The name of the target's program, and of its folders of seeds and of findings.
    name: &'static str,
    run: fn(&[u8]),
    seeds: fn() -> Vec<Vec<u8>>,
}

/// Every fuzz target.
const TARGETS: [Target; 8] = [
    Target {
        name: "gtpu",
        run: crate::gtpu,
        seeds: packets::gtpu,
    },
    Target {
        name: "traffic",
        run: crate::traffic,
        seeds: traffic::traffic,
    },
    Target {
        name: "rules",
        run: crate::rules,
        seeds: traffic::rules,
    },
    Target {
        name: "checkpoint",
        run: crate::checkpoint,
        seeds: files::checkpoint,
    },
    Target {
        name: "gtpc",
        run: crate::gtpc,
        seeds: packets::gtpc,
    },
    Target {
        name: "headers",
        run: crate::headers,
        seeds: packets::headers,
    },
    Target {
        name: "manifests",
        run: crate::manifests,
        seeds: files::manifests,
    },
    Target {
        name: "sheet",
        run: crate::sheet,
        seeds: files::sheet,
    },
];

/// If the variable `BATON_CORPUS` names a folder, this test also writes the seeds there, which is
/// how `run.sh` gets them.
#[test]
fn the_seeds_and_every_finding_pass() {
    let corpus = env::var_os("BATON_CORPUS");
    for target in &TARGETS {
        for (index, seed) in (target.seeds)().into_iter().enumerate() {
            (target.run)(&seed);
            if let Some(corpus) = &corpus {
                let folder = Path::new(corpus).join(target.name);
                fs::create_dir_all(&folder).unwrap();
                fs::write(folder.join(format!("seed-{index}")), seed).unwrap();
            }
        }
        replay_findings(target);
    }
}

/// Runs a target on each input that once made it fail.
fn replay_findings(target: &Target) {
    let findings = Path::new(env!("CARGO_MANIFEST_DIR")).join("findings");
    // A target that has never failed has no folder.
    let Ok(entries) = fs::read_dir(findings.join(target.name)) else {
        return;
    };
    for entry in entries {
        let file = entry.unwrap().path();
        println!("{}", file.display());
        (target.run)(&fs::read(file).unwrap());
    }
}
