//! The entry points through which the fuzz targets reach the verbs that parse users' files.

use clap::Parser;
use jiff::Timestamp;

use crate::{
    cli::{Cli, Verb},
    import, input,
    output::Report,
    plan::{self, ManifestFile},
};

/// Returns the text that `plan` prints for a file, or `None` if the file is invalid.
pub fn plan_of(bytes: &[u8]) -> Option<String> {
    let file = ManifestFile::parse("file".into(), &input::decode(bytes, None));
    let plan = plan::plan_file(file, Timestamp::UNIX_EPOCH).ok()?;
    if !plan.is_success() {
        return None;
    }
    Some(plan.to_string())
}

/// Returns the manifests that `import` prints for a file, or `None` if it refuses the whole file.
pub fn import_of(bytes: &[u8]) -> Option<String> {
    let Verb::Import(flags) = Cli::parse_from(["", "import", "-"]).verb else {
        return None;
    };
    let text = input::decode(bytes, None);
    let ues = import::import_text(&text, &flags, None).ok()?;
    Some(ues.to_string())
}
