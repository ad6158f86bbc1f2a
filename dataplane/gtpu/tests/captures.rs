//! Compares the codec with tshark on other implementations' traffic.

use std::{env, fs, path::PathBuf, process::Command};

use baton_gtpu::{Kind, Message, ParseError};

const FIELDS: [&str; 8] = [
    "udp.payload",
    "gtp.message",
    "gtp.teid",
    "gtp.seq_number",
    "gtp.ext_hdr.pdu_ses_con.qos_flow_id",
    "frame.number",
    "ip.len",
    "gtp.length",
];

#[test]
fn the_codec_agrees_with_tshark() {
    let beside_checkout =
        PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../../../shared/captures");
    let folder = env::var_os("BATON_CAPTURES").map_or(beside_checkout, PathBuf::from);
    let Ok(entries) = fs::read_dir(&folder) else {
        // Straight to the stream, which the test harness does not swallow.
        let note =
            b"skipped: no captures to compare; set BATON_CAPTURES to a folder of .pcap files\n";
        return std::io::Write::write_all(&mut std::io::stderr(), note).unwrap();
    };
    let mut compared = 0;
    for file in entries
        .map(|entry| entry.unwrap().path())
        .filter(|p| p.extension() == Some("pcap".as_ref()))
    {
        let output = Command::new("tshark")
            .arg("-r")
            .arg(&file)
            .args([
                "-Y",
                "gtp && udp.port == 2152 && !(icmp.type == 3)",
                "-T",
                "fields",
            ])
            .args(FIELDS.iter().flat_map(|field| ["-e", field]))
            .output()
            .expect("tshark is installed");
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
        for line in String::from_utf8(output.stdout).unwrap().lines() {
            compare(line, &file.display().to_string());
            compared += 1;
        }
    }
    assert!(compared > 0, "{} holds no GTP-U", folder.display());
    println!("compared {compared} packets");
}

fn compare(line: &str, file: &str) {
    let columns: Vec<Vec<&str>> = line
        .split('\t')
        .map(|column| column.split(',').collect())
        .collect();
    let number = |text: &str| match text.strip_prefix("0x") {
        Some(hex) => u32::from_str_radix(hex, 16).ok(),
        None => text.parse().ok(),
    };
    let place = format!("{file}, frame {}", columns[5][0]);
    let hex = columns[0][0];
    let mut bytes: Vec<u8> = (0..hex.len())
        .step_by(2)
        .map(|i| u8::from_str_radix(&hex[i..i + 2], 16).unwrap())
        .collect();

    // tshark reads on past a length that is too great. The codec refuses it, and must agree on the rest.
    let carried = bytes.len() as u16 - 8;
    if number(columns[7][0]) > Some(carried.into()) {
        assert_eq!(
            Message::parse(&bytes).unwrap_err(),
            ParseError::Truncated,
            "{place}"
        );
        bytes[2..4].copy_from_slice(&carried.to_be_bytes());
    }
    let message = Message::parse(&bytes).unwrap_or_else(|error| panic!("{place}: {error}"));
    let header = message.header;
    let qfi = message
        .extensions
        .session_container()
        .map(|container| container.qfi().into());
    let ours = [
        Some(header.kind.0.into()),
        Some(header.teid.0),
        header.sequence.map(u32::from),
        qfi,
    ];
    assert_eq!(
        ours,
        [1, 2, 3, 4].map(|column| number(columns[column][0])),
        "{place}"
    );
    if header.kind == Kind::G_PDU && message.payload[0] >> 4 == 4 {
        let inner_length = u16::from_be_bytes([message.payload[2], message.payload[3]]);
        assert_eq!(
            Some(inner_length.into()),
            number(columns[6][1]),
            "inner length in {place}"
        );
    }

    let mut again = Vec::new();
    header
        .encode(message.extensions, message.payload, &mut again)
        .unwrap();
    // Some senders pad the datagram beyond the length in its header.
    let length = 8 + usize::from(u16::from_be_bytes([bytes[2], bytes[3]]));
    assert_eq!(again, bytes[..length], "encoding {place} again");
}
