//! Prints results as Markdown tables.

use std::fmt::Display;

/// Begins a table. `title` heads the first column, which holds the names of the rows.
pub fn print_header(title: &str, columns: impl IntoIterator<Item = impl Display>) {
    let columns = Vec::from_iter(columns);
    println!();
    print_row(title, &columns);
    print_row("---", vec!["---"; columns.len()]);
}

/// Prints one row of the table that was last begun.
pub fn print_row(name: &str, cells: impl IntoIterator<Item = impl Display>) {
    let cells: String = cells.into_iter().map(|cell| format!(" {cell} |")).collect();
    println!("| {name} |{cells}");
}
