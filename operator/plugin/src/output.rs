//! Printing. Colour goes only to a terminal.

use std::{
    fmt::{self, Display},
    io::{ErrorKind, Write},
    time::Duration,
};

use anstyle::{AnsiColor, Style};
use anyhow::Result;
use serde::Serialize;

pub const GOOD: Style = AnsiColor::Green.on_default();
pub const BAD: Style = AnsiColor::Red.on_default();
pub const STRONG: Style = Style::new().bold();
pub const FAINT: Style = Style::new().dimmed();

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    Text,
    Json,
    Yaml,
}

/// What a verb has found.
pub trait Report: Serialize + Display {
    /// Decides the exit code.
    fn is_yes(&self) -> bool;
}

impl Format {
    pub fn print(self, report: impl Report) -> Result<bool> {
        let printed = emit(&match self {
            Self::Text => report.to_string(),
            Self::Json => serde_json::to_string_pretty(&report)? + "\n",
            Self::Yaml => serde_saphyr::to_string(&serde_json::to_value(&report)?)?,
        });
        printed
            .or_else(|error| {
                if is_unread(&error) {
                    Ok(())
                } else {
                    Err(error)
                }
            })
            .map(|()| report.is_yes())
    }
}

pub fn emit(text: &str) -> Result<()> {
    let mut stream = anstream::stdout().lock();
    Ok(stream
        .write_all(text.as_bytes())
        .and_then(|()| stream.flush())?)
}

/// Progress and complaints go to standard error.
pub fn note(text: impl Display) {
    let _ = writeln!(std::io::stderr(), "{}", tame(&text.to_string()));
}

/// Whether the reader of a pipe has gone, as `head` does.
pub fn is_unread(error: &anyhow::Error) -> bool {
    error
        .downcast_ref::<std::io::Error>()
        .is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
}

/// Text from objects and files must not steer the terminal.
pub fn tame(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n', "\u{fffd}")
}

pub fn paint(style: Style, text: impl Display) -> String {
    format!("{style}{}{style:#}", tame(&text.to_string()))
}

pub fn judge(is_good: bool, text: impl Display) -> String {
    paint(if is_good { GOOD } else { BAD }, text)
}

pub fn list(items: impl IntoIterator<Item = impl Display>) -> String {
    Vec::from_iter(items.into_iter().map(|item| item.to_string())).join(", ")
}

pub fn count(number: impl TryInto<u64>, noun: &str) -> String {
    match number.try_into().unwrap_or(u64::MAX) {
        1 => format!("1 {noun}"),
        number => format!("{number} {noun}s"),
    }
}

pub fn time(took: Duration) -> String {
    match took.as_millis() {
        milliseconds @ ..1000 => format!("{milliseconds} ms"),
        _ => format!("{:.1} s", took.as_secs_f64()),
    }
}

/// As the API spells it.
pub fn word(value: impl Serialize) -> String {
    serde_json::to_value(value)
        .ok()
        .and_then(|value| Some(value.as_str()?.into()))
        .unwrap_or_default()
}

/// Rows in columns, each line after `indent`.
pub fn table<const N: usize>(
    f: &mut fmt::Formatter,
    indent: &str,
    rows: impl IntoIterator<Item = [String; N]>,
) -> fmt::Result {
    let width = |cell: &String| {
        anstream::adapter::strip_str(cell)
            .to_string()
            .chars()
            .count()
    };
    let rows = Vec::from_iter(rows);
    let widths: [_; N] = std::array::from_fn(|column| {
        rows.iter()
            .map(|row| width(&row[column]))
            .max()
            .unwrap_or(0)
    });
    rows.iter().try_for_each(|row| {
        let cells = row
            .iter()
            .zip(widths)
            .map(|(cell, full)| format!("{cell}{}", " ".repeat(full - width(cell) + 2)));
        writeln!(f, "{indent}{}", String::from_iter(cells).trim_end())
    })
}

pub fn heading<const N: usize>(titles: [&str; N]) -> [[String; N]; 1] {
    [titles.map(|title| paint(STRONG, title))]
}
