//! Compares the codec with tshark, on datagrams that the codec did not make.

use std::{
    env, fs,
    path::{Path, PathBuf},
    process::Command,
};

use baton_gtpu::{Kind, Message, PORT, ParseError};

/// The fields that tshark prints for each packet, in the order in which `Dissection` reads them.
const FIELDS: [&str; 8] = [
    "frame.number",
    "udp.payload",
    "gtp.message",
    "gtp.length",
    "gtp.teid",
    "gtp.seq_number",
    "gtp.ext_hdr.pdu_ses_con.qos_flow_id",
    "ip.len",
];

/// The number of bytes at the start of a GTP-U header that its length field does not count.
const MANDATORY_LEN: usize = 8;

/// Datagrams laid out from TS 29.281, in hexadecimal. Each begins with its flags, its message type,
/// its length and its TEID. `IPV4` and `IPV6` stand for the users' packets below.
const OWN_DATAGRAMS: [&str; 17] = [
    // G-PDUs with no optional fields.
    "30 ff 0020 00000001  IPV4",
    "30 ff 0034 fedcba98  IPV6",
    // G-PDUs with a sequence number, an N-PDU number, and both.
    "32 ff 0024 00000002  fffe 00 00  IPV4",
    "31 ff 0024 00000003  0000 56 00  IPV4",
    "33 ff 0024 00000004  1234 56 00  IPV4",
    // G-PDUs with a PDU Session Container: downlink with the QFI 9, and uplink with the QFI 63.
    "34 ff 0028 00000005  0000 00 85  01 00 09 00  IPV4",
    "34 ff 0028 00000006  0000 00 85  01 10 3f 00  IPV4",
    // A container of two words, whose QFI 5 shares its byte with the flags PPP and RQI.
    "34 ff 002c 00000007  0000 00 85  02 00 c5 20 000000 00  IPV4",
    // A sequence number and a chain: a PDCP PDU Number, and then a container.
    "36 ff 002c 00000008  0102 00 c0  01 0abc 85  01 00 01 00  IPV4",
    // A datagram that is padded beyond its length.
    "30 ff 0020 00000009  IPV4  00000000",
    // A length that is overstated, by counting the header's mandatory part too.
    "32 ff 002c 0000000a  0007 00 00  IPV4",
    // An Echo Request, and an Echo Response with its Recovery element.
    "32 01 0004 00000000  0063 00 00",
    "32 02 0006 00000000  0063 00 00  0e 00",
    // An Error Indication, with a UDP Port header, a TEID and a peer address.
    "36 1a 0014 00000000  0000 00 40  01 0868 00  10 0000000b  85 0004 c0000202",
    // A Supported Extension Headers Notification.
    "32 1f 0008 00000000  0000 00 00  8d 02 85 c0",
    // End Markers, as in 4G and as in 5G.
    "30 fe 0000 0000000c",
    "34 fe 0008 0000000d  0000 00 85  01 00 09 00",
];

/// A user's IPv4 packet of 32 bytes: a UDP datagram from 100.64.0.2 to 203.0.113.1.
const IPV4: &str =
    "45 00 0020 0000 0000 40 11 da89 64400002 cb007101  0fa0 0009 000c 0000  70696e67";

/// A user's IPv6 packet of 52 bytes: a UDP datagram from 2001:db8::2 to 2001:db8::1.
const IPV6: &str = "60000000 000c 11 40 20010db8000000000000000000000002 \
                    20010db8000000000000000000000001  0fa0 0009 000c b5e7  70696e67";

#[test]
fn the_codec_agrees_with_tshark_on_datagrams_laid_out_from_the_specification() {
    let mut datagrams = Vec::new();
    for layout in OWN_DATAGRAMS {
        datagrams.push(decode_hex(
            &layout.replace("IPV4", IPV4).replace("IPV6", IPV6),
        ));
    }
    let file = Path::new(env!("CARGO_TARGET_TMPDIR")).join("gtpu.pcap");
    fs::write(&file, pcap(&datagrams)).unwrap();
    assert_eq!(compare_capture(&file), datagrams.len());
}

#[test]
#[ignore = "needs other implementations' captures in the folder BATON_CAPTURES"]
fn the_codec_agrees_with_tshark_on_outside_captures() {
    let folder = PathBuf::from(env::var_os("BATON_CAPTURES").expect("BATON_CAPTURES is set"));
    let mut compared = 0;
    for entry in fs::read_dir(&folder).expect("BATON_CAPTURES is a folder") {
        let file = entry.unwrap().path();
        if file.extension() == Some("pcap".as_ref()) {
            compared += compare_capture(&file);
        }
    }
    assert!(compared > 0, "{} holds no GTP-U", folder.display());
    println!("compared {compared} packets");
}

/// What tshark reads in one GTP-U packet.
struct Dissection {
    frame: u32,
    datagram: Vec<u8>,
    kind: Option<u32>,
    /// The value of the header's length field.
    length: Option<u32>,
    teid: Option<u32>,
    sequence: Option<u32>,
    qfi: Option<u32>,
    /// The total length of the user's packet, if both it and the outer packet are IPv4.
    inner_ipv4_length: Option<u32>,
}

impl Dissection {
    /// Reads one line of tshark's output, which has a column for each of `FIELDS`.
    fn parse(line: &str) -> Self {
        let columns: Vec<&str> = line.split('\t').collect();
        let [
            frame,
            payloads,
            kind,
            length,
            teid,
            sequence,
            qfi,
            ip_lengths,
        ] = columns[..]
        else {
            panic!("tshark printed {line:?}");
        };
        Self {
            frame: frame.parse().unwrap(),
            datagram: decode_hex(payloads.split(',').next().unwrap()),
            kind: nth_number(kind, 0),
            length: nth_number(length, 0),
            teid: nth_number(teid, 0),
            sequence: nth_number(sequence, 0),
            qfi: nth_number(qfi, 0),
            inner_ipv4_length: nth_number(ip_lengths, 1),
        }
    }
}

/// One of the numbers in a column, which lists a field's occurrences from the outermost inwards.
fn nth_number(column: &str, index: usize) -> Option<u32> {
    let text = column.split(',').nth(index)?;
    match text.strip_prefix("0x") {
        Some(hex) => u32::from_str_radix(hex, 16).ok(),
        None => text.parse().ok(),
    }
}

/// Compares every GTP-U packet in a capture file, and returns how many there were.
fn compare_capture(file: &Path) -> usize {
    let mut tshark = Command::new("tshark");
    tshark.arg("-r").arg(file);
    // An ICMP error quotes only the start of a packet.
    tshark.args(["-Y", "gtp && udp.port == 2152 && !(icmp.type == 3)"]);
    tshark.args(["-T", "fields"]);
    for field in FIELDS {
        tshark.args(["-e", field]);
    }
    let output = tshark.output().expect("tshark is installed");
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );

    let mut compared = 0;
    for line in String::from_utf8(output.stdout).unwrap().lines() {
        compare_packet(Dissection::parse(line), file);
        compared += 1;
    }
    compared
}

/// Asserts that the codec reads in a datagram what tshark does, and encodes it to the same bytes.
fn compare_packet(expected: Dissection, file: &Path) {
    let place = format!("{}, frame {}", file.display(), expected.frame);
    let mut datagram = expected.datagram;

    // tshark reads on past an overstated length. The codec refuses such a datagram, and must agree
    // with tshark once the length is corrected.
    let carried = (datagram.len() - MANDATORY_LEN) as u16;
    if expected.length > Some(carried.into()) {
        let error = Message::parse(&datagram).unwrap_err();
        assert_eq!(error, ParseError::Truncated, "{place}");
        datagram[2..4].copy_from_slice(&carried.to_be_bytes());
    }

    let message = Message::parse(&datagram).unwrap_or_else(|error| panic!("{place}: {error}"));
    let header = message.header;
    assert_eq!(Some(header.kind.0.into()), expected.kind, "{place}");
    assert_eq!(Some(header.teid.0), expected.teid, "{place}");
    assert_eq!(header.sequence.map(u32::from), expected.sequence, "{place}");
    let container = message.extensions.session_container();
    let qfi = container.map(|container| u32::from(container.qfi()));
    assert_eq!(qfi, expected.qfi, "{place}");

    // The user's packet has the right length in it only if the payload starts at the right byte.
    let payload = message.payload;
    if header.kind == Kind::G_PDU && payload[0] >> 4 == 4 {
        let inner_length = u32::from(u16::from_be_bytes([payload[2], payload[3]]));
        assert_eq!(
            Some(inner_length),
            expected.inner_ipv4_length,
            "inner length in {place}"
        );
    }

    let mut encoded = Vec::new();
    header
        .encode(message.extensions, payload, &mut encoded)
        .unwrap();
    // Some senders pad the datagram beyond the length in its header.
    let length = usize::from(u16::from_be_bytes([datagram[2], datagram[3]]));
    assert_eq!(
        encoded,
        datagram[..MANDATORY_LEN + length],
        "encoding {place} again"
    );
}

/// Decodes hexadecimal digits, ignoring spaces.
fn decode_hex(text: &str) -> Vec<u8> {
    let digits = text.replace(' ', "");
    let mut bytes = Vec::new();
    for start in (0..digits.len()).step_by(2) {
        bytes.push(u8::from_str_radix(&digits[start..start + 2], 16).unwrap());
    }
    bytes
}

/// A pcap file that holds each datagram in UDP and IPv4, with no checksums.
fn pcap(datagrams: &[Vec<u8>]) -> Vec<u8> {
    // The magic number, version 2.4, two unused words, the snapshot length, and the link type of
    // raw IP.
    let mut file = decode_hex("a1b2c3d4 0002 0004 00000000 00000000 0000ffff 00000065");
    for datagram in datagrams {
        let udp_len = 8 + datagram.len();
        let ip_len = 20 + udp_len;
        let record = format!("00000000 00000000 {ip_len:08x} {ip_len:08x}");
        let ipv4 = format!("45 00 {ip_len:04x} 0000 0000 40 11 0000 c0000201 c0000202");
        let udp = format!("{PORT:04x} {PORT:04x} {udp_len:04x} 0000");
        file.extend(decode_hex(&format!("{record} {ipv4} {udp}")));
        file.extend(datagram);
    }
    file
}
