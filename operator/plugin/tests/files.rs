//! `plan` and `import`, which need no cluster.

use std::process::Command;

use serde_json::{Value, json};

const CAMPUS: &str = include_str!("../../../examples/campus.yaml");

/// The exit code, what it printed, and its notes. `FILE` stands for one with this content.
fn baton(arguments: &str, content: impl AsRef<[u8]>) -> (i32, String, String) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("FILE"), content).unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_kubectl-baton"));
    let ended = command
        .current_dir(&folder)
        .env_clear()
        .args(arguments.split(' '))
        .output()
        .unwrap();
    (
        ended.status.code().unwrap(),
        String::from_utf8(ended.stdout).unwrap(),
        String::from_utf8(ended.stderr).unwrap(),
    )
}

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

fn imported(arguments: &str, content: impl AsRef<[u8]>) -> (i32, Vec<Value>, String) {
    let (code, printed, notes) = baton(arguments, content);
    (code, serde_saphyr::from_multiple(&printed).unwrap(), notes)
}

#[test]
fn a_manifest_gives_the_same_plan_however_it_was_saved() {
    let plain = baton("plan -f FILE", CAMPUS);
    assert!(
        plain.0 == 0
            && plain
                .1
                .contains("enb-east ══> office-0 (Local) ══> east-0 (Anchor) ──> internet"),
        "{plain:?}"
    );
    let list = json!({"apiVersion": "v1", "kind": "List", "items": serde_saphyr::from_multiple::<Value>(CAMPUS).unwrap()});
    for saved in [
        format!("\u{feff}{CAMPUS}\n---\n\n---\n# nothing\n")
            .replace('\n', "\r\n")
            .into_bytes(),
        CAMPUS
            .replace('\n', "\r")
            .replace("replicas: 1", "replicas: 1.0")
            .into_bytes(),
        utf16(&format!("\u{feff}{CAMPUS}"), u16::to_le_bytes),
        format!("{list:#}").into_bytes(),
    ] {
        assert_eq!(baton("plan -f FILE", saved), plain);
    }
}

#[test]
fn an_error_names_the_file_the_object_and_the_field() {
    for (from, to, expected) in [
        (
            "\"001010000000002\"",
            "001010000000002",
            "FILE: UserEquipment/phone-2: spec.imsi: must be of type string",
        ),
        (
            "\"001010000000002\"",
            "001019876543210",
            "FILE: UserEquipment/phone-2: spec.imsi: must be of type string",
        ),
        (
            "\"001010000000002\"",
            "\"001010000000001\"",
            "FILE: UserEquipment/phone-2: spec.imsi: IMSI 001010000000001 belongs to",
        ),
        (
            "100.65.0.0/16",
            "100.65.0.1/16",
            "FILE: DataNetwork/internet: spec.addressPools[1].cidr: has host bits",
        ),
        (
            "dnsServers",
            "dnsserver",
            "spec.dnsserver: is an unknown field; did you mean dnsServers?",
        ),
        (
            "team: finance",
            "team: yes",
            "FILE: Subnet/finance: spec.access[0].selector.matchLabels.team: must be of type string",
        ),
        (
            "gatewayPool: office",
            "gatewayPool: ofice",
            "FILE: LocalNetwork/hq: spec.gatewayPool: GatewayPool ofice does not exist",
        ),
        (
            "name: hq",
            "name: HQ",
            "FILE: LocalNetwork/HQ: metadata.name: ",
        ),
        (
            "  labels:",
            "  lables:",
            "FILE: UserEquipment/phone-1: metadata.lables: is an unknown field",
        ),
        (
            "kind: Subnet",
            "kind: SubNet",
            "FILE: SubNet/engineering: kind: must be one of",
        ),
        (
            "/v1alpha1",
            "/v1",
            "FILE: GatewayPool/east: apiVersion: must be baton.dev/v1alpha1",
        ),
        (
            "baton.dev/v1alpha1",
            "v1alpha1",
            "FILE: GatewayPool/east: apiVersion: must be",
        ),
        (
            "replicas: 1",
            "resources: {limits: {cpu: 0.5}}",
            "spec.resources.limits.cpu: must be an integer",
        ),
        (
            "  name: east",
            "  name: east\n  namespace: Bad_NS",
            "GatewayPool/east: metadata.namespace: ",
        ),
        (
            "replicas: 1",
            "servicearea:",
            "spec.servicearea: is an unknown field",
        ),
        ("  replicas: 1", "\treplicas: 1", "line 8"),
        (
            "  replicas: 1",
            "  replicas: 1\n  replicas: 2",
            "duplicate mapping key: replicas at line 9",
        ),
        (
            "baseStation: enb-east",
            "baseStation: enb-east\n    target: enb-nope",
            "phone-1: spec.attachment.target: ",
        ),
        (
            "dataNetwork: internet",
            "dataNetwork: internet\n      ipv4: 10.9.9.9",
            "phone-1: spec.sessions[].ipv4: static",
        ),
    ] {
        let (code, printed, _) = baton("plan -f FILE", CAMPUS.replacen(from, to, 1));
        assert!(code == 1 && printed.contains(expected), "{to}: {printed}");
    }
    assert_eq!(baton("plan -f missing.yaml", "").0, 2);
    assert_eq!(baton("plan -f FILE", "# nothing").0, 2);
}

#[test]
fn an_imported_address_is_checked_before_the_ue_attaches() {
    let plan = |address: &str| {
        let ues = baton(
            "import FILE",
            format!("IMSI,IP\n001010000000009,{address}\n"),
        )
        .1;
        baton("plan -f FILE", format!("{CAMPUS}\n---\n{ues}"))
    };
    assert_eq!(plan("100.65.0.9").0, 0);
    let (code, printed, _) = plan("10.9.9.9");
    assert!(
        code == 1 && printed.contains("spec.sessions[].ipv4: static address 10.9.9.9"),
        "{printed}"
    );
}

#[test]
fn sites_of_either_version_of_ip_are_planned_in_any_order() {
    let objects = [
        (
            "GatewayPool",
            "edge",
            json!({"serviceArea": {"trackingAreas": [6]}, "links": [{"pool": "core"}]}),
        ),
        ("GatewayPool", "core", json!({})),
        (
            "BaseStation",
            "gnb",
            json!({"address": "2001:db8::1", "trackingArea": 6}),
        ),
        (
            "DataNetwork",
            "far",
            json!({"addressPools": [{"pool": "core", "cidr": "100.70.0.0/24"}]}),
        ),
        (
            "UserEquipment",
            "far",
            json!({
                "imsi": "001010000000006", "sessions": [{"name": "far", "dataNetwork": "far"}], "attachment": {"baseStation": "gnb"},
            }),
        ),
    ];
    let site = String::from_iter(objects.map(|(kind, name, spec)| {
        let object = json!({"apiVersion": "baton.dev/v1alpha1", "kind": kind, "metadata": {"name": name}, "spec": spec});
        format!("---\n{object}\n")
    }));
    for both in [format!("{CAMPUS}\n{site}"), format!("{site}---\n{CAMPUS}")] {
        let (code, printed, _) = baton("plan -f FILE", both);
        assert!(
            code == 0 && printed.contains("edge-0 (Relay) ══> core-0 (Anchor)"),
            "{printed}"
        );
    }
}

#[test]
fn bash_completes_a_verbs_flags() {
    let keys = "COMP_WORDS=(kubectl-baton capture --ma) COMP_CWORD=2; _kubectl__baton kubectl-baton --ma capture";
    let script = format!(
        "{}\n{keys}; echo \"${{COMPREPLY[*]}}\"",
        baton("completion bash", "").1
    );
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, script).unwrap();
    let ended = Command::new("bash").arg(file.path()).output().unwrap();
    assert_eq!(
        String::from_utf8_lossy(&ended.stdout),
        "--max-size\n",
        "{ended:?}"
    );
}

#[test]
fn a_plan_reads_schedules_at_the_time_given() {
    let schedule = "team: engineering\n      schedule: {timeZone: Europe/Berlin, windows: [{from: '09:00', to: '17:00'}]}";
    let timed = CAMPUS.replacen("team: engineering", schedule, 1);
    let has_office = |time: &str| {
        baton(&format!("plan -f FILE --at 2030-01-07T{time}Z"), &timed)
            .1
            .contains("office-0")
    };
    assert_eq!(
        ["07:59:59", "08:00:00", "16:00:00"].map(has_office),
        [false, true, false]
    );
}

#[test]
fn a_list_gives_the_same_ues_however_a_spreadsheet_saved_it() {
    let plain = "ICCID,IMSI,Ki,Name\n8900100000000000011,001010000000011,00112233,Gate 1\n8900100000000000029,262019876543210,44556677,\n";
    let (code, ues, notes) = imported("import FILE -n site -l team=field", plain);
    let spec = json!({"imsi": "001010000000011", "sessions": [{"name": "internet", "dataNetwork": "internet"}]});
    assert_eq!((code, &ues[0]["spec"]), (0, &spec));
    assert_eq!(
        ues[0]["metadata"],
        json!({"name": "gate-1", "namespace": "site", "labels": {"team": "field"}})
    );
    assert_eq!(ues[1]["metadata"]["name"], "imsi-262019876543210");
    assert!(notes.contains("left out: ICCID, Ki") && !json!(ues).to_string().contains("00112233"));

    let titled = format!(
        "Order 7, IMSI list;;;\n;;;\n\n{}\n;;;\n",
        plain.replace(',', ";").replace("IMSI", " imsi ")
    );
    for saved in [
        format!("\u{feff}{titled}")
            .replace('\n', "\r\n")
            .into_bytes(),
        utf16(
            &format!("\u{feff}{}", plain.replace(',', "\t")),
            u16::to_le_bytes,
        ),
        utf16(&titled, u16::to_be_bytes),
        format!("sep=,\n{plain}")
            .replace("001010000000011", "\"=\"\"001010000000011\"\"\"")
            .replace("262019", "'262019")
            .into_bytes(),
        [b"Gr\xfc\xdfe\r", plain.replace('\n', "\r").as_bytes()].concat(),
    ] {
        assert_eq!(imported("import FILE -n site -l team=field", saved).1, ues);
    }
}

#[test]
fn a_bad_row_is_refused_by_its_number_and_the_others_are_kept() {
    let rows = [
        ("001010000000001;;;ims", ""),
        (
            "1.01E+12;;;",
            "row 4: a spreadsheet has turned the IMSI into the number 1.01E+12",
        ),
        ("2,62019E+14;;;", "row 5: a spreadsheet"),
        ("", ""),
        (
            "1010000000003;;;",
            "row 7: the IMSI 1010000000003 has lost its leading zeros",
        ),
        (
            "001010000000001;;;",
            "row 8: row 3 has the IMSI 001010000000001 already",
        ),
        (";spare;;", "row 9: it has no IMSI"),
        (
            "0010100000000055;;;",
            "row 10: 0010100000000055 has 16 digits",
        ),
        ("001010000000006;;100.64.0;", "row 11: \"100.64.0\" is not"),
        ("001010000000007;--;;", "row 12: \"--\" cannot become"),
        ("001010000000008;a;b;c;d", "row 13: it has more cells"),
        ("001010000000009;Tür 9;100.64.0.9;", ""),
        (
            "001010000000010;\"5 inch;;\n001010000000011;;;",
            "row 15: a quote that is not closed",
        ),
    ];
    let file = format!(
        "Imsi;;;\nIMSI;Name;IP;APN\n{}",
        rows.map(|(row, _)| row).join("\n")
    );
    let (code, ues, notes) = imported("import FILE", file);
    assert!(
        rows.iter().all(|(_, complaint)| notes.contains(complaint)),
        "{notes}"
    );
    let sessions = json!([[{"name": "ims", "dataNetwork": "ims"}], [{"name": "internet", "dataNetwork": "internet", "ipv4": "100.64.0.9"}]]);
    assert_eq!(
        (
            code,
            ues.iter()
                .map(|ue| ue["spec"]["sessions"].clone())
                .collect()
        ),
        (1, sessions)
    );

    assert_eq!(ues[1]["metadata"]["name"], "tur-9");
    for (content, complaint) in [
        ("ICCID\n1\n", "no row has a column titled IMSI"),
        ("IMSI\n", "no rows"),
        ("PK\x03\x04", "workbook"),
    ] {
        let (code, printed, notes) = baton("import FILE", content);
        assert!(
            code == 2 && printed.is_empty() && notes.contains(complaint),
            "{notes}"
        );
    }
}
