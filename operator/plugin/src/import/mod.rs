//! `kubectl baton import`: turns a SIM vendor's list into UserEquipment manifests.
//!
//! `sheet` finds the table in the file, `columns` turns each row into a UE, and `report` prints the
//! UEs. Only the columns that are asked for are copied, so a list's secret keys go nowhere. A bad
//! row is refused with a note, and the other rows are kept.

mod columns;
mod report;
mod sheet;

use std::{collections::HashMap, net::Ipv4Addr, path::PathBuf};

use anyhow::{Context, Result, ensure};
use encoding_rs::Encoding;

use self::{
    columns::{Columns, Defaults, is_imsi_title},
    report::{ImportedUe, UeList},
    sheet::{Row, Sheet},
};
use crate::{
    input,
    names::{check_label, is_object_name},
    output::{comma_list, count, note},
};

/// The arguments of `import`.
#[derive(clap::Args)]
pub struct Flags {
    /// CSV with a column IMSI, and optionally Name, APN and IP; or - for standard input
    file: PathBuf,
    /// For rows with no APN
    #[arg(long, default_value = "internet", value_name = "NAME")]
    data_network: String,
    /// A label for every UE
    #[arg(long, short, value_name = "KEY=VALUE", value_parser = parse_label)]
    label: Vec<(String, String)>,
    /// A column whose cells become labels, with its title in lower case as their key
    #[arg(long, value_name = "TITLE")]
    label_column: Vec<String>,
    /// The column of IMSIs, if it has an unusual title
    #[arg(long, value_name = "TITLE")]
    imsi_column: Option<String>,
    /// Such as windows-1252 [default: UTF-8 or UTF-16]
    #[arg(long, value_parser = parse_encoding)]
    encoding: Option<&'static Encoding>,
}

/// Parses `KEY=VALUE` into a valid label's key and value.
fn parse_label(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = text.split_once('=').ok_or("expected KEY=VALUE")?;
    check_label(key, value)?;
    Ok((key.into(), value.into()))
}

/// Looks an encoding up by one of its names.
fn parse_encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(name.as_bytes())
        .ok_or("expected a name such as windows-1252 or shift_jis")
}

/// Imports the file that the flags name.
pub fn run(flags: Flags, namespace: Option<&str>) -> Result<UeList> {
    let text = input::read(&flags.file, flags.encoding)?;
    import_text(&text, &flags, namespace)
}

/// Imports a file that has been read and decoded.
pub fn import_text(text: &str, flags: &Flags, namespace: Option<&str>) -> Result<UeList> {
    ensure!(
        is_object_name(&flags.data_network),
        "--data-network must be a DataNetwork's name"
    );
    let file = flags.file.display();
    let imsi_column = flags.imsi_column.as_deref();
    let sheet = Sheet::parse(text, |title| is_imsi_title(title, imsi_column))
        .with_context(|| file.to_string())?;
    let columns = Columns::find(&sheet, imsi_column, &flags.label_column)
        .with_context(|| file.to_string())?;
    ensure!(
        !sheet.rows.is_empty(),
        "{file} has no rows below its header"
    );

    let mut importer = Importer {
        sheet: &sheet,
        columns: &columns,
        defaults: Defaults {
            namespace,
            data_network: &flags.data_network,
            labels: flags.label.iter().cloned().collect(),
        },
        owners: HashMap::new(),
    };
    let mut list = UeList::default();
    for row in &sheet.rows {
        match importer.import_row(row) {
            Ok(ue) => list.ues.push(ue),
            Err(why) => {
                note(format_args!("{file}: row {}: {why}", row.number));
                list.refused_rows += 1;
            }
        }
    }
    note_summary(&list, &columns.unused_titles(&sheet));
    Ok(list)
}

/// Notes how many rows were taken and refused, and which columns were not copied.
fn note_summary(list: &UeList, unused_titles: &[&str]) {
    let ues = count(list.ues.len(), "UE");
    let refused = count(list.refused_rows, "row");
    let mut summary = format!("{ues}, {refused} refused.");
    if !unused_titles.is_empty() {
        summary += &format!(" Columns left out: {}.", comma_list(unused_titles));
    }
    note(summary);
}

/// Something that no two UEs may share.
#[derive(PartialEq, Eq, Hash, strum::Display)]
enum Identifier {
    #[strum(to_string = "IMSI {0}")]
    Imsi(String),
    #[strum(to_string = "name {0}")]
    Name(String),
    #[strum(to_string = "address {0}")]
    Address(Ipv4Addr),
}

/// Turns one sheet's rows into UEs that do not conflict.
struct Importer<'a> {
    sheet: &'a Sheet,
    columns: &'a Columns,
    defaults: Defaults<'a>,
    /// The number of the row that has taken each identifier.
    owners: HashMap<Identifier, usize>,
}

impl Importer<'_> {
    /// Makes a UE of a row, or says why the row is refused.
    fn import_row(&mut self, row: &Row) -> Result<ImportedUe, String> {
        self.sheet.check_alignment(row)?;
        let ue = self.columns.read_ue(row, &self.defaults)?;

        let mut identifiers = vec![
            Identifier::Imsi(ue.imsi.clone()),
            Identifier::Name(ue.name.clone()),
        ];
        if let Some(address) = ue.ipv4 {
            identifiers.push(Identifier::Address(address));
        }
        for identifier in &identifiers {
            if let Some(owner) = self.owners.get(identifier) {
                return Err(format!("row {owner} has the {identifier} already"));
            }
        }
        for identifier in identifiers {
            self.owners.insert(identifier, row.number);
        }
        Ok(ue)
    }
}
