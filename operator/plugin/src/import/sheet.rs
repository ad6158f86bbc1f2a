//! Finds the table in a CSV file as a spreadsheet saves it: with any separator, below any titles.

use std::cmp::Reverse;

use anyhow::{Context, Result, bail};

/// How many records at the top of a file are searched for the header.
const MAX_HEADER_DEPTH: usize = 50;
/// The separators that are tried.
const SEPARATORS: [u8; 4] = [b',', b';', b'\t', b'|'];
/// The length from which a run of digits is taken for an IMSI.
const IMSI_LIKE_DIGITS: usize = 12;

/// A table with a header.
pub struct Sheet {
    /// The columns' titles, as they are written.
    pub header: Vec<String>,
    /// The rows below the header that are not empty.
    pub rows: Vec<Row>,
}

/// One row of a table.
pub struct Row {
    /// The row's number as a spreadsheet shows it, from 1.
    pub number: usize,
    pub cells: Vec<String>,
}

/// A row that has an IMSI column when it is split at `separator`, and so may be the header.
struct HeaderCandidate {
    row: Row,
    separator: u8,
}

/// Reduces a title to lower-case letters and digits, so that `IMSI No.` and `imsi_no` are equal.
pub fn normalize_title(title: &str) -> String {
    title
        .chars()
        .filter(|c| c.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect()
}

impl Sheet {
    /// Parses a file whose header has a title that, once normalized, `is_imsi_title`.
    pub fn parse(text: &str, is_imsi_title: impl Fn(&str) -> bool) -> Result<Self> {
        let header = find_header(text, is_imsi_title)
            .context("no row has a column titled IMSI; name it with --imsi-column")?;
        let mut rows = Vec::new();
        for row in read_rows(text, header.separator) {
            let is_below_header = row.number > header.row.number;
            // An export of several pages repeats the header.
            let is_header = row.cells == header.row.cells;
            if is_below_header && !is_header && row.filled_cells() > 0 {
                rows.push(row);
            }
        }
        Ok(Self {
            header: header.row.cells,
            rows,
        })
    }

    /// Checks that a row's cells can be trusted to be in their columns.
    pub fn check_alignment(&self, row: &Row) -> Result<(), &'static str> {
        if row.cells.iter().any(|cell| contains_other_rows(cell)) {
            return Err("a quote that is not closed has swallowed the rows after it");
        }
        let mut extra_cells = row.cells.iter().skip(self.header.len());
        if extra_cells.any(|cell| !cell.is_empty()) {
            return Err("it has more cells than the header; is a separator missing its quotes?");
        }
        Ok(())
    }

    /// Finds the column whose normalized title `matches`. Two such columns are an error.
    pub fn find_column(&self, matches: impl Fn(&str) -> bool) -> Result<Option<usize>> {
        let mut found: Option<usize> = None;
        for (index, title) in self.header.iter().enumerate() {
            if !matches(&normalize_title(title)) {
                continue;
            }
            if let Some(first) = found {
                let first = &self.header[first];
                bail!("the columns {first:?} and {title:?} mean the same; rename one");
            }
            found = Some(index);
        }
        Ok(found)
    }
}

impl Row {
    /// The cell in a column, unless it is missing or empty.
    pub fn cell(&self, column: usize) -> Option<&str> {
        let cell = self.cells.get(column)?;
        if cell.is_empty() { None } else { Some(cell) }
    }

    /// The cell in a column that the sheet may not have.
    pub fn optional_cell(&self, column: Option<usize>) -> Option<&str> {
        self.cell(column?)
    }

    /// Counts the cells that are not empty.
    fn filled_cells(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }
}

/// Picks the header and the separator together: of the rows with an IMSI column, the one that
/// splits into the most titles, and of those the topmost.
fn find_header(text: &str, is_imsi_title: impl Fn(&str) -> bool) -> Option<HeaderCandidate> {
    let mut candidates = Vec::new();
    for separator in SEPARATORS {
        for row in read_rows(text, separator).take(MAX_HEADER_DEPTH) {
            let mut titles = row.cells.iter().map(|cell| normalize_title(cell));
            if titles.any(|title| is_imsi_title(&title)) {
                candidates.push(HeaderCandidate { row, separator });
            }
        }
    }
    candidates
        .into_iter()
        .max_by_key(|HeaderCandidate { row, separator }| {
            (row.filled_cells(), Reverse(row.number), *separator)
        })
}

/// Splits the text into rows, which may differ in length.
fn read_rows(text: &str, separator: u8) -> impl Iterator<Item = Row> {
    let reader = csv::ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    let mut number = 0;
    let records = reader.into_records().filter_map(Result::ok);
    records.map(move |record| {
        // The reader skips empty lines, which a spreadsheet shows as rows. They follow the
        // record's position.
        let start = record.position().map_or(0, |position| position.byte());
        let rest = &text.as_bytes()[start as usize..];
        let empty_lines = rest.iter().take_while(|byte| **byte == b'\n').count();
        number += empty_lines + 1;
        Row {
            number,
            cells: record.iter().map(unwrap_cell).collect(),
        }
    })
}

/// Removes white space, and the wrappings that make a spreadsheet keep digits as text: `="001"`,
/// `"001"` and `'001`.
fn unwrap_cell(text: &str) -> String {
    let text = text.trim();
    let formula = text.strip_prefix('=').unwrap_or(text);
    if let Some(rest) = formula.strip_prefix('"')
        && let Some(quoted) = rest.strip_suffix('"')
    {
        return quoted.trim().into();
    }
    text.strip_prefix('\'').unwrap_or(text).trim().into()
}

/// Whether a cell has something like an IMSI after its first line, which suggests that a quote was
/// left open.
fn contains_other_rows(cell: &str) -> bool {
    cell.lines()
        .skip(1)
        .flat_map(|line| line.split(|c: char| !c.is_ascii_digit()))
        .any(|digits| digits.len() >= IMSI_LIKE_DIGITS)
}
