//! Raw datagrams to the S11 front end: Create Session Requests that Baton's codec did not make, and
//! messages that are broken, unknown or too many.

use std::{env, net::UdpSocket, path::PathBuf, process::Command};

use anyhow::{Context, Result, ensure};
use baton_e2e::{apiserver::CORE, capture::Capture, lab::Lab, process::run, traffic};
use baton_gtpc::{Cause, Elements, Fteid, Imsi, Interface, Kind, Message, PORT, RatType, Refusal};
use serde_json::json;

use super::{IMSI, Mme, programmed, with_enbs};

/// An address of the host `spare`, from which the front end accepts requests.
const FIRST_MME: [u8; 4] = [198, 18, 0, 98];
/// Another address of the host `spare`, from which the front end accepts requests.
const SECOND_MME: [u8; 4] = [198, 18, 0, 99];
/// The address of the host `enb-east`, which is not an MME.
const NOT_AN_MME: [u8; 4] = [198, 18, 0, 11];

/// The port that requests come from. If the kernel chose one, tshark might take the datagrams for
/// some other protocol's.
const SOURCE_PORT: u16 = 2124;

/// The TEID that the MME gives for its own end of S11 in the refused requests.
const MME_TEID: u32 = 77;

/// A display filter for a Create Session Response that tshark finds any fault in.
const FAULTY_RESPONSE: &str = "gtpv2.message_type == 33 \
    && (_ws.malformed || _ws.expert.severity >= note)";

/// A display filter for a Create Session Response that accepts, and gives an address, an S1-U
/// endpoint, the MTU, and the resolver both in a container and by IPCP.
const COMPLETE_RESPONSE: &str = "gtpv2.message_type == 33 \
    && all gtpv2.cause == 16 \
    && gtpv2.pdn_addr_and_prefix.ipv4 == 100.64.0.0/16 \
    && gtpv2.f_teid_interface_type == 1 \
    && gsm_a.gm.sm.pco.dns.ipv4 == 203.0.113.53 \
    && gsm_a.gm.sm.pco.ipv4_link_mtu_size == 1400 \
    && ipcp.opt.pri_dns_address == 203.0.113.53";

#[test]
fn requests_laid_out_from_the_specification_get_answers_that_tshark_accepts() -> Result<()> {
    // The IMSIs 001010000000091 and 00101000000092, of which only the first needs a filler.
    let odd_imsi = "00 01 01 00 00 00 90 f1";
    let even_imsi = "00 01 01 00 00 00 29";
    check_create_session_responses(&[
        create_session_request(1, odd_imsi)?,
        create_session_request(2, even_imsi)?,
        // The first UE attaches again without having detached.
        create_session_request(3, odd_imsi)?,
    ])
}

#[test]
#[ignore = "needs other implementations' captures in the folder BATON_CAPTURES"]
fn requests_from_outside_captures_get_answers_that_tshark_accepts() -> Result<()> {
    let folder = env::var_os("BATON_CAPTURES").context("BATON_CAPTURES is not set")?;
    let file = PathBuf::from(folder).join("s11-attach.pcap");
    // Only the requests on S11 have an MME's F-TEID. The capture also holds those on S5.
    let from_mme = "gtpv2.message_type == 32 && gtpv2.f_teid_interface_type == 10";
    let mut tshark = Command::new("tshark");
    tshark.arg("-r").arg(file);
    tshark.args(["-Y", from_mme, "-T", "fields", "-e", "udp.payload"]);

    let mut requests = Vec::new();
    for hex in run(&mut tshark, "")?.lines() {
        requests.push(decode_hex(hex)?);
    }
    check_create_session_responses(&requests)
}

/// Sends each Create Session Request, and has tshark check that each gets a complete response.
fn check_create_session_responses(requests: &[Vec<u8>]) -> Result<()> {
    ensure!(!requests.is_empty(), "there is no request to send");
    let lab = with_enbs(&[])?;
    let spec = json!({
        "admitUnknownImsis": true,
        "addressPools": [
            {"pool": "east", "cidr": "100.64.0.0/16"},
            {"pool": "east", "cidr": "2001:db8:64::/48"},
        ],
        "dnsServers": ["203.0.113.53", "2001:db8:113::53"],
    });
    lab.patch("datanetwork/internet", json!({"spec": spec}))?;
    programmed(&lab, "datanetwork/internet")?;

    let capture = Capture::start(&lab.apiserver)?;
    let mme = connect(&lab, "spare", FIRST_MME, SOURCE_PORT)?;
    for request in requests {
        exchange(&mme, request)?;
    }
    let packets = capture.finish()?;
    assert_eq!(packets.matching(FAULTY_RESPONSE)?, Vec::<String>::new());
    assert_eq!(packets.matching(COMPLETE_RESPONSE)?.len(), requests.len());
    Ok(())
}

/// A Create Session Request for IPv4v6 at `real-east`, laid out from TS 29.274 clause 7.2.1. It
/// includes elements that the front end has no use for. `imsi` is in hexadecimal, as on the wire.
fn create_session_request(sequence: u32, imsi: &str) -> Result<Vec<u8>> {
    // The EPS bearer ID 5, and a bearer QoS with the QCI 9 and no bit rates.
    let bearer = element(73, 0, "05") + &element(80, 0, &format!("45 09 {}", "00".repeat(20)));
    // IPCP that asks for two resolvers, and requests for an IPv4 and an IPv6 resolver.
    let options = "80  8021 10 01 00 0010 8106 00000000 8306 00000000  000d 00  0003 00";
    let mme_fteid = format!("8a {sequence:08x} {:08x}", u32::from_be_bytes(FIRST_MME));
    let unspecified_addresses = format!("03 00 {}", "00".repeat(16 + 4));
    let elements = [
        element(1, 0, imsi),
        element(75, 0, "10 32 54 76 98 10 32 54"), // mobile equipment identity
        element(86, 0, "18 00f110 0001 00f110 00000101"), // tracking area 1, cell 257
        element(83, 0, "00f110"),                  // serving network 001-01
        element(82, 0, "06"),                      // RAT type E-UTRAN
        element(87, 0, &mme_fteid),
        element(87, 1, "87 00000000 c6120001"), // the PGW's F-TEID, at the front end's address
        element(71, 0, "08 696e7465726e6574"),  // APN "internet"
        element(128, 0, "00"),                  // selection mode
        element(99, 0, "03"),                   // PDN type IPv4v6
        element(79, 0, &unspecified_addresses),
        element(127, 0, "00"),               // no APN restriction
        element(72, 0, "00004e20 0000c350"), // APN-AMBR
        element(78, 0, options),
        element(93, 0, &bearer),
        element(114, 0, "40 00"), // time zone
    ];
    // The header's length counts its TEID, which is zero, and its sequence number.
    let rest = format!("00000000 {sequence:06x} 00 {}", elements.concat());
    decode_hex(&format!("48 20 {:04x} {rest}", count_octets(&rest)))
}

/// An information element in hexadecimal: its type, its length, its instance and its value.
fn element(kind: u8, instance: u8, value: &str) -> String {
    format!(
        "{kind:02x} {:04x} {instance:02x} {value} ",
        count_octets(value)
    )
}

/// The number of octets that some hexadecimal digits stand for.
fn count_octets(hex: &str) -> usize {
    hex.chars().filter(char::is_ascii_hexdigit).count() / 2
}

/// Decodes hexadecimal digits, ignoring spaces.
fn decode_hex(hex: &str) -> Result<Vec<u8>> {
    let digits = hex.replace(' ', "");
    let mut bytes = Vec::new();
    for start in (0..digits.len()).step_by(2) {
        bytes.push(u8::from_str_radix(&digits[start..start + 2], 16)?);
    }
    Ok(bytes)
}

#[test]
fn what_is_broken_unknown_or_too_much_gets_its_cause_or_nothing() -> Result<()> {
    let lab = with_enbs(&["--rate=50"])?;
    let mme = connect(&lab, "spare", SECOND_MME, SOURCE_PORT)?;
    check_refusals(&mme)?;
    check_silent_drops(&lab, &mme)?;
    check_rate_limit(&lab, &mme)?;
    // None of that has kept the front end from working.
    Mme::start(&lab)?.attach(IMSI, "east")?;
    Ok(())
}

/// A request that the front end must refuse.
struct BadRequest {
    datagram: Vec<u8>,
    /// The TEID in the answer's header. It is zero unless the request gives the MME's F-TEID.
    answer_teid: u32,
    refusal: Refusal,
}

/// Requests that are malformed, incomplete, for an unknown context, or of unsupported types.
fn bad_requests() -> Vec<BadRequest> {
    let sender = Fteid::new(Interface::S11_MME, SECOND_MME.into(), MME_TEID);
    let only_imsi = Elements::default().with(0, Imsi(IMSI.into()));
    let only_sender = Elements::default().with(0, sender);
    let imsi_and_sender = only_imsi.clone().with(0, sender);
    let create = Kind::CREATE_SESSION_REQUEST;

    let mut overstated_length = encode(create, Some(0), only_imsi.clone());
    overstated_length[3] += 1;
    let mut requests = vec![
        BadRequest {
            datagram: overstated_length,
            answer_teid: 0,
            refusal: Cause::INVALID_LENGTH.into(),
        },
        BadRequest {
            datagram: encode(create, Some(0), only_sender),
            answer_teid: MME_TEID,
            refusal: Refusal::about::<Imsi>(Cause::CONDITIONAL_IE_MISSING, 0),
        },
        BadRequest {
            datagram: encode(create, Some(0), only_imsi),
            answer_teid: 0,
            refusal: Refusal::about::<Fteid>(Cause::MANDATORY_IE_MISSING, 0),
        },
        BadRequest {
            datagram: encode(create, Some(0), imsi_and_sender),
            answer_teid: MME_TEID,
            refusal: Refusal::about::<RatType>(Cause::MANDATORY_IE_MISSING, 0),
        },
        BadRequest {
            datagram: encode(
                Kind::MODIFY_BEARER_REQUEST,
                Some(12_345),
                Elements::default(),
            ),
            answer_teid: 0,
            refusal: Cause::CONTEXT_NOT_FOUND.into(),
        },
    ];
    for unsupported in [
        Kind::CHANGE_NOTIFICATION_REQUEST,
        Kind::REMOTE_UE_REPORT_NOTIFICATION,
        Kind::MODIFY_BEARER_COMMAND,
        Kind::DELETE_BEARER_COMMAND,
        Kind::DELETE_PDN_CONNECTION_SET_REQUEST,
        Kind::CREATE_FORWARDING_TUNNEL_REQUEST,
        Kind::UPDATE_PDN_CONNECTION_SET_REQUEST,
    ] {
        requests.push(BadRequest {
            datagram: encode(unsupported, Some(1), Elements::default()),
            answer_teid: 0,
            refusal: Cause::SERVICE_NOT_SUPPORTED.into(),
        });
    }
    requests
}

/// Checks that each bad request gets the answer of its own type, with the right cause.
fn check_refusals(mme: &UdpSocket) -> Result<()> {
    for request in bad_requests() {
        let request_kind = Kind(request.datagram[1]);
        let answer = exchange(mme, &request.datagram)?;
        assert_eq!(Some(answer.header.kind), request_kind.answer());
        assert_eq!(answer.header.teid, Some(request.answer_teid), "{answer:?}");
        assert_eq!(answer.elements.get(0), Some(request.refusal), "{answer:?}");
    }
    let version_1_echo = [0x32, 1, 0, 4, 0, 0, 0, 0, 0, 1, 0, 0];
    let answer = exchange(mme, &version_1_echo)?;
    assert_eq!(answer.header.kind, Kind::VERSION_NOT_SUPPORTED);
    Ok(())
}

/// Checks that datagrams that cannot or must not be answered are counted, and get no answer.
fn check_silent_drops(lab: &Lab, mme: &UdpSocket) -> Result<()> {
    let unknown_peer = connect(lab, "enb-east", NOT_AN_MME, SOURCE_PORT)?;
    unknown_peer.send(&echo_request())?;

    let too_short = vec![0x48, 32];
    let too_large = [echo_request(), vec![0; 5000]].concat();
    let unknown_type = encode(Kind(250), Some(1), Elements::default());
    for datagram in [too_short, too_large, unknown_type] {
        mme.send(&datagram)?;
    }
    // If one of those were answered, that answer would come before the echo's.
    check_echo(mme)?;

    for reason in ["unknown_peer", "malformed", "too_large", "unexpected"] {
        lab.dropped("s11", reason)?;
    }
    unknown_peer.set_nonblocking(true)?;
    assert!(traffic::receive(&unknown_peer).is_err());
    Ok(())
}

/// Checks that requests beyond an MME's rate are dropped, and that its echoes are still answered.
fn check_rate_limit(lab: &Lab, mme: &UdpSocket) -> Result<()> {
    // The flood has a socket of its own, so that its answers do not come before the echo's.
    let flood = connect(lab, "spare", SECOND_MME, SOURCE_PORT + 1)?;
    for sequence in 0..150 {
        let kind = Kind::MODIFY_BEARER_REQUEST;
        flood.send(&Message::new(kind, Some(1), sequence, Elements::default()).encode())?;
    }
    lab.dropped("s11", "rate_limited")?;
    check_echo(mme)
}

/// Checks that the next datagram after an Echo Request is an Echo Response.
fn check_echo(mme: &UdpSocket) -> Result<()> {
    let answer = exchange(mme, &echo_request())?;
    assert_eq!(answer.header.kind, Kind::ECHO_RESPONSE);
    Ok(())
}

fn echo_request() -> Vec<u8> {
    encode(Kind::ECHO_REQUEST, None, Elements::default())
}

/// Encodes a message with the sequence number 1.
fn encode(kind: Kind, teid: Option<u32>, elements: Elements) -> Vec<u8> {
    Message::new(kind, teid, 1, elements).encode()
}

/// Opens a socket in one of the lab's hosts, connected to the front end.
fn connect(lab: &Lab, host: &str, address: [u8; 4], port: u16) -> Result<UdpSocket> {
    let socket = traffic::udp_socket(&lab.host(host), (address, port))?;
    socket.connect((CORE, PORT))?;
    Ok(socket)
}

/// Sends a request, and parses the next datagram that comes back.
fn exchange(socket: &UdpSocket, request: &[u8]) -> Result<Message> {
    socket.send(request)?;
    Ok(Message::parse(&traffic::receive(socket)?)?)
}
