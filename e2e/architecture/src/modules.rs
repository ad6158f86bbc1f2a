//! Reads which modules of a crate each of its modules names.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
};

use anyhow::{Context, Result};
use syn::{Item, ItemMod, ItemUse, UseTree, visit::Visit};

/// A path from the crate's root, such as `["planner", "rules"]`.
pub type ModulePath = Vec<String>;

/// Each module that has a file, with the other such modules that it names.
pub type Imports = BTreeMap<ModulePath, BTreeSet<ModulePath>>;

/// Modules that may name anything: tests, and the aliases for released names.
const EXEMPT: [&str; 2] = ["tests", "deprecated"];

/// Reads the crate whose root is the file `root`.
///
/// Both `use` declarations and paths in code count, and so does a re-export. A `mod` declaration
/// alone does not.
pub fn imports(root: &Path) -> Result<Imports> {
    let mut paths = BTreeMap::new();
    let folder = root.parent().context("the root has no folder")?;
    read_module(root, folder, Vec::new(), &mut paths)?;

    let mut imports = Imports::new();
    for (module, named) in &paths {
        let mut targets = BTreeSet::new();
        for path in named {
            if let Some(target) = resolve(module, path, &paths)
                && target != *module
            {
                targets.insert(target);
            }
        }
        imports.insert(module.clone(), targets);
    }
    Ok(imports)
}

/// Each module, with the paths that its source spells out.
type WrittenPaths = BTreeMap<ModulePath, Vec<Vec<String>>>;

/// Reads a module's file, and those of its children from `folder`.
fn read_module(
    file: &Path,
    folder: &Path,
    module: ModulePath,
    paths: &mut WrittenPaths,
) -> Result<()> {
    let place = || format!("reading {}", file.display());
    let text = fs::read_to_string(file).with_context(place)?;
    let syntax = syn::parse_file(&text).with_context(place)?;
    for item in &syntax.items {
        let Item::Mod(child) = item else { continue };
        let name = child.ident.to_string();
        if child.content.is_some() || EXEMPT.contains(&name.as_str()) {
            continue;
        }
        let child_folder = folder.join(&name);
        let mut child_file = child_folder.with_extension("rs");
        if !child_file.exists() {
            child_file = child_folder.join("mod.rs");
        }
        let mut child_module = module.clone();
        child_module.push(name);
        read_module(&child_file, &child_folder, child_module, paths)?;
    }
    let mut collector = PathCollector::default();
    collector.visit_file(&syntax);
    paths.insert(module, collector.paths);
    Ok(())
}

/// The module in which a path that is written in `from` ends. Other crates' paths have none.
fn resolve(from: &ModulePath, path: &[String], modules: &WrittenPaths) -> Option<ModulePath> {
    let mut module = from.clone();
    for segment in path {
        match segment.as_str() {
            "crate" => module.clear(),
            "self" => {}
            "super" => {
                module.pop();
            }
            name if EXEMPT.contains(&name) => return None,
            name => {
                module.push(name.to_owned());
                if !modules.contains_key(&module) {
                    module.pop();
                    break;
                }
            }
        }
    }
    Some(module)
}

/// A visitor that gathers every path in a file, outside its tests.
#[derive(Default)]
struct PathCollector {
    paths: Vec<Vec<String>>,
}

impl PathCollector {
    fn add_tree(&mut self, mut prefix: Vec<String>, tree: &UseTree) {
        match tree {
            UseTree::Path(path) => {
                prefix.push(path.ident.to_string());
                return self.add_tree(prefix, &path.tree);
            }
            UseTree::Group(group) => {
                for item in &group.items {
                    self.add_tree(prefix.clone(), item);
                }
                return;
            }
            UseTree::Name(name) => prefix.push(name.ident.to_string()),
            UseTree::Rename(rename) => prefix.push(rename.ident.to_string()),
            UseTree::Glob(_) => {}
        }
        self.paths.push(prefix);
    }
}

impl Visit<'_> for PathCollector {
    fn visit_item_use(&mut self, item: &ItemUse) {
        self.add_tree(Vec::new(), &item.tree);
    }

    fn visit_item_mod(&mut self, item: &ItemMod) {
        if !EXEMPT.iter().any(|name| item.ident == name) {
            syn::visit::visit_item_mod(self, item);
        }
    }

    // `pub(super)` holds a path, and imports nothing.
    fn visit_visibility(&mut self, _: &syn::Visibility) {}

    fn visit_path(&mut self, path: &syn::Path) {
        // A lone name is a variable or something already imported.
        if path.segments.len() > 1 {
            let segments = path.segments.iter().map(|part| part.ident.to_string());
            self.paths.push(segments.collect());
        }
        syn::visit::visit_path(self, path);
    }
}
