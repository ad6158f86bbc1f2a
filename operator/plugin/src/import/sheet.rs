//! A table as a spreadsheet saves it.

use anyhow::{Context, Result};

/// How far down the header may be.
const TITLE_ROWS: usize = 50;

pub struct Sheet {
    /// As written.
    pub header: Vec<String>,
    /// Each with its number in the spreadsheet. None is empty.
    pub rows: Vec<(usize, Vec<String>)>,
}

/// `IMSI No.`, `imsi_no` and `Imsi no` are the same.
pub fn plain(title: &str) -> String {
    title
        .chars()
        .filter(|c| c.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect()
}

impl Sheet {
    /// The header is the row, and the separator the one, that give the most titles with one that `is_key`.
    pub fn parse(text: &str, is_key: impl Fn(&str) -> bool) -> Result<Self> {
        let headers = |separator| {
            let titled = rows(text, separator)
                .take(TITLE_ROWS)
                .filter(|(_, cells)| cells.iter().any(|cell| is_key(&plain(cell))));
            titled.map(move |(number, cells)| {
                (
                    cells.iter().filter(|cell| !cell.is_empty()).count(),
                    std::cmp::Reverse(number),
                    separator,
                    cells,
                )
            })
        };
        let found = [b',', b';', b'\t', b'|']
            .into_iter()
            .flat_map(headers)
            .max();
        let (_, number, separator, header) =
            found.context("no row has a column titled IMSI; name it with --imsi-column")?;
        let below = rows(text, separator).skip_while(|(row, _)| *row <= number.0);
        // Exports of several pages repeat the header.
        let rows = below
            .filter(|(_, cells)| *cells != header && cells.iter().any(|cell| !cell.is_empty()))
            .collect();
        Ok(Self { header, rows })
    }

    /// Why a row's cells cannot be trusted to be in their columns.
    pub fn flaw(&self, cells: &[String]) -> Option<&'static str> {
        let has_imsi = |line: &str| {
            line.split(|c: char| !c.is_ascii_digit())
                .any(|digits| digits.len() >= 12)
        };
        if cells.iter().any(|cell| cell.lines().skip(1).any(has_imsi)) {
            Some("a quote that is not closed has swallowed the rows after it")
        } else if cells
            .iter()
            .skip(self.header.len())
            .any(|cell| !cell.is_empty())
        {
            Some("it has more cells than the header; is a separator missing its quotes?")
        } else {
            None
        }
    }

    pub fn column(&self, is_it: impl Fn(&str) -> bool) -> Result<Option<usize>> {
        let mut found =
            (0..self.header.len()).filter(|column| is_it(&plain(&self.header[*column])));
        match (found.next(), found.next()) {
            (Some(one), Some(other)) => anyhow::bail!(
                "the columns {:?} and {:?} mean the same; rename one",
                self.header[one],
                self.header[other]
            ),
            (found, _) => Ok(found),
        }
    }
}

fn rows(text: &str, separator: u8) -> impl Iterator<Item = (usize, Vec<String>)> {
    let mut builder = csv::ReaderBuilder::new();
    let reader = builder
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    let mut number = 0;
    reader.into_records().flatten().map(move |record| {
        // The reader skips empty lines, which a spreadsheet shows as rows.
        let start = record
            .position()
            .map_or(0, |position| position.byte() as usize);
        number += 1 + text.as_bytes()[start..]
            .iter()
            .take_while(|byte| **byte == b'\n')
            .count();
        (number, record.iter().map(cell).collect())
    })
}

/// Without the wrappings that make a spreadsheet keep digits as text.
fn cell(text: &str) -> String {
    let text = text.trim();
    let quoted = text
        .strip_prefix('=')
        .unwrap_or(text)
        .strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'));
    quoted
        .or(text.strip_prefix('\''))
        .unwrap_or(text)
        .trim()
        .into()
}
