//! Reading manifests as kubectl does.

use std::{
    collections::HashMap,
    path::{Path, PathBuf},
    sync::LazyLock,
};

use anyhow::{Context, Result};
use serde_json::Value;

use super::{Error, schema::Schemas};
use crate::{output::note, text};

/// One valid object of Baton's.
pub struct Manifest {
    pub file: String,
    pub namespace: String,
    /// Such as `Subnet/finance`.
    pub title: String,
    pub object: Value,
}

/// In the order given. An object that comes again replaces the earlier one, as it would if applied.
pub fn read(
    files: &[(String, String)],
    wanted: Option<&str>,
    errors: &mut Vec<Error>,
) -> Vec<Manifest> {
    static SCHEMAS: LazyLock<Schemas> =
        LazyLock::new(|| Schemas::load().expect("the CRDs are YAML"));
    let (mut manifests, mut places) = (Vec::<Manifest>::new(), HashMap::new());
    for (file, text) in files {
        let mut complain = |object: &str, field: String, message: String| {
            errors.push(Error {
                file: file.clone(),
                object: object.into(),
                field,
                message,
            });
        };
        let objects = parse(text).map_err(|error| complain("", String::new(), error));
        for (index, mut object) in objects.into_iter().flatten().enumerate() {
            let title = match object["kind"]
                .as_str()
                .zip(object["metadata"]["name"].as_str())
            {
                Some((kind, name)) => format!("{kind}/{name}"),
                None => format!("object {}", index + 1),
            };
            let Some(faults) = SCHEMAS.admit(&mut object) else {
                note(format_args!(
                    "{file}: {title} is not one of Baton's, and is left out"
                ));
                continue;
            };
            faults
                .into_iter()
                .for_each(|(field, message)| complain(&title, field, message));
            let namespace = object["metadata"]["namespace"]
                .as_str()
                .or(wanted)
                .unwrap_or("default")
                .to_owned();
            if let Some(wanted) = wanted.filter(|wanted| *wanted != namespace) {
                complain(
                    &title,
                    "metadata.namespace".into(),
                    format!("is not {wanted}, which -n asks for"),
                );
            }
            let place = *places
                .entry((namespace.clone(), title.clone()))
                .or_insert(manifests.len());
            let manifest = Manifest {
                file: file.clone(),
                namespace,
                title,
                object,
            };
            match manifests.get_mut(place) {
                Some(earlier) => {
                    note(format_args!(
                        "{file}: {} replaces the one in {}",
                        manifest.title, earlier.file
                    ));
                    *earlier = manifest;
                }
                None => manifests.push(manifest),
            }
        }
    }
    manifests
}

/// Each file's name and text.
pub fn open(paths: &[PathBuf]) -> Result<Vec<(String, String)>> {
    let files = paths
        .iter()
        .map(|path| files_in(path))
        .collect::<Result<Vec<_>>>()?
        .concat();
    files
        .iter()
        .map(|file| Ok((file.display().to_string(), text::read(file, None)?)))
        .collect()
}

fn files_in(path: &Path) -> Result<Vec<PathBuf>> {
    if !path.is_dir() {
        return Ok(vec![path.into()]);
    }
    let entries = path
        .read_dir()
        .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut files: Vec<PathBuf> = entries.with_context(|| format!("reading {}", path.display()))?;
    files.retain(|file| {
        file.extension()
            .is_some_and(|ending| ["yaml", "yml", "json"].iter().any(|known| ending == *known))
    });
    files.sort();
    Ok(files)
}

fn parse(text: &str) -> Result<Vec<Value>, String> {
    let as_json = serde_json::Deserializer::from_str(text)
        .into_iter()
        .collect::<Result<Vec<Value>, _>>();
    let documents = as_json.or_else(|_| {
        let mut options = serde_saphyr::Options::default();
        // kubectl reads YAML 1.1, in which an unquoted IMSI is a number.
        (
            options.legacy_octal_numbers,
            options.leading_zero_numbers_as_strings,
        ) = (true, false);
        options.with_snippet = false;
        if let Some(budget) = &mut options.budget {
            (budget.max_documents, budget.max_events, budget.max_nodes) =
                (1 << 20, 1 << 26, 1 << 25);
            budget.max_total_scalar_bytes = 1 << 29;
        }
        serde_saphyr::from_multiple_with_options(text, options).map_err(|error| {
            // That advice is for programmers.
            error
                .to_string()
                .replace(", set DuplicateKeyPolicy in Options if acceptable", "")
        })
    })?;
    let items = |mut document: Value| match document["kind"].as_str() {
        Some(kind) if kind.ends_with("List") && document["items"].is_array() => {
            serde_json::from_value(document["items"].take()).unwrap_or_default()
        }
        _ => vec![document],
    };
    Ok(documents
        .into_iter()
        .filter(|document| !document.is_null())
        .flat_map(items)
        .collect())
}
