//! Reads users' text files, whatever encoding and line ends they were saved with.

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
};

use anyhow::{Context, Result, ensure};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// The size of the largest file that is read.
const MAX_BYTES: u64 = 256 << 20;
/// The first bytes of a ZIP archive, and so of an `.xlsx` or `.ods` workbook.
const ZIP_MAGIC: &[u8] = b"PK\x03\x04";
/// The first bytes of an OLE compound file, and so of an `.xls` workbook.
const OLE_MAGIC: &[u8] = b"\xd0\xcf\x11\xe0";

/// Reads and decodes a text file. The path `-` stands for standard input.
pub fn read(path: &Path, encoding: Option<&'static Encoding>) -> Result<String> {
    let name = path.display();
    let bytes = read_bytes(path).with_context(|| format!("reading {name}"))?;
    ensure!(
        bytes.len() as u64 <= MAX_BYTES,
        "{name} is larger than 256 MiB"
    );
    let is_workbook = bytes.starts_with(ZIP_MAGIC) || bytes.starts_with(OLE_MAGIC);
    ensure!(
        !is_workbook,
        "{name} is a workbook or an archive, not text; save a list as CSV"
    );
    Ok(decode(&bytes, encoding))
}

/// Reads at most one byte more than the limit, which is enough to tell that a file is too large.
fn read_bytes(path: &Path) -> io::Result<Vec<u8>> {
    let source: Box<dyn Read> = if path.as_os_str() == "-" {
        Box::new(io::stdin())
    } else {
        Box::new(File::open(path)?)
    };
    let mut bytes = Vec::new();
    source.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Decodes a file's bytes into text whose lines end in `\n`.
///
/// A byte-order mark decides the encoding. Without one, `encoding` does, and without that, a
/// guess. Bytes that are not valid in the encoding become U+FFFD.
pub fn decode(bytes: &[u8], encoding: Option<&'static Encoding>) -> String {
    let encoding = encoding.unwrap_or_else(|| guess_encoding(bytes));
    let (text, _, _) = encoding.decode(bytes);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    // Files that were concatenated may each have had a byte-order mark.
    text.replace("\n\u{feff}", "\n")
}

/// Tells UTF-16 from UTF-8 by the zero byte that UTF-16 gives an ASCII first character.
fn guess_encoding(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [0, 1..=127, ..] => UTF_16BE,
        [1..=127, 0, ..] => UTF_16LE,
        _ => UTF_8,
    }
}
