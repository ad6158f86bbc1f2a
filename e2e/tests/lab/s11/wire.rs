//! Datagrams as they are: another core's, and broken ones.

use std::net::UdpSocket;

use baton_e2e::capture::Capture;
use baton_gtpc::{Cause, Elements, Fteid, Interface, Kind, Message, PORT, RatType, Refusal};

use super::*;

/// Port 0 would get one that the capture does not read as GTP.
fn socket(lab: &Lab, host: &str, address: [u8; 4], port: u16) -> Result<UdpSocket> {
    let socket = traffic::udp_socket(&lab.host(host), (address, port))?;
    socket.connect((baton_e2e::apiserver::CORE, PORT))?;
    Ok(socket)
}

fn exchange(socket: &UdpSocket, request: &[u8]) -> Result<Message> {
    socket.send(request)?;
    Ok(Message::parse(&traffic::receive(socket)?)?)
}

#[test]
fn another_cores_requests_get_answers_that_tshark_accepts() -> Result<()> {
    let file = std::env::var_os("BATON_CAPTURES")
        .map_or(source("../shared/captures"), Into::into)
        .join("s11-attach.pcap");
    if !file.exists() {
        // Straight to the stream, which the test harness does not swallow.
        return Ok(std::io::stderr()
            .write_all(b"skipped: no s11-attach.pcap in the folder BATON_CAPTURES\n")?);
    }
    let lab = with_enbs(&[])?;
    let pools = json!([{"pool": "east", "cidr": "100.64.0.0/16"}, {"pool": "east", "cidr": "2001:db8:64::/48"}]);
    let spec = json!({"admitUnknownImsis": true, "addressPools": pools, "dnsServers": ["203.0.113.53", "2001:db8:113::53"]});
    lab.patch("datanetwork/internet", json!({"spec": spec}))
        .and_then(|()| programmed(&lab, "datanetwork/internet"))?;
    let mut tshark = std::process::Command::new("tshark");
    tshark.args([
        "-Y",
        "gtpv2.message_type == 32 && gtpv2.f_teid_interface_type == 10",
        "-T",
        "fields",
        "-e",
        "udp.payload",
    ]);
    let requests = run(tshark.arg("-r").arg(file), "")?;

    let (capture, mme) = (
        Capture::start(&lab.apiserver)?,
        socket(&lab, "spare", [198, 18, 0, 98], 2124)?,
    );
    for hex in requests.lines() {
        let request = (0..hex.len())
            .step_by(2)
            .map(|at| u8::from_str_radix(&hex[at..at + 2], 16));
        exchange(&mme, &request.collect::<Result<Vec<_>, _>>()?)?;
    }
    let packets = capture.finish()?;
    assert_eq!(
        packets.matching(
            "gtpv2.message_type == 33 && (_ws.malformed || _ws.expert.severity >= note)"
        )?,
        [""; 0]
    );
    let whole = "gtpv2.message_type == 33 && all gtpv2.cause == 16 && gtpv2.pdn_addr_and_prefix.ipv4 == 100.64.0.0/16 \
                 && gtpv2.f_teid_interface_type == 1 && gsm_a.gm.sm.pco.dns.ipv4 == 203.0.113.53 \
                 && gsm_a.gm.sm.pco.ipv4_link_mtu_size == 1400 && ipcp.opt.pri_dns_address == 203.0.113.53";
    assert_eq!(
        (packets.matching(whole)?.len(), requests.is_empty()),
        (requests.lines().count(), false)
    );
    Ok(())
}

#[test]
fn what_is_broken_unknown_or_too_much_gets_its_cause_or_nothing() -> Result<()> {
    let lab = with_enbs(&["--rate=50"])?;
    let mme = socket(&lab, "spare", [198, 18, 0, 99], 2124)?;
    let message = |kind, teid, elements| Message::new(kind, teid, 1, elements).encode();
    let named = Elements::default().with(0, baton_gtpc::Imsi(IMSI.into()));
    let sender = Fteid::new(Interface::S11_MME, [198, 18, 0, 99].into(), 77);
    let create = |elements| message(Kind::CREATE_SESSION_REQUEST, Some(0), elements);
    let mut overlong = create(named.clone());
    overlong[3] += 1;
    let mut cases = vec![
        (overlong, 0, Refusal::from(Cause::INVALID_LENGTH)),
        (
            create(Elements::default().with(0, sender)),
            77,
            Refusal::about::<baton_gtpc::Imsi>(Cause::CONDITIONAL_IE_MISSING, 0),
        ),
        (
            create(named.clone()),
            0,
            Refusal::about::<Fteid>(Cause::MANDATORY_IE_MISSING, 0),
        ),
        (
            create(named.with(0, sender)),
            77,
            Refusal::about::<RatType>(Cause::MANDATORY_IE_MISSING, 0),
        ),
        (
            message(
                Kind::MODIFY_BEARER_REQUEST,
                Some(12_345),
                Elements::default(),
            ),
            0,
            Cause::CONTEXT_NOT_FOUND.into(),
        ),
    ];
    let unsupported = [38, 40, 64, 66, 101, 160, 200]
        .map(|kind| message(Kind(kind), Some(1), Elements::default()));
    cases.extend(unsupported.map(|request| (request, 0, Cause::SERVICE_NOT_SUPPORTED.into())));
    for (request, teid, refusal) in cases {
        let answer = exchange(&mme, &request)?;
        let expected = (Kind(request[1]).answer(), Some(teid), Some(refusal));
        assert_eq!(
            (
                Some(answer.header.kind),
                answer.header.teid,
                answer.elements.get(0)
            ),
            expected
        );
    }
    assert_eq!(
        exchange(&mme, &[0x32, 1, 0, 4, 0, 0, 0, 0, 0, 1, 0, 0])?
            .header
            .kind,
        Kind::VERSION_NOT_SUPPORTED
    );

    // None of these is answered, so the next datagram is the echo's.
    let echo = message(Kind::ECHO_REQUEST, None, Elements::default());
    let stranger = socket(&lab, "enb-east", [198, 18, 0, 11], 2124)?;
    stranger.send(&echo)?;
    for datagram in [
        vec![0x48, 32],
        [&echo[..], &[0; 5000]].concat(),
        message(Kind(250), Some(1), Elements::default()),
    ] {
        mme.send(&datagram)?;
    }
    assert_eq!(exchange(&mme, &echo)?.header.kind, Kind::ECHO_RESPONSE);
    for reason in ["unknown_peer", "malformed", "too_large", "unexpected"] {
        lab.dropped("s11", reason)?;
    }
    stranger.set_nonblocking(true)?;
    assert!(traffic::receive(&stranger).is_err());

    let flooder = socket(&lab, "spare", [198, 18, 0, 99], 2125)?;
    for sequence in 0..150 {
        flooder.send(
            &Message::new(
                Kind::MODIFY_BEARER_REQUEST,
                Some(1),
                sequence,
                Elements::default(),
            )
            .encode(),
        )?;
    }
    lab.dropped("s11", "rate_limited")?;
    assert_eq!(exchange(&mme, &echo)?.header.kind, Kind::ECHO_RESPONSE);
    Mme::start(&lab)?.attach(IMSI, "east").map(drop)
}
