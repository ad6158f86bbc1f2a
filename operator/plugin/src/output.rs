//! Prints reports and notes, and formats their text. Colour goes only to a terminal.

use std::{
    fmt::{self, Display},
    io::{self, ErrorKind, Write},
    process::ExitCode,
    time::Duration,
};

use anstyle::{AnsiColor, Style};
use anyhow::Result;
use serde::Serialize;

/// The spaces between two columns of a table.
const COLUMN_GAP: usize = 2;

/// The format in which a report is printed.
#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    Text,
    Json,
    Yaml,
}

/// The result of a verb. `Display` gives its text form, and `Serialize` its JSON and YAML forms.
pub trait Report: Serialize + Display {
    /// Whether the exit code is 0 rather than 1.
    fn is_success(&self) -> bool;
}

impl Format {
    /// Prints a report to standard output, and returns its exit code.
    pub fn print(self, report: &impl Report) -> Result<ExitCode> {
        let text = match self {
            Self::Text => report.to_string(),
            Self::Json => serde_json::to_string_pretty(report)? + "\n",
            Self::Yaml => serde_saphyr::to_string(&serde_json::to_value(report)?)?,
        };
        ignore_broken_pipe(write_stdout(&text))?;
        if report.is_success() {
            Ok(ExitCode::SUCCESS)
        } else {
            Ok(ExitCode::FAILURE)
        }
    }
}

/// Writes text to standard output, without its colours unless that is a terminal.
pub fn write_stdout(text: &str) -> Result<()> {
    let mut stdout = anstream::stdout().lock();
    stdout.write_all(text.as_bytes())?;
    stdout.flush()?;
    Ok(())
}

/// Writes a line of progress, a warning or an error to standard error.
pub fn note(text: impl Display) {
    let _ = writeln!(io::stderr(), "{}", sanitize(&text.to_string()));
}

/// Notes a step of a long operation, after the time that the operation has taken so far.
pub fn note_progress(elapsed: Duration, step: &str) {
    note(format_args!("{:>8}  {step}", format_duration(elapsed)));
}

/// Whether an error means that the reader of a pipe has gone, as `head` does.
pub fn is_broken_pipe(error: &anyhow::Error) -> bool {
    error
        .downcast_ref::<io::Error>()
        .is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
}

/// Turns a broken pipe into success, and leaves any other result as it is.
pub fn ignore_broken_pipe(result: Result<()>) -> Result<()> {
    match result {
        Err(error) if is_broken_pipe(&error) => Ok(()),
        result => result,
    }
}

/// Replaces control characters, so that text from objects and files cannot steer the terminal.
pub fn sanitize(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n', "\u{fffd}")
}

/// Sanitizes text, and wraps it in a style's escape codes.
fn styled(style: Style, text: impl Display) -> String {
    format!("{style}{}{style:#}", sanitize(&text.to_string()))
}

/// Styles a name or a title.
pub fn bold(text: impl Display) -> String {
    styled(Style::new().bold(), text)
}

/// Styles a detail.
pub fn dim(text: impl Display) -> String {
    styled(Style::new().dimmed(), text)
}

/// Styles good news.
pub fn green(text: impl Display) -> String {
    styled(AnsiColor::Green.on_default(), text)
}

/// Styles bad news.
pub fn red(text: impl Display) -> String {
    styled(AnsiColor::Red.on_default(), text)
}

/// Styles a warning.
pub fn yellow(text: impl Display) -> String {
    styled(AnsiColor::Yellow.on_default(), text)
}

/// Colours good news green, and bad news red.
pub fn green_or_red(is_good: bool, text: impl Display) -> String {
    if is_good { green(text) } else { red(text) }
}

/// Joins items with commas.
pub fn comma_list(items: impl IntoIterator<Item = impl Display>) -> String {
    let items: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    items.join(", ")
}

/// Writes a number with its noun, such as `1 packet` or `2 packets`.
pub fn count(number: impl TryInto<u64>, noun: &str) -> String {
    match number.try_into().unwrap_or(u64::MAX) {
        1 => format!("1 {noun}"),
        number => format!("{number} {noun}s"),
    }
}

/// Writes a duration in milliseconds if it is under a second, and otherwise in seconds.
pub fn format_duration(duration: Duration) -> String {
    if duration < Duration::from_secs(1) {
        format!("{} ms", duration.as_millis())
    } else {
        format!("{:.1} s", duration.as_secs_f64())
    }
}

/// Text in `N` columns, each as wide as its widest cell.
pub struct Table<const N: usize> {
    /// What each line begins with.
    indent: &'static str,
    rows: Vec<[String; N]>,
}

impl<const N: usize> Table<N> {
    pub fn new() -> Self {
        Self {
            indent: "",
            rows: Vec::new(),
        }
    }

    /// A table whose lines are indented by two spaces.
    pub fn indented() -> Self {
        Self {
            indent: "  ",
            rows: Vec::new(),
        }
    }

    /// A table whose first row holds these titles, in bold.
    pub fn with_header(titles: [&str; N]) -> Self {
        let mut table = Self::new();
        table.push(titles.map(bold));
        table
    }

    /// Adds a row.
    pub fn push(&mut self, row: [String; N]) {
        self.rows.push(row);
    }

    /// Adds a row that fills only the first columns.
    pub fn push_partial(&mut self, cells: impl IntoIterator<Item = String>) {
        let mut cells = cells.into_iter();
        self.push(std::array::from_fn(|_| cells.next().unwrap_or_default()));
    }
}

impl<const N: usize> Display for Table<N> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let mut widths = [0; N];
        for row in &self.rows {
            for (width, cell) in widths.iter_mut().zip(row) {
                *width = visible_width(cell).max(*width);
            }
        }
        for row in &self.rows {
            let mut line = String::new();
            for (cell, width) in row.iter().zip(widths) {
                line += cell;
                line += &" ".repeat(width - visible_width(cell) + COLUMN_GAP);
            }
            writeln!(f, "{}{}", self.indent, line.trim_end())?;
        }
        Ok(())
    }
}

/// Counts a cell's characters, without its escape codes.
fn visible_width(cell: &str) -> usize {
    let plain = anstream::adapter::strip_str(cell).to_string();
    plain.chars().count()
}
