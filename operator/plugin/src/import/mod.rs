//! `kubectl baton import`. It copies only the columns that it is asked to, so a list's keys go nowhere.

mod sheet;

use std::{
    collections::{BTreeMap, HashMap},
    fmt,
    net::Ipv4Addr,
    path::PathBuf,
};

use anyhow::{Context, Result, ensure};
use encoding_rs::Encoding;
use serde::Serialize;
use serde_json::{Value, json};
use sheet::{Sheet, plain};

use crate::{
    cluster::is_name,
    output::{Report, count, list, note},
    plan::label_fault,
    text,
};

const IMSI: [&str; 6] = ["imsi", "imsi1", "imsino", "imsinumber", "simimsi", "supi"];
const NAME: [&str; 3] = ["name", "uename", "devicename"];
const NETWORK: [&str; 5] = ["apn", "apnname", "dnn", "dnnname", "datanetwork"];
const ADDRESS: [&str; 9] = [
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

#[derive(clap::Args)]
pub struct Flags {
    /// CSV with a column IMSI, and optionally Name, APN and IP; or - for standard input
    file: PathBuf,
    /// For rows with no APN
    #[arg(long, default_value = "internet", value_name = "NAME")]
    data_network: String,
    /// A label for every UE
    #[arg(long, short, value_name = "KEY=VALUE", value_parser = label)]
    label: Vec<(String, String)>,
    /// A column whose cells become labels, with its title in lower case as their key
    #[arg(long, value_name = "TITLE")]
    label_column: Vec<String>,
    /// The column of IMSIs, if it has an unusual title
    #[arg(long, value_name = "TITLE")]
    imsi_column: Option<String>,
    /// Such as windows-1252 [default: UTF-8 or UTF-16]
    #[arg(long, value_parser = encoding)]
    encoding: Option<&'static Encoding>,
}

fn label(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = text.split_once('=').ok_or("expected KEY=VALUE")?;
    label_fault(key, value).map_or(Ok((key.into(), value.into())), Err)
}

fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or("expected a name such as windows-1252 or shift_jis")
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct List {
    api_version: &'static str,
    kind: &'static str,
    items: Vec<Value>,
    #[serde(skip)]
    refused: usize,
}

struct Columns {
    imsi: usize,
    name: Option<usize>,
    network: Option<usize>,
    address: Option<usize>,
    labels: Vec<(String, usize)>,
}

pub fn run(flags: Flags, namespace: Option<&str>) -> Result<List> {
    of(&text::read(&flags.file, flags.encoding)?, &flags, namespace)
}

pub fn of(text: &str, flags: &Flags, namespace: Option<&str>) -> Result<List> {
    ensure!(
        is_name(&flags.data_network),
        "--data-network must be a DataNetwork's name"
    );
    let file = flags.file.display();
    let is_imsi = |title: &str| {
        flags
            .imsi_column
            .as_ref()
            .map_or(IMSI.contains(&title), |own| plain(own) == title)
    };
    let sheet = Sheet::parse(text, is_imsi).with_context(|| file.to_string())?;
    let columns =
        Columns::find(&sheet, is_imsi, &flags.label_column).with_context(|| file.to_string())?;

    let (mut items, mut owners) = (Vec::new(), HashMap::new());
    for (number, cells) in &sheet.rows {
        let made = sheet
            .flaw(cells)
            .map_or(Ok(()), |flaw| Err(flaw.to_owned()));
        let made =
            made.and_then(|()| columns.manifest(cells, flags, namespace))
                .and_then(|ue| {
                    let claims = [
                        ("IMSI", &ue["spec"]["imsi"]),
                        ("name", &ue["metadata"]["name"]),
                        ("address", &ue["spec"]["sessions"][0]["ipv4"]),
                    ];
                    let claims =
                        Vec::from_iter(claims.iter().filter_map(|(what, value)| {
                            Some(format!("{what} {}", value.as_str()?))
                        }));
                    if let Some((claim, row)) =
                        claims.iter().find_map(|claim| owners.get_key_value(claim))
                    {
                        return Err(format!("row {row} has the {claim} already"));
                    }
                    owners.extend(claims.into_iter().map(|claim| (claim, *number)));
                    Ok(ue)
                });
        made.map_or_else(
            |why| note(format_args!("{file}: row {number}: {why}")),
            |ue| items.push(ue),
        );
    }
    ensure!(
        !sheet.rows.is_empty(),
        "{file} has no rows below its header"
    );
    let (refused, used) = (sheet.rows.len() - items.len(), columns.all());
    let unused = sheet
        .header
        .iter()
        .enumerate()
        .filter(|(column, title)| !used.contains(column) && !title.is_empty());
    let unused = Some(list(unused.map(|(_, title)| title))).filter(|titles| !titles.is_empty());
    let unused = unused
        .map(|titles| format!(" Columns left out: {titles}."))
        .unwrap_or_default();
    note(format_args!(
        "{}, {} refused.{unused}",
        count(items.len(), "UE"),
        count(refused, "row")
    ));
    Ok(List {
        api_version: "v1",
        kind: "List",
        items,
        refused,
    })
}

impl Columns {
    fn find(sheet: &Sheet, is_imsi: impl Fn(&str) -> bool, labels: &[String]) -> Result<Self> {
        let among = |titles: &[&str]| sheet.column(|title| titles.contains(&title));
        let label = |wanted: &String| {
            let column = sheet.column(|title| title == plain(wanted))?;
            let column = column.with_context(|| {
                format!(
                    "there is no column {wanted:?} among {}",
                    list(&sheet.header)
                )
            })?;
            anyhow::Ok((wanted.to_lowercase().replace(' ', "-"), column))
        };
        Ok(Self {
            imsi: sheet.column(is_imsi)?.context("no column is titled IMSI")?,
            name: among(&NAME)?,
            network: among(&NETWORK)?,
            address: among(&ADDRESS)?,
            labels: labels.iter().map(label).collect::<Result<_>>()?,
        })
    }

    fn all(&self) -> Vec<usize> {
        let labels = self.labels.iter().map(|(_, column)| *column);
        [Some(self.imsi), self.name, self.network, self.address]
            .into_iter()
            .flatten()
            .chain(labels)
            .collect()
    }

    fn manifest(
        &self,
        cells: &[String],
        flags: &Flags,
        namespace: Option<&str>,
    ) -> Result<Value, String> {
        let cell = |column: Option<usize>| {
            cells
                .get(column?)
                .map(String::as_str)
                .filter(|cell| !cell.is_empty())
        };
        if self
            .all()
            .into_iter()
            .filter_map(|column| cell(Some(column)))
            .any(|cell| cell.contains('\u{fffd}'))
        {
            return Err("it is not in UTF-8; name the file's code page with --encoding".into());
        }
        let imsi = imsi(cell(Some(self.imsi)).ok_or("it has no IMSI")?)?;
        let name = cell(self.name).map_or(Ok(format!("imsi-{imsi}")), name)?;
        let network = cell(self.network).map_or(flags.data_network.clone(), str::to_lowercase);
        if !is_name(&network) {
            return Err(format!(
                "the APN {network:?} cannot be a DataNetwork's name"
            ));
        }
        let mut session = json!({"name": network, "dataNetwork": network});
        if let Some(text) = cell(self.address) {
            let address = text
                .parse::<Ipv4Addr>()
                .ok()
                .filter(|a| !a.is_unspecified() && a.octets()[0] < 224);
            session["ipv4"] =
                json!(address.ok_or(format!("{text:?} is not one host's IPv4 address"))?);
        }
        let mut labels =
            BTreeMap::from_iter(flags.label.iter().map(|(key, value)| (key, value.as_str())));
        for (key, value) in self
            .labels
            .iter()
            .filter_map(|(key, column)| Some((key, cell(Some(*column))?)))
        {
            label_fault(key, value)
                .map_or(Ok(()), |fault| Err(format!("{key}={value}: {fault}")))?;
            labels.insert(key, value);
        }
        let mut metadata = json!({"name": name});
        namespace
            .into_iter()
            .for_each(|namespace| metadata["namespace"] = json!(namespace));
        if !labels.is_empty() {
            metadata["labels"] = json!(labels);
        }
        let spec = json!({"imsi": imsi, "sessions": [session]});
        Ok(
            json!({"apiVersion": "baton.dev/v1alpha1", "kind": "UserEquipment", "metadata": metadata, "spec": spec}),
        )
    }
}

fn imsi(cell: &str) -> Result<String, String> {
    const REMEDY: &str = "open the vendor's file again with the column as text";
    let digits = cell
        .strip_prefix("imsi-")
        .unwrap_or(cell)
        .replace(char::is_whitespace, "");
    let is_number = digits.starts_with(|c: char| c.is_ascii_digit())
        && digits
            .chars()
            .all(|c| c.is_ascii_digit() || ".,'eE+".contains(c));
    match digits.len() {
        _ if !is_number => Err(format!("{cell:?} is not an IMSI, which is 6 to 15 digits")),
        _ if digits.contains(|c: char| !c.is_ascii_digit()) => Err(format!(
            "a spreadsheet has turned the IMSI into the number {cell}, which may have lost digits; {REMEDY}"
        )),
        // No country's code begins with 1, and the test code 001 does once its zeros are gone.
        ..15 if digits.starts_with('1') => Err(format!(
            "the IMSI {cell} has lost its leading zeros; {REMEDY}"
        )),
        6..=15 => Ok(digits),
        length => Err(format!(
            "{cell} has {length} digits, and an IMSI has 6 to 15"
        )),
    }
}

/// `Tür Sensor_7` becomes `tur-sensor-7`.
fn name(cell: &str) -> Result<String, String> {
    let lower = deunicode::deunicode(cell).to_lowercase();
    let words = lower
        .split(|c: char| c != '.' && !c.is_alphanumeric())
        .filter(|word| !word.is_empty());
    Some(
        Vec::from_iter(words)
            .join("-")
            .replace(".-", "-")
            .trim_matches('.')
            .to_owned(),
    )
    .filter(|name| is_name(name))
    .ok_or(format!(
        "{cell:?} cannot become an object's name, which has only a to z, digits, '-' and '.'"
    ))
}

impl Report for List {
    fn is_yes(&self) -> bool {
        self.refused == 0
    }
}

/// Every value is in quotes, since YAML's versions disagree on what is a number.
impl fmt::Display for List {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        for ue in &self.items {
            let (metadata, session) = (&ue["metadata"], &ue["spec"]["sessions"][0]);
            writeln!(
                f,
                "---\napiVersion: baton.dev/v1alpha1\nkind: UserEquipment\nmetadata:\n  name: {}",
                metadata["name"]
            )?;
            metadata
                .get("namespace")
                .into_iter()
                .try_for_each(|namespace| writeln!(f, "  namespace: {namespace}"))?;
            if let Some(labels) = metadata["labels"].as_object() {
                writeln!(f, "  labels:")?;
                labels
                    .iter()
                    .try_for_each(|(key, value)| writeln!(f, "    {key:?}: {value}"))?;
            }
            writeln!(f, "spec:\n  imsi: {}\n  sessions:", ue["spec"]["imsi"])?;
            writeln!(
                f,
                "    - name: {}\n      dataNetwork: {}",
                session["name"], session["dataNetwork"]
            )?;
            session
                .get("ipv4")
                .into_iter()
                .try_for_each(|address| writeln!(f, "      ipv4: {address}"))?;
        }
        Ok(())
    }
}
