//! Recognises a list's columns by their titles, and reads a UE from a row's cells.
//!
//! The lists of titles here are in the form that [`normalize_title`] gives.

use std::{collections::BTreeMap, net::Ipv4Addr};

use anyhow::{Context, Result};

use super::{
    report::ImportedUe,
    sheet::{Row, Sheet, normalize_title},
};
use crate::{
    names::{check_label, is_object_name},
    output::comma_list,
};

/// The usual titles of the column of IMSIs.
const IMSI_TITLES: &[&str] = &["imsi", "imsi1", "imsino", "imsinumber", "simimsi", "supi"];
/// The usual titles of the column of devices' names.
const NAME_TITLES: &[&str] = &["name", "uename", "devicename"];
/// The usual titles of the column of APNs or DNNs.
const APN_TITLES: &[&str] = &["apn", "apnname", "dnn", "dnnname", "datanetwork"];
/// The usual titles of the column of static addresses.
const ADDRESS_TITLES: &[&str] = &[
    "ip",
    "ipaddr",
    "ipaddress",
    "ipv4",
    "ipv4address",
    "staticip",
    "staticipaddress",
    "staticipv4",
    "fixedip",
];

/// The fewest digits of an IMSI that the API accepts.
const MIN_IMSI_DIGITS: usize = 6;
/// The most digits that an IMSI has (TS 23.003, 2.2).
const MAX_IMSI_DIGITS: usize = 15;
/// The lowest multicast address. No address from here up is a host's.
const FIRST_MULTICAST: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 0);

/// What a UE gets from the command line, where its row does not say otherwise.
pub struct Defaults<'a> {
    pub namespace: Option<&'a str>,
    pub data_network: &'a str,
    pub labels: BTreeMap<String, String>,
}

/// The indices of the columns that are imported.
pub struct Columns {
    imsi: usize,
    name: Option<usize>,
    apn: Option<usize>,
    address: Option<usize>,
    labels: Vec<LabelColumn>,
}

/// A column whose cells become the values of a label.
struct LabelColumn {
    key: String,
    index: usize,
}

/// Whether a normalized title is that of the IMSIs: the one that the user gave, or a usual one.
pub fn is_imsi_title(title: &str, custom_title: Option<&str>) -> bool {
    match custom_title {
        Some(custom_title) => normalize_title(custom_title) == title,
        None => IMSI_TITLES.contains(&title),
    }
}

impl Columns {
    /// Finds the columns in a sheet's header. Those of the IMSI and of the labels must be there.
    pub fn find(sheet: &Sheet, imsi_title: Option<&str>, label_titles: &[String]) -> Result<Self> {
        let imsi = sheet.find_column(|title| is_imsi_title(title, imsi_title))?;
        Ok(Self {
            imsi: imsi.context("no column is titled IMSI")?,
            name: sheet.find_column(|title| NAME_TITLES.contains(&title))?,
            apn: sheet.find_column(|title| APN_TITLES.contains(&title))?,
            address: sheet.find_column(|title| ADDRESS_TITLES.contains(&title))?,
            labels: label_titles
                .iter()
                .map(|title| LabelColumn::find(sheet, title))
                .collect::<Result<_>>()?,
        })
    }

    /// The titles of the columns that are not imported.
    pub fn unused_titles<'a>(&self, sheet: &'a Sheet) -> Vec<&'a str> {
        let mut titles = Vec::new();
        for (index, title) in sheet.header.iter().enumerate() {
            if !self.is_used(index) && !title.is_empty() {
                titles.push(title.as_str());
            }
        }
        titles
    }

    /// Whether a column is imported.
    fn is_used(&self, index: usize) -> bool {
        self.imsi == index
            || [self.name, self.apn, self.address].contains(&Some(index))
            || self.labels.iter().any(|label| label.index == index)
    }

    /// Reads a UE from a row, or says what is wrong with the row.
    pub fn read_ue(&self, row: &Row, defaults: &Defaults) -> Result<ImportedUe, String> {
        for (index, cell) in row.cells.iter().enumerate() {
            if self.is_used(index) && cell.contains(char::REPLACEMENT_CHARACTER) {
                return Err("it is not in UTF-8; name the file's code page with --encoding".into());
            }
        }
        let imsi = parse_imsi(row.cell(self.imsi).ok_or("it has no IMSI")?)?;
        let name = match row.optional_cell(self.name) {
            Some(cell) => to_object_name(cell)?,
            None => format!("imsi-{imsi}"),
        };
        let data_network = match row.optional_cell(self.apn) {
            Some(cell) => to_data_network_name(cell)?,
            None => defaults.data_network.to_owned(),
        };
        let ipv4 = match row.optional_cell(self.address) {
            Some(cell) => Some(parse_host_address(cell)?),
            None => None,
        };
        let mut labels = defaults.labels.clone();
        for LabelColumn { key, index } in &self.labels {
            if let Some(value) = row.cell(*index) {
                check_label(key, value).map_err(|rule| format!("{key}={value}: {rule}"))?;
                labels.insert(key.clone(), value.into());
            }
        }
        Ok(ImportedUe {
            name,
            namespace: defaults.namespace.map(String::from),
            labels,
            imsi,
            data_network,
            ipv4,
        })
    }
}

impl LabelColumn {
    /// Finds the column that `--label-column` names.
    fn find(sheet: &Sheet, title: &str) -> Result<Self> {
        let normalized = normalize_title(title);
        let index = sheet.find_column(|found| found == normalized)?;
        let index = index.with_context(|| {
            let titles = comma_list(&sheet.header);
            format!("there is no column {title:?} among {titles}")
        })?;
        Ok(Self {
            key: title.to_lowercase().replace(' ', "-"),
            index,
        })
    }
}

/// Reads the digits of an IMSI or of a SUPI such as `imsi-001010000000001`.
///
/// A spreadsheet that takes an IMSI for a number rounds it or drops its leading zeros, so signs of
/// either are errors.
fn parse_imsi(cell: &str) -> Result<String, String> {
    const REMEDY: &str = "open the vendor's file again with the column as text";
    let digits = cell.strip_prefix("imsi-").unwrap_or(cell);
    let digits = digits.replace(char::is_whitespace, "");
    if !looks_like_number(&digits) {
        return Err(format!("{cell:?} is not an IMSI, which is 6 to 15 digits"));
    }
    if digits.contains(|c: char| !c.is_ascii_digit()) {
        return Err(format!(
            "a spreadsheet has turned the IMSI into the number {cell}, \
             which may have lost digits; {REMEDY}"
        ));
    }
    // No country's MCC begins with 1, but the test MCC 001 does once its zeros are gone.
    let length = digits.len();
    if length < MAX_IMSI_DIGITS && digits.starts_with('1') {
        return Err(format!(
            "the IMSI {cell} has lost its leading zeros; {REMEDY}"
        ));
    }
    if !(MIN_IMSI_DIGITS..=MAX_IMSI_DIGITS).contains(&length) {
        return Err(format!(
            "{cell} has {length} digits, and an IMSI has 6 to 15"
        ));
    }
    Ok(digits)
}

/// Whether text is a number as a spreadsheet might write it, such as `2,62019E+14`.
fn looks_like_number(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_digit())
        && text
            .chars()
            .all(|c| c.is_ascii_digit() || ".,'eE+".contains(c))
}

/// Turns a device's name into an object's name: `Tür Sensor_7` becomes `tur-sensor-7`.
fn to_object_name(cell: &str) -> Result<String, String> {
    let ascii = deunicode::deunicode(cell).to_lowercase();
    let words: Vec<&str> = ascii
        .split(|c: char| c != '.' && !c.is_alphanumeric())
        .filter(|word| !word.is_empty())
        .collect();
    let joined = words.join("-").replace(".-", "-");
    let name = joined.trim_matches('.');
    if !is_object_name(name) {
        return Err(format!(
            "{cell:?} cannot become an object's name, which has only a to z, digits, '-' and '.'"
        ));
    }
    Ok(name.into())
}

/// Turns an APN, in which case does not matter, into a DataNetwork's name.
fn to_data_network_name(apn: &str) -> Result<String, String> {
    let name = apn.to_lowercase();
    if !is_object_name(&name) {
        return Err(format!("the APN {name:?} cannot be a DataNetwork's name"));
    }
    Ok(name)
}

/// Reads a static address, which must be a unicast IPv4 one.
fn parse_host_address(cell: &str) -> Result<Ipv4Addr, String> {
    match cell.parse::<Ipv4Addr>() {
        Ok(address) if !address.is_unspecified() && address < FIRST_MULTICAST => Ok(address),
        _ => Err(format!("{cell:?} is not one host's IPv4 address")),
    }
}
