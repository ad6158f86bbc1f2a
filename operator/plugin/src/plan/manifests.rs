//! Reads manifests as `kubectl apply -f` does.

use std::{
    collections::HashMap,
    mem,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use serde_json::Value;

use super::{
    admission::{Admission, admit},
    report::ManifestError,
    schema::FieldError,
};
use crate::{input, output::note};

/// The extensions of the files that are read from a folder.
const EXTENSIONS: [&str; 3] = ["yaml", "yml", "json"];

/// The text of one file of manifests.
pub struct ManifestFile {
    pub name: String,
    pub text: String,
}

/// One of Baton's objects, with its defaults filled in.
pub struct Manifest {
    /// The name of the file that holds the object.
    pub file: String,
    pub namespace: String,
    /// What messages call the object, such as `Subnet/finance`.
    pub title: String,
    pub object: Value,
}

/// Baton's objects in some files, and what the API server would refuse in them.
#[derive(Default)]
pub struct ManifestSet {
    /// The objects, in the order in which they first appear.
    pub manifests: Vec<Manifest>,
    pub errors: Vec<ManifestError>,
    /// Each object's index in `manifests`, by namespace and title.
    indices: HashMap<(String, String), usize>,
}

impl ManifestSet {
    /// Parses and checks files. `namespace` is the one that `-n` gives, if any.
    pub fn load(files: &[ManifestFile], namespace: Option<&str>) -> Self {
        let mut set = Self::default();
        for file in files {
            match parse_objects(&file.text) {
                Ok(objects) => {
                    for (index, object) in objects.into_iter().enumerate() {
                        set.add_object(&file.name, index, object, namespace);
                    }
                }
                Err(message) => set.errors.push(ManifestError {
                    file: file.name.clone(),
                    object: String::new(),
                    field: String::new(),
                    message,
                }),
            }
        }
        set
    }

    /// Checks the object at `index` in a file, and adds it unless it is someone else's.
    fn add_object(
        &mut self,
        file: &str,
        index: usize,
        mut object: Value,
        wanted_namespace: Option<&str>,
    ) {
        let title = object_title(&object).unwrap_or_else(|| format!("object {}", index + 1));
        let Admission::Checked(mut errors) = admit(&mut object) else {
            note(format_args!(
                "{file}: {title} is not one of Baton's, and is left out"
            ));
            return;
        };
        let own_namespace = object["metadata"]["namespace"].as_str();
        let namespace = own_namespace.or(wanted_namespace).unwrap_or("default");
        if let Some(wanted) = wanted_namespace
            && wanted != namespace
        {
            let message = format!("is not {wanted}, which -n asks for");
            errors.push(FieldError::new("metadata.namespace", message));
        }
        for FieldError { field, message } in errors {
            self.errors.push(ManifestError {
                file: file.into(),
                object: title.clone(),
                field,
                message,
            });
        }
        self.insert(Manifest {
            file: file.into(),
            namespace: namespace.into(),
            title,
            object,
        });
    }

    /// Adds a manifest. An object that comes again replaces the earlier one, as in a cluster.
    fn insert(&mut self, manifest: Manifest) {
        let key = (manifest.namespace.clone(), manifest.title.clone());
        if let Some(&index) = self.indices.get(&key) {
            let earlier = &mut self.manifests[index];
            note(format_args!(
                "{}: {} replaces the one in {}",
                manifest.file, manifest.title, earlier.file
            ));
            *earlier = manifest;
        } else {
            self.indices.insert(key, self.manifests.len());
            self.manifests.push(manifest);
        }
    }
}

/// An object's kind and name, such as `Subnet/finance`, if it has both.
pub fn object_title(object: &Value) -> Option<String> {
    let kind = object["kind"].as_str()?;
    let name = object["metadata"]["name"].as_str()?;
    Some(format!("{kind}/{name}"))
}

/// Reads files, and the manifests that are directly in folders.
pub fn read_files(arguments: &[PathBuf]) -> Result<Vec<ManifestFile>> {
    let mut paths = Vec::new();
    for path in arguments {
        if path.is_dir() {
            let found = manifests_in_folder(path);
            paths.extend(found.with_context(|| format!("reading {}", path.display()))?);
        } else {
            paths.push(path.clone());
        }
    }
    let mut files = Vec::new();
    for path in paths {
        files.push(ManifestFile {
            name: path.display().to_string(),
            text: input::read(&path, None)?,
        });
    }
    Ok(files)
}

/// Lists a folder's YAML and JSON files in the order of their names.
fn manifests_in_folder(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for entry in folder.read_dir()? {
        let path = entry?.path();
        let extension = path.extension().unwrap_or_default();
        if EXTENSIONS.iter().any(|known| extension == *known) {
            paths.push(path);
        }
    }
    paths.sort();
    Ok(paths)
}

/// Parses a file as JSON or else as YAML, and unpacks the lists among its documents.
fn parse_objects(text: &str) -> Result<Vec<Value>, String> {
    let json_stream = serde_json::Deserializer::from_str(text).into_iter();
    let documents: Vec<Value> = match json_stream.collect() {
        Ok(documents) => documents,
        Err(_) => parse_yaml(text)?,
    };
    let mut objects = Vec::new();
    for mut document in documents {
        let kind = document["kind"].as_str().unwrap_or_default();
        if kind.ends_with("List")
            && let Some(Value::Array(items)) = document.get_mut("items")
        {
            objects.extend(mem::take(items));
        } else if !document.is_null() {
            objects.push(document);
        }
    }
    Ok(objects)
}

/// Parses the documents of a YAML file.
fn parse_yaml(text: &str) -> Result<Vec<Value>, String> {
    let mut options = serde_saphyr::Options::default();
    // kubectl reads YAML 1.1, in which an unquoted IMSI is a number.
    options.legacy_octal_numbers = true;
    options.leading_zero_numbers_as_strings = false;
    options.with_snippet = false;
    // These limits leave room for a whole fleet's UEs in one file.
    if let Some(budget) = &mut options.budget {
        budget.max_documents = 1 << 20;
        budget.max_events = 1 << 26;
        budget.max_nodes = 1 << 25;
        budget.max_total_scalar_bytes = 1 << 29;
    }
    serde_saphyr::from_multiple_with_options(text, options).map_err(|error| {
        const ADVICE_FOR_PROGRAMMERS: &str = ", set DuplicateKeyPolicy in Options if acceptable";
        error.to_string().replace(ADVICE_FOR_PROGRAMMERS, "")
    })
}
