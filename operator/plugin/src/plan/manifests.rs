//! Reads manifests as `kubectl apply -f` does.

use std::{
    collections::{BTreeSet, HashMap},
    mem,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use serde_json::Value;

use super::{
    admission::{Admission, admit},
    apply::applied_over,
    finding::Finding,
    live::LiveCluster,
    schema::FieldError,
};
use crate::{
    input,
    kind::{API_VERSION, object_title},
    names::is_namespace_name,
    output::note,
};

/// The extensions of the files that are read from a folder.
const EXTENSIONS: [&str; 3] = ["yaml", "yml", "json"];

/// One file of manifests.
pub struct ManifestFile {
    name: String,
    /// The file's objects, or why it cannot be parsed.
    objects: Result<Vec<Value>, String>,
}

impl ManifestFile {
    /// Parses the text of the file that has this name.
    pub fn parse(name: String, text: &str) -> Self {
        Self {
            name,
            objects: parse_objects(text),
        }
    }
}

/// What decides each object's namespace.
pub struct NamespaceChoice {
    /// The namespace that `-n` gives, which all objects must then be in.
    required: Option<String>,
    /// The namespace of an object that names none.
    pub fallback: String,
}

impl NamespaceChoice {
    pub fn new(required: Option<String>) -> Self {
        Self {
            fallback: required.clone().unwrap_or_else(|| "default".into()),
            required,
        }
    }

    /// The namespaces to which Baton's objects in some files could be applied.
    pub fn used_in(&self, files: &[ManifestFile]) -> BTreeSet<String> {
        let mut used = BTreeSet::new();
        for file in files {
            for object in file.objects.as_deref().unwrap_or_default() {
                let namespace = self.of(object);
                if object["apiVersion"] == API_VERSION
                    && is_namespace_name(namespace)
                    && self.check(namespace).is_ok()
                {
                    used.insert(namespace.into());
                }
            }
        }
        used
    }

    /// The namespace that an object is meant for.
    fn of<'a>(&'a self, object: &'a Value) -> &'a str {
        let own = object["metadata"]["namespace"].as_str();
        own.unwrap_or(&self.fallback)
    }

    /// Checks that an object may be in a namespace.
    fn check(&self, namespace: &str) -> Result<(), FieldError> {
        match &self.required {
            Some(required) if required != namespace => {
                let message = format!("is not {required}, which -n asks for");
                Err(FieldError::new("metadata.namespace", message))
            }
            _ => Ok(()),
        }
    }
}

/// One of Baton's objects as the API server would store it, with its defaults filled in.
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
    pub errors: Vec<Finding>,
    /// Each object's index in `manifests`, by namespace and title.
    indices: HashMap<(String, String), usize>,
}

impl ManifestSet {
    /// Applies the files' objects over those in `live`, and checks the results.
    pub fn load(
        files: Vec<ManifestFile>,
        namespaces: &NamespaceChoice,
        live: &LiveCluster,
    ) -> Self {
        let mut set = Self::default();
        for file in files {
            match file.objects {
                Ok(objects) => {
                    for (index, object) in objects.into_iter().enumerate() {
                        set.add_object(&file.name, index, object, namespaces, live);
                    }
                }
                Err(message) => set.errors.push(Finding {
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
        namespaces: &NamespaceChoice,
        live: &LiveCluster,
    ) {
        let title = object_title(&object).unwrap_or_else(|| format!("object {}", index + 1));
        let namespace = namespaces.of(&object).to_owned();
        if object["apiVersion"] == API_VERSION
            && let Some(stored) = live.get(&namespace, &title)
        {
            object = applied_over(stored, &object);
        }
        let Admission::Checked(mut errors) = admit(&mut object) else {
            note(format_args!(
                "{file}: {title} is not one of Baton's, and is left out"
            ));
            return;
        };
        errors.extend(namespaces.check(&namespace).err());
        if errors.is_empty() {
            live.restore_server_fields(&namespace, &title, &mut object);
        }
        for FieldError { field, message } in errors {
            self.errors.push(Finding {
                file: file.into(),
                object: title.clone(),
                field,
                message,
            });
        }
        self.insert(Manifest {
            file: file.into(),
            namespace,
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
        let text = input::read(&path, None)?;
        files.push(ManifestFile::parse(path.display().to_string(), &text));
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
