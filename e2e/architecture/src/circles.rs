//! Finds modules that import each other.

use std::collections::{BTreeMap, BTreeSet};

use pathfinding::prelude::{bfs_loop, strongly_connected_components};

use crate::modules::{Imports, ModulePath};

/// One circle, such as `a -> b::c -> a`, for each group of modules that depend on each other.
///
/// Files are compared first. Then each folder counts as one module among its siblings, since two
/// folders can depend on each other through different files.
pub fn circles(imports: &Imports) -> BTreeSet<String> {
    let mut found = circles_in(imports);
    found.extend(circles_in(&between_siblings(imports)));
    found
}

/// Restates each import as one between the two siblings that hold its ends.
fn between_siblings(imports: &Imports) -> Imports {
    let mut siblings: Imports = BTreeMap::new();
    for (from, targets) in imports {
        for to in targets {
            // A module and its ancestor never differ.
            if let Some(depth) = from.iter().zip(to).position(|(one, other)| one != other) {
                let targets = siblings.entry(from[..=depth].to_vec()).or_default();
                targets.insert(to[..=depth].to_vec());
            }
        }
    }
    siblings
}

fn circles_in(imports: &Imports) -> BTreeSet<String> {
    let modules: Vec<ModulePath> = imports.keys().cloned().collect();
    let targets = |module: &ModulePath| imports.get(module).cloned().unwrap_or_default();
    let mut found = BTreeSet::new();
    for group in strongly_connected_components(&modules, targets) {
        let first = group.iter().min();
        if let Some(circle) = first.and_then(|first| bfs_loop(first, targets)) {
            let names: Vec<String> = circle.iter().map(name).collect();
            found.insert(names.join(" -> "));
        }
    }
    found
}

fn name(module: &ModulePath) -> String {
    if module.is_empty() {
        return "crate".into();
    }
    module.join("::")
}
