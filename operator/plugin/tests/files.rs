//! Tests of the verbs that need no cluster: `plan`, `import` and `completion`.

use std::{fs, process::Command};

use serde_json::{Value, json};

/// The example that the tests of `plan` start from.
const CAMPUS: &str = include_str!("../../../examples/campus.yaml");

/// The result of one run of the plugin.
#[derive(Debug, PartialEq)]
struct Output {
    code: i32,
    stdout: String,
    stderr: String,
}

impl Output {
    /// Checks the exit code, and that standard output contains some text.
    #[track_caller]
    fn assert_prints(&self, code: i32, text: &str) {
        assert_eq!(self.code, code, "{self:?}");
        assert!(self.stdout.contains(text), "no {text:?} in {self:?}");
    }

    /// Parses standard output as YAML documents.
    fn manifests(&self) -> Vec<Value> {
        serde_saphyr::from_multiple(&self.stdout).unwrap()
    }
}

/// Runs the plugin in a folder that has one file, `FILE`, with the given content.
fn baton(arguments: &str, content: impl AsRef<[u8]>) -> Output {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("FILE"), content).unwrap();
    let output = Command::new(env!("CARGO_BIN_EXE_kubectl-baton"))
        .current_dir(&folder)
        .env_clear()
        .args(arguments.split(' '))
        .output()
        .unwrap();
    Output {
        code: output.status.code().unwrap(),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

/// Runs `plan` on a file with the given content.
fn plan(content: impl AsRef<[u8]>) -> Output {
    baton("plan -f FILE", content)
}

/// Encodes text as little-endian UTF-16.
fn utf16_le(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

/// Encodes text as big-endian UTF-16.
fn utf16_be(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_be_bytes).collect()
}

/// Puts a byte-order mark before the text.
fn with_bom(text: &str) -> String {
    format!("\u{feff}{text}")
}

/// One of Baton's objects as a YAML document.
fn document(kind: &str, name: &str, spec: Value) -> String {
    let object = json!({
        "apiVersion": "baton.dev/v1alpha1",
        "kind": kind,
        "metadata": {"name": name},
        "spec": spec,
    });
    format!("---\n{object}\n")
}

#[test]
fn a_manifest_gives_the_same_plan_however_it_was_saved() {
    let expected = plan(CAMPUS);
    expected.assert_prints(
        0,
        "enb-east ══> office-0 (Local) ══> east-0 (Anchor) ──> internet",
    );

    let with_empty_documents = format!("{CAMPUS}\n---\n\n---\n# nothing\n");
    let crlf = with_bom(&with_empty_documents).replace('\n', "\r\n");
    assert_eq!(plan(crlf), expected);

    let with_float = CAMPUS.replace("replicas: 1", "replicas: 1.0");
    assert_eq!(plan(with_float.replace('\n', "\r")), expected);

    assert_eq!(plan(utf16_le(&with_bom(CAMPUS))), expected);

    let objects: Vec<Value> = serde_saphyr::from_multiple(CAMPUS).unwrap();
    let list = json!({"apiVersion": "v1", "kind": "List", "items": objects});
    assert_eq!(plan(format!("{list:#}")), expected);
}

/// Checks that `plan` fails with a message once the first `from` in the campus is made `to`.
#[track_caller]
fn assert_edit_fails(from: &str, to: &str, message: &str) {
    plan(CAMPUS.replacen(from, to, 1)).assert_prints(1, message);
}

#[test]
fn an_error_names_the_file_the_object_and_the_field() {
    assert_edit_fails(
        "\"001010000000002\"",
        "001010000000002",
        "FILE: UserEquipment/phone-2: spec.imsi: must be of type string",
    );
    assert_edit_fails(
        "\"001010000000002\"",
        "001019876543210",
        "FILE: UserEquipment/phone-2: spec.imsi: must be of type string",
    );
    assert_edit_fails(
        "\"001010000000002\"",
        "\"001010000000001\"",
        "FILE: UserEquipment/phone-2: spec.imsi: IMSI 001010000000001 belongs to",
    );
    assert_edit_fails(
        "100.65.0.0/16",
        "100.65.0.1/16",
        "FILE: DataNetwork/internet: spec.addressPools[1].cidr: has host bits",
    );
    assert_edit_fails(
        "dnsServers",
        "dnsserver",
        "spec.dnsserver: is an unknown field; did you mean dnsServers?",
    );
    assert_edit_fails(
        "team: finance",
        "team: yes",
        "FILE: Subnet/finance: spec.access[0].selector.matchLabels.team: must be of type string",
    );
    assert_edit_fails(
        "gatewayPool: office",
        "gatewayPool: ofice",
        "FILE: LocalNetwork/hq: spec.gatewayPool: GatewayPool ofice does not exist",
    );
    assert_edit_fails(
        "name: hq",
        "name: HQ",
        "FILE: LocalNetwork/HQ: metadata.name: ",
    );
    assert_edit_fails(
        "  labels:",
        "  lables:",
        "FILE: UserEquipment/phone-1: metadata.lables: is an unknown field",
    );
    assert_edit_fails(
        "kind: Subnet",
        "kind: SubNet",
        "FILE: SubNet/engineering: kind: must be one of",
    );
    assert_edit_fails(
        "/v1alpha1",
        "/v1",
        "FILE: GatewayPool/east: apiVersion: must be baton.dev/v1alpha1",
    );
    assert_edit_fails(
        "baton.dev/v1alpha1",
        "v1alpha1",
        "FILE: GatewayPool/east: apiVersion: must be",
    );
    assert_edit_fails(
        "replicas: 1",
        "resources: {limits: {cpu: 0.5}}",
        "spec.resources.limits.cpu: must be an integer",
    );
    assert_edit_fails(
        "  name: east",
        "  name: east\n  namespace: Bad_NS",
        "GatewayPool/east: metadata.namespace: ",
    );
    assert_edit_fails(
        "replicas: 1",
        "servicearea:",
        "spec.servicearea: is an unknown field",
    );
    assert_edit_fails("  replicas: 1", "\treplicas: 1", "line 8");
    assert_edit_fails(
        "  replicas: 1",
        "  replicas: 1\n  replicas: 2",
        "duplicate mapping key: replicas at line 9",
    );
    assert_edit_fails(
        "baseStation: enb-east",
        "baseStation: enb-east\n    target: enb-nope",
        "phone-1: spec.attachment.target: ",
    );
    assert_edit_fails(
        "dataNetwork: internet",
        "dataNetwork: internet\n      ipv4: 10.9.9.9",
        "phone-1: spec.sessions[].ipv4: static",
    );
    assert_eq!(baton("plan -f missing.yaml", "").code, 2);
    assert_eq!(plan("# nothing").code, 2);
}

/// Checks that `plan` gives exactly one error once the first `from` in the campus is made `to`.
#[track_caller]
fn assert_only_error(from: &str, to: &str, message: &str) {
    let output = plan(CAMPUS.replacen(from, to, 1));
    output.assert_prints(1, message);
    output.assert_prints(1, "\n1 error.");
}

#[test]
fn a_malformed_value_gets_one_message_in_words() {
    const SESSION: &str = "dataNetwork: internet";
    const RULE: &str = "team: engineering";
    for time in ["9:00", "9", "", "9:0:0"] {
        let schedule = format!("{{timeZone: UTC, windows: [{{from: '{time}', to: '17:00'}}]}}");
        assert_only_error(
            RULE,
            &format!("{RULE}\n      schedule: {schedule}"),
            "windows[0].from: must be a time from 00:00 to 24:00 with two digits",
        );
    }
    for rate in ["20M", "20000000", "{uplink: 20M}", "{downlink: 20}"] {
        let session = format!("{SESSION}\n      maxBitRate: {rate}");
        assert_only_error(SESSION, &session, "bits per second");
    }
    assert_only_error(
        SESSION,
        "dataNetwork: Internet",
        "dataNetwork: must be lower-case letters",
    );
    assert_only_error(
        RULE,
        &format!("{RULE}\n      ues: [phone-1-]"),
        "ues[0]: must be lower-case letters",
    );
    assert_only_error(
        "pool: west\n      cidr: 100.65.0.0/16",
        "pool: east\n      cidr: 100.64.0.0/16",
        "spec.addressPools[1]: Duplicate value: it repeats spec.addressPools[0]",
    );
}

/// Imports a UE with a static address, and plans it together with the campus.
fn plan_imported_address(address: &str) -> Output {
    let list = format!("IMSI,IP\n001010000000009,{address}\n");
    let ues = baton("import FILE", list).stdout;
    plan(format!("{CAMPUS}\n---\n{ues}"))
}

#[test]
fn an_imported_address_is_checked_before_the_ue_attaches() {
    assert_eq!(plan_imported_address("100.65.0.9").code, 0);
    plan_imported_address("10.9.9.9")
        .assert_prints(1, "spec.sessions[].ipv4: static address 10.9.9.9");
}

#[test]
fn sites_of_either_version_of_ip_are_planned_in_any_order() {
    let edge = json!({"serviceArea": {"trackingAreas": [6]}, "links": [{"pool": "core"}]});
    let station = json!({"address": "2001:db8::1", "trackingArea": 6});
    let network = json!({"addressPools": [{"pool": "core", "cidr": "100.70.0.0/24"}]});
    let ue = json!({
        "imsi": "001010000000006",
        "sessions": [{"name": "far", "dataNetwork": "far"}],
        "attachment": {"baseStation": "gnb"},
    });
    let ipv6_site = [
        document("GatewayPool", "edge", edge),
        document("GatewayPool", "core", json!({})),
        document("BaseStation", "gnb", station),
        document("DataNetwork", "far", network),
        document("UserEquipment", "far", ue),
    ]
    .concat();

    let path = "edge-0 (Relay) ══> core-0 (Anchor)";
    plan(format!("{CAMPUS}\n{ipv6_site}")).assert_prints(0, path);
    plan(format!("{ipv6_site}---\n{CAMPUS}")).assert_prints(0, path);
}

#[test]
fn an_address_pool_that_covers_a_base_station_is_an_error() {
    let pools = json!({"addressPools": [{"pool": "west", "cidr": "198.18.0.0/25"}]});
    let output = plan(format!(
        "{CAMPUS}{}",
        document("DataNetwork", "oops", pools)
    ));
    output.assert_prints(1, "FILE: DataNetwork/oops: spec.addressPools: address pool");
    output.assert_prints(1, "covers BaseStation enb-east");
}

#[test]
fn a_warning_names_its_place_and_fails_only_a_strict_plan() {
    let manifests = CAMPUS.replacen("- selector:", "- ues: [phone-9]\n      selector:", 1);
    let line = "warning: FILE: Subnet/engineering: spec.access[0].ues[0]: \
                UserEquipment phone-9 does not exist";
    let output = plan(&manifests);
    output.assert_prints(0, line);
    output.assert_prints(0, "11 objects, all valid. 1 warning.");
    baton("plan -f FILE --strict", &manifests).assert_prints(1, line);

    let expected = json!([{
        "file": "FILE",
        "object": "Subnet/engineering",
        "field": "spec.access[0].ues[0]",
        "message": "UserEquipment phone-9 does not exist",
    }]);
    for format in ["json", "yaml"] {
        let output = baton(&format!("plan -f FILE -o {format}"), &manifests);
        assert_eq!(output.code, 0);
        assert_eq!(output.manifests()[0]["warnings"], expected);
    }
}

#[test]
fn the_examples_give_no_warning() {
    let examples = concat!(env!("CARGO_MANIFEST_DIR"), "/../../examples");
    let mut all = String::new();
    for entry in fs::read_dir(examples).unwrap() {
        let path = entry.unwrap().path();
        if path
            .extension()
            .is_some_and(|extension| extension == "yaml")
        {
            all += &format!("\n---\n{}", fs::read_to_string(path).unwrap());
        }
    }
    baton("plan -f FILE --strict", CAMPUS).assert_prints(0, "all valid.\n");
    baton("plan -f FILE --strict", all).assert_prints(0, "all valid.\n");
}

#[test]
fn a_cause_that_many_ues_share_is_printed_once() {
    let mut manifests = CAMPUS.to_owned();
    for number in 10..15 {
        let lost = json!({
            "imsi": format!("0010100000001{number}"),
            "sessions": [{"name": "a", "dataNetwork": "internet"}],
            "attachment": {"baseStation": "enb-gone"},
        });
        manifests += &document("UserEquipment", &format!("lost-{number}"), lost);
        let ipv4 = format!("10.0.0.{number}");
        let fixed = json!({
            "imsi": format!("0010100000002{number}"),
            "sessions": [{"name": "a", "dataNetwork": "internet", "ipv4": ipv4}],
        });
        manifests += &document("UserEquipment", &format!("fixed-{number}"), fixed);
    }
    let output = plan(&manifests);
    output.assert_prints(
        1,
        "FILE: 5 UEs (lost-10, lost-11, lost-12 and 2 more): spec.attachment.baseStation: \
         BaseStation enb-gone does not exist",
    );
    output.assert_prints(
        1,
        "2 more): spec.sessions[].ipv4: the static address is in no",
    );
    output.assert_prints(1, "\n2 errors.");

    let report = baton("plan -f FILE -o json", &manifests).manifests();
    assert_eq!(report[0]["errors"].as_array().unwrap().len(), 10);
}

#[test]
fn bash_completes_a_verbs_flags() {
    const COMPLETE_A_FLAG: &str = r#"
        COMP_WORDS=(kubectl-baton capture --ma) COMP_CWORD=2
        _kubectl__baton kubectl-baton --ma capture
        echo "${COMPREPLY[*]}"
    "#;
    let script = baton("completion bash", "").stdout + COMPLETE_A_FLAG;
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, script).unwrap();
    let output = Command::new("bash").arg(file.path()).output().unwrap();
    let candidates = String::from_utf8_lossy(&output.stdout);
    assert_eq!(candidates, "--max-size\n", "{output:?}");
}

/// Whether a path crosses the office at a time in UTC, if the office is open from 9 to 5 in Berlin.
fn reaches_office_at(time: &str) -> bool {
    let schedule = "{timeZone: Europe/Berlin, windows: [{from: '09:00', to: '17:00'}]}";
    let scheduled_rule = format!("team: engineering\n      schedule: {schedule}");
    let manifests = CAMPUS.replacen("team: engineering", &scheduled_rule, 1);
    let output = baton(&format!("plan -f FILE --at 2030-01-07T{time}Z"), manifests);
    output.stdout.contains("office-0")
}

#[test]
fn a_plan_reads_schedules_at_the_time_given() {
    assert!(!reaches_office_at("07:59:59"));
    assert!(reaches_office_at("08:00:00"));
    assert!(!reaches_office_at("16:00:00"));
}

#[test]
fn a_list_gives_the_same_ues_however_a_spreadsheet_saved_it() {
    const IMPORT: &str = "import FILE -n site -l team=field";
    const LIST: &str = "ICCID,IMSI,Ki,Name\n\
                        8900100000000000011,001010000000011,00112233,Gate 1\n\
                        8900100000000000029,262019876543210,44556677,\n";
    let output = baton(IMPORT, LIST);
    let ues = output.manifests();
    assert_eq!(output.code, 0);
    assert_eq!(
        ues[0]["spec"],
        json!({
            "imsi": "001010000000011",
            "sessions": [{"name": "internet", "dataNetwork": "internet"}],
        })
    );
    assert_eq!(
        ues[0]["metadata"],
        json!({"name": "gate-1", "namespace": "site", "labels": {"team": "field"}})
    );
    assert_eq!(ues[1]["metadata"]["name"], "imsi-262019876543210");
    assert!(output.stderr.contains("left out: ICCID, Ki"));
    assert!(!json!(ues).to_string().contains("00112233"));

    let semicolons = LIST.replace(',', ";").replace("IMSI", " imsi ");
    let below_a_title = format!("Order 7, IMSI list;;;\n;;;\n\n{semicolons}\n;;;\n");
    let digits_as_text = format!("sep=,\n{LIST}")
        .replace("001010000000011", "\"=\"\"001010000000011\"\"\"")
        .replace("262019", "'262019");
    let below_latin1_title = [b"Gr\xfc\xdfe\r", LIST.replace('\n', "\r").as_bytes()].concat();
    for saved in [
        with_bom(&below_a_title).replace('\n', "\r\n").into_bytes(),
        utf16_le(&with_bom(&LIST.replace(',', "\t"))),
        utf16_be(&below_a_title),
        digits_as_text.into_bytes(),
        below_latin1_title,
    ] {
        assert_eq!(baton(IMPORT, saved).manifests(), ues);
    }
}

#[test]
fn a_bad_row_is_refused_by_its_number_and_the_others_are_kept() {
    let rows = [
        "Imsi;;;",
        "IMSI;Name;IP;APN",
        "001010000000001;;;ims",
        "1.01E+12;;;",
        "2,62019E+14;;;",
        "",
        "1010000000003;;;",
        "001010000000001;;;",
        ";spare;;",
        "0010100000000055;;;",
        "001010000000006;;100.64.0;",
        "001010000000007;--;;",
        "001010000000008;a;b;c;d",
        "001010000000009;Tür 9;100.64.0.9;",
        "001010000000010;\"5 inch;;",
        "001010000000011;;;",
    ];
    let output = baton("import FILE", rows.join("\n"));
    assert_eq!(output.code, 1);
    for refusal in [
        "row 4: a spreadsheet has turned the IMSI into the number 1.01E+12",
        "row 5: a spreadsheet",
        "row 7: the IMSI 1010000000003 has lost its leading zeros",
        "row 8: row 3 has the IMSI 001010000000001 already",
        "row 9: it has no IMSI",
        "row 10: 0010100000000055 has 16 digits",
        "row 11: \"100.64.0\" is not",
        "row 12: \"--\" cannot become",
        "row 13: it has more cells",
        "row 15: a quote that is not closed",
    ] {
        assert!(output.stderr.contains(refusal), "{refusal}: {output:?}");
    }

    let ues = output.manifests();
    assert_eq!(ues.len(), 2);
    assert_eq!(
        ues[0]["spec"]["sessions"],
        json!([{"name": "ims", "dataNetwork": "ims"}])
    );
    assert_eq!(
        ues[1]["spec"]["sessions"],
        json!([{"name": "internet", "dataNetwork": "internet", "ipv4": "100.64.0.9"}])
    );
    assert_eq!(ues[1]["metadata"]["name"], "tur-9");
}

#[test]
fn a_file_that_holds_no_list_is_refused_whole() {
    for (content, message) in [
        ("ICCID\n1\n", "no row has a column titled IMSI"),
        ("IMSI\n", "no rows"),
        ("PK\x03\x04", "workbook"),
    ] {
        let output = baton("import FILE", content);
        assert_eq!(output.code, 2, "{output:?}");
        assert_eq!(output.stdout, "");
        assert!(output.stderr.contains(message), "{output:?}");
    }
}
