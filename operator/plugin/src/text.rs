//! Users' files, however they were saved.

use std::{io::Read, path::Path};

use anyhow::{Context, Result};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

const MAX_BYTES: u64 = 256 << 20;

/// `-` is standard input.
pub fn read(path: &Path, encoding: Option<&'static Encoding>) -> Result<String> {
    let mut bytes = Vec::new();
    let read = match path.as_os_str() == "-" {
        true => std::io::stdin().take(MAX_BYTES + 1).read_to_end(&mut bytes),
        false => std::fs::File::open(path)
            .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes)),
    };
    let length = read.with_context(|| format!("reading {}", path.display()))?;
    anyhow::ensure!(
        length as u64 <= MAX_BYTES,
        "{} is larger than 256 MiB",
        path.display()
    );
    let is_workbook = bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0");
    anyhow::ensure!(
        !is_workbook,
        "{} is a workbook or an archive, not text; save a list as CSV",
        path.display()
    );
    Ok(decode(&bytes, encoding))
}

/// Lines end in `\n`, and what is not in the encoding becomes U+FFFD.
pub fn decode(bytes: &[u8], encoding: Option<&'static Encoding>) -> String {
    // A byte-order mark goes before either.
    let evident = match bytes[..] {
        [0, 1..=127, ..] => UTF_16BE,
        [1..=127, 0, ..] => UTF_16LE,
        _ => UTF_8,
    };
    let text = encoding.unwrap_or(evident).decode(bytes).0;
    // Files that were joined may each have had a mark.
    text.replace("\r\n", "\n")
        .replace('\r', "\n")
        .replace("\n\u{feff}", "\n")
}
