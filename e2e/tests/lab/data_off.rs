use std::{
    io::{Read, Write},
    net::{TcpListener, TcpStream, UdpSocket},
};

use baton_e2e::{WAIT_TIMEOUT, traffic::UdpFlow};
use hickory_proto::{
    op::{Message, Query},
    rr::{RData, Record, RecordType},
};
use nix::sys::{
    signal::Signal,
    socket::{setsockopt, sockopt},
};

use super::*;

const BLOCKED: &str = r#"{reason="data_off"}"#;
const RESOLVER: [u8; 4] = [203, 0, 113, 53];

pub fn switch(lab: &Lab, ue: &str, off: bool) -> Result<SessionStatus> {
    lab.edit(ue, json!({"spec": {"dataOff": off}}))?;
    lab.settled(ue)
}

/// Sets the data network's `dataOff`.
pub fn arrange(lab: &Lab, data_off: serde_json::Value) -> Result<()> {
    lab.patch(
        "datanetwork/internet",
        json!({"spec": {"dataOff": data_off}}),
    )?;
    programmed(lab, "datanetwork/internet")
}

/// What `send` sends is dropped at this gateway because data is off.
pub fn blocked<T>(
    lab: &Lab,
    gateway: &str,
    send: impl FnOnce() -> std::io::Result<T>,
) -> Result<()> {
    let before = eventually(|| lab.metric(gateway, BLOCKED))?;
    send()?;
    lab.until_metric(gateway, BLOCKED, |count| count > before)
        .map(drop)
}

pub fn is_silenced(lab: &Lab, udp_flow: &UdpFlow, exit: &str, entry: &str) -> Result<()> {
    blocked(lab, exit, || udp_flow.phone.send(b"blocked"))?;
    blocked(lab, entry, || udp_flow.server.send(b"blocked"))
}

/// Two sockets, connected with no packet sent. Egress must be routed.
fn pair(lab: &Lab, ue_port: u16, server: impl Into<IpAddr>, port: u16) -> Result<UdpFlow> {
    let phone = traffic::udp_socket(
        &lab.host("phone-2"),
        (address(&lab.settled("phone-2")?), ue_port),
    )?;
    let (server, seen) = (
        traffic::udp_socket(&lab.host("internet"), (server.into(), port))?,
        phone.local_addr()?,
    );
    phone
        .connect(server.local_addr()?)
        .and(server.connect(seen))?;
    Ok(UdpFlow {
        phone,
        server,
        seen,
    })
}

fn carry(from: &UdpSocket, to: &UdpSocket, payload: &[u8]) -> Result<()> {
    from.send(payload)?;
    ensure!(traffic::receive(to)? == payload, "another datagram came");
    Ok(())
}

#[test]
fn data_off_holds_both_ways_at_every_exit_across_moves_and_restarts_and_pages_nobody() -> Result<()>
{
    let mut lab = campus()?;
    route_egress(&lab, "SplitUplink")?;
    let (internet, office) = (
        lab.open_udp_flow("phone-1", INTERNET)?,
        lab.open_udp_flow("phone-1", ENGINEERING)?,
    );
    switch(&lab, "phone-1", true)?;
    is_silenced(&lab, &internet, "east-0", "east-0")?;
    is_silenced(&lab, &office, "office-0", "office-0")?;
    ping(&lab.host("phone-2"), INTERNET)?;
    lab.hand_over("phone-1", "enb-west")?;
    is_silenced(&lab, &internet, "west-0", "east-0")?;

    lab.restart_operator()?;
    lab.signal("east-0", Signal::SIGKILL)?;
    lab.until_metric("east-0", BLOCKED, |count| count == 0)?;
    eventually(|| lab.fetch("east-0", "/readyz"))?;
    is_silenced(&lab, &internet, "west-0", "east-0")?;

    lab.edit_attachment("phone-1", json!({"state": "Idle"}))?;
    lab.settled("phone-1")?;
    blocked(&lab, "east-0", || internet.server.send(b"blocked"))?;
    assert!(switch(&lab, "phone-1", false)?.serving.idle);
    assert_eq!(lab.metric("east-0", r#"{outcome="buffered"}"#)?, 0);
    internet.exchange(b"nothing came before this")
}

#[test]
fn exempt_traffic_is_told_by_server_flow_code_point_or_registration() -> Result<()> {
    let lab = campus()?;
    route_egress(&lab, "Relay")?;
    arrange(
        &lab,
        json!({"exemptions": [
            {"name": "portal", "servers": ["203.0.113.53/32"]},
            {"name": "dhcp", "addressManagement": true},
            {"name": "voice", "requiresIms": true, "dscp": [46], "flows": [{"protocol": "UDP", "server": "203.0.113.0/24", "port": 7000, "uePort": 7001}]},
        ]}),
    )?;
    switch(&lab, "phone-2", true)?;
    let silent = |udp_flow: &UdpFlow| is_silenced(&lab, udp_flow, "east-0", "east-0");
    let (portal, dhcp) = (pair(&lab, 0, RESOLVER, 9)?, pair(&lab, 68, INTERNET, 67)?);
    let (media, other_port, marked) = (
        pair(&lab, 7001, INTERNET, 7000)?,
        pair(&lab, 7002, INTERNET, 7003)?,
        pair(&lab, 0, INTERNET, 0)?,
    );
    for socket in [&marked.phone, &marked.server] {
        setsockopt(socket, sockopt::Ipv4Tos, &(46 << 2))?;
    }
    for registration in ["CSFallback", "IMS", "PacketOnly"] {
        lab.edit_attachment("phone-2", json!({"registration": registration}))?;
        lab.settled("phone-2")?;
        portal.exchange(b"listed").and(dhcp.exchange(b"lease"))?;
        silent(&other_port)?;
        for voice in [&media, &marked] {
            // Large enough to go in fragments, of which only the first has ports.
            if registration == "IMS" {
                voice.exchange(&[7; 4000])
            } else {
                silent(voice)
            }?;
        }
    }

    let own = |network: &str| {
        json!({
            "spec": {"exemptions": [{"name": "mine", "dataNetwork": network, "wholeNetwork": true}]},
        })
    };
    lab.edit("phone-2", own("ims"))
        .and_then(|_| lab.settled("phone-2"))?;
    silent(&other_port)?;
    lab.edit("phone-2", own("internet"))
        .and_then(|_| lab.settled("phone-2"))?;
    other_port.exchange(b"its own exemption")
}

#[test]
fn exempt_traffic_is_told_by_sip_dns_name_or_tls_server_name() -> Result<()> {
    let lab = campus()?;
    route_egress(&lab, "SplitUplink")?;
    arrange(
        &lab,
        json!({
            "exemptions": [
                {"name": "care", "sip": true, "dnsNames": ["care.example"], "serverNames": ["shop.example"]},
            ],
        }),
    )?;
    assert!(
        lab.hand_over("phone-2", "enb-west")?
            .serving
            .split_at
            .is_some()
    );
    assert_eq!(switch(&lab, "phone-2", true)?.serving.split_at, None);

    let call = pair(&lab, 0, INTERNET, 5070)?;
    is_silenced(&lab, &call, "east-0", "east-0")?;
    carry(
        &call.server,
        &call.phone,
        b"INVITE sip:phone@example.net SIP/2.0\r\n\r\n",
    )?;
    carry(&call.phone, &call.server, b"SIP/2.0 180 Ringing\r\n\r\n")?;
    call.exchange(b"\r\n\r\n")?;
    let registrar = lab
        .host("internet")
        .run(|| TcpListener::bind((INTERNET, 5060)))?;
    let (mut near, request) = (
        lab.host("phone-2")
            .run(|| TcpStream::connect_timeout(&registrar.local_addr()?, WAIT_TIMEOUT))?,
        b"REGISTER sip:example.net SIP/2.0\r\n",
    );
    near.write_all(request)?;
    // A server that spoke before the request had crossed the gateway would not be taken for SIP.
    let mut far = registrar.accept()?.0;
    far.set_read_timeout(Some(WAIT_TIMEOUT))
        .and_then(|()| far.read_exact(&mut request.clone()))?;
    far.write_all(b"SIP")?;
    near.set_read_timeout(Some(WAIT_TIMEOUT))
        .and_then(|()| near.read_exact(&mut [0; 3]))?;

    let listener = lab
        .host("internet")
        .run(|| TcpListener::bind((INTERNET, 443)))?;
    std::thread::spawn(move || serve_tls(&listener, 2));
    let curl = |name: &str, seconds: u32| {
        shell(
            &lab,
            "phone-2",
            &format!(
                "curl -skS --noproxy '*' -m {seconds} --resolve {name}:443:{INTERNET} https://{name}/"
            ),
        )
    };
    assert_eq!(curl("www.shop.example", 30)?, "www.shop.example");
    let before = lab.metric("east-0", BLOCKED)?;
    assert!(curl("workshop.example", 1).is_err());
    lab.until_metric("east-0", BLOCKED, |count| count > before)?;

    let (dns, site) = (pair(&lab, 0, RESOLVER, 53)?, pair(&lab, 0, INTERNET, 0)?);
    let query = |name: &str| {
        Message::query()
            .add_query(Query::query(name.parse().unwrap(), RecordType::A))
            .clone()
    };
    blocked(&lab, "east-0", || {
        dns.phone.send(&query("games.example.").to_vec().unwrap())
    })?;
    let (asked, rogue) = (query("my.care.example."), pair(&lab, 0, INTERNET, 53)?);
    let mut answer = asked.clone().into_response();
    answer.add_answer(Record::from_rdata(
        "my.care.example.".parse()?,
        60,
        RData::from(INTERNET),
    ));
    blocked(&lab, "east-0", || {
        rogue.server.send(&answer.to_vec().unwrap())
    })?;
    is_silenced(&lab, &site, "east-0", "east-0")?;
    carry(&dns.phone, &dns.server, &asked.to_vec()?).and(carry(
        &dns.server,
        &dns.phone,
        &answer.to_vec()?,
    ))?;
    lab.hand_over("phone-2", "enb-east")?;
    site.exchange(b"by name")
}

#[test]
fn a_name_is_exempt_even_if_its_resolver_and_its_service_are_behind_different_gateways()
-> Result<()> {
    let lab = campus()?;
    for (name, resolver, service, exit) in [
        ("web.example", ENGINEERING, INTERNET, "east-0"),
        ("desk.example", RESOLVER.into(), ENGINEERING, "office-0"),
    ] {
        lab.patch(
            "subnet/engineering",
            json!({"spec": {"dnsServers": [resolver]}}),
        )?;
        arrange(
            &lab,
            json!({"exemptions": [{"name": "care", "dnsNames": [name]}]}),
        )?;
        programmed(&lab, "subnet/engineering")?;
        let site = lab.open_udp_flow("phone-1", service)?;
        switch(&lab, "phone-1", true)?;
        is_silenced(&lab, &site, exit, exit)?;

        let name: hickory_proto::rr::Name = format!("{name}.").parse()?;
        let asked = Message::query()
            .add_query(Query::query(name.clone(), RecordType::A))
            .clone();
        let mut answer = asked.clone().into_response();
        answer.add_answer(Record::from_rdata(name, 60, RData::from(service)));
        let phone = traffic::udp_socket(&lab.host("phone-1"), traffic::any_address(resolver))?;
        let server = traffic::udp_socket(&lab.host_of(resolver), (resolver, 53))?;
        phone.send_to(&asked.to_vec()?, (resolver, 53))?;
        server.send_to(&answer.to_vec()?, server.recv_from(&mut [0; 512])?.1)?;
        traffic::receive(&phone)?;
        site.exchange(b"by name")?;
        switch(&lab, "phone-1", false)?;
    }
    Ok(())
}

/// Answers each request with the server name that it asked for.
#[expect(deprecated, reason = "it is the provider that the programs use")]
fn serve_tls(listener: &TcpListener, connections: usize) -> Result<()> {
    let identity = rcgen::generate_simple_self_signed(["example".to_owned()])?;
    let config = rustls::ServerConfig::builder_with_provider(
        rustls::crypto::ring::default_provider().into(),
    );
    let key = rustls::pki_types::PrivateKeyDer::Pkcs8(identity.signing_key.serialize_der().into());
    let config = config
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(vec![identity.cert.into()], key)?;
    for socket in listener.incoming().take(connections) {
        let mut stream = rustls::StreamOwned::new(
            rustls::ServerConnection::new(config.clone().into())?,
            socket?,
        );
        ensure!(stream.read(&mut [0; 4096])? > 0, "no request");
        let name = stream.conn.server_name().unwrap_or_default().to_owned();
        stream.write_all(
            format!(
                "HTTP/1.1 200 OK\r\ncontent-length: {}\r\n\r\n{name}",
                name.len()
            )
            .as_bytes(),
        )?;
    }
    Ok(())
}

#[test]
fn in_release_mode_only_ims_stays_and_the_phone_reports_it_or_uses_ims() -> Result<()> {
    let lab = campus()?;
    let ims = json!({"mode": "Release", "exemptions": [{"name": "ims", "wholeNetwork": true}]});
    lab.apply(&object(
        "DataNetwork",
        "ims",
        json!({"addressPools": [{"pool": "east", "cidr": "100.66.0.0/24"}], "dataOff": ims}),
    ))?;
    arrange(&lab, json!({"mode": "Release"}))?;
    let sessions = ["internet", "ims"].map(|name| json!({"name": name, "dataNetwork": name}));
    lab.edit("phone-1", json!({"spec": {"sessions": sessions}}))?;
    lab.settled("phone-1")?;

    let remaining = switch(&lab, "phone-1", true)?;
    assert_eq!(remaining.name.0, "ims");
    assert_eq!(
        lab.apiserver
            .kubectl("get ue phone-1 -o jsonpath={.status.released}")?,
        r#"[{"name":"internet","reason":"DataOff"}]"#
    );
    lab.until_metric("office-0", "_sessions", |sessions| sessions == 1)?;
    assert_eq!(
        lab.metric("simulator", r#"{procedure="report_data_off"}"#)?,
        1
    );
    assert!(
        ping(&lab.host("phone-1"), INTERNET)
            .unwrap_err()
            .to_string()
            .contains("unreachable")
    );

    lab.annotate("phone-1", "over-ims", "203.0.113.10/32")?;
    assert_eq!(
        access::reach(&lab, "phone-1", INTERNET)?.seen.ip(),
        address(&remaining)
    );
    assert!(ping(&lab.host("phone-1"), RESOLVER.into()).is_err());

    assert_eq!(switch(&lab, "phone-1", false)?.name.0, "internet");
    assert_eq!(
        check_connectivity(&lab, "phone-1", INTERNET)?,
        "203.0.113.21"
    );
    Ok(())
}
