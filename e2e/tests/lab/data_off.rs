//! 3GPP PS Data Off: what is blocked, what is exempt, and how a gateway tells the two apart.

use std::{
    io::{Read, Write},
    net::{IpAddr, Ipv4Addr, TcpListener, TcpStream, UdpSocket},
    thread,
};

use anyhow::{Result, ensure};
use baton_e2e::{
    WAIT_TIMEOUT, eventually,
    lab::{ENGINEERING, INTERNET, Lab},
    traffic::{self, UdpFlow, ping},
};
use hickory_proto::{
    op::{Message, Query},
    rr::{Name, RData, Record, RecordType},
};
use nix::sys::{
    signal::Signal,
    socket::{setsockopt, sockopt},
};
use rustls::{ServerConfig, ServerConnection, StreamOwned, pki_types::PrivateKeyDer};
use serde_json::json;

use crate::support::{
    data_off::{
        DATA_OFF_DROPS, check_blocked, check_flow_blocked, set_data_off_policy, switch_data_off,
        switch_data_on,
    },
    packets::{check_connectivity, open_flow_when_reachable, shell},
    setup::{apply_object, campus, edit_ue, patch_spec, set_state, use_routed_egress},
    status::{programmed, ue_address, until_metric_is},
};

/// The data network's DNS server, which is a second address of the host `internet`.
const RESOLVER: IpAddr = IpAddr::V4(Ipv4Addr::new(203, 0, 113, 53));
const DNS_PORT: u16 = 53;
/// The port number that lets the kernel choose.
const ANY_PORT: u16 = 0;
/// The DSCP of Expedited Forwarding (RFC 3246), which voice uses.
const VOICE_DSCP: i32 = 46;

/// Connects a socket of phone-2 and one of a server, with no packet sent. Egress must be routed.
fn connect_sockets(lab: &Lab, ue_port: u16, server: IpAddr, server_port: u16) -> Result<UdpFlow> {
    let address = ue_address(&lab.settled("phone-2")?);
    let phone = traffic::udp_socket(&lab.host("phone-2"), (address, ue_port))?;
    let server = traffic::udp_socket(&lab.host("internet"), (server, server_port))?;
    let phone_address = phone.local_addr()?;
    phone.connect(server.local_addr()?)?;
    server.connect(phone_address)?;
    Ok(UdpFlow {
        phone,
        server,
        phone_address,
    })
}

/// Checks that one datagram gets through, and that none came before it.
fn check_delivered(from: &UdpSocket, to: &UdpSocket, payload: &[u8]) -> Result<()> {
    from.send(payload)?;
    ensure!(traffic::receive(to)? == payload, "another datagram came");
    Ok(())
}

/// Checks that the anchor east-0 blocks both directions of a flow.
fn check_blocked_at_anchor(lab: &Lab, flow: &UdpFlow) -> Result<()> {
    check_flow_blocked(lab, flow, "east-0", "east-0")
}

/// A DNS query for a name's IPv4 address, and its answer, as they go on the wire.
struct DnsExchange {
    query: Vec<u8>,
    answer: Vec<u8>,
}

impl DnsExchange {
    fn new(name: &str, address: IpAddr) -> Result<Self> {
        let name: Name = format!("{name}.").parse()?;
        let mut query = Message::query();
        query.add_query(Query::query(name.clone(), RecordType::A));
        let mut answer = query.clone().into_response();
        answer.add_answer(Record::from_rdata(name, 60, RData::from(address)));
        Ok(Self {
            query: query.to_vec()?,
            answer: answer.to_vec()?,
        })
    }
}

#[test]
fn data_off_holds_both_ways_at_every_exit_across_moves_and_restarts_and_pages_nobody() -> Result<()>
{
    let mut lab = campus()?;
    use_routed_egress(&lab, "SplitUplink")?;
    let internet = lab.open_udp_flow("phone-1", INTERNET)?;
    let office = lab.open_udp_flow("phone-1", ENGINEERING)?;

    // Each packet is dropped where it would enter or leave the path.
    switch_data_off(&lab, "phone-1")?;
    check_blocked_at_anchor(&lab, &internet)?;
    check_flow_blocked(&lab, &office, "office-0", "office-0")?;
    ping(&lab.host("phone-2"), INTERNET)?;

    // After a move, split uplink would leave in the west.
    lab.hand_over("phone-1", "enb-west")?;
    check_flow_blocked(&lab, &internet, "west-0", "east-0")?;

    // A new operator and a new gateway process know that data is off.
    lab.restart_operator()?;
    lab.signal("east-0", Signal::SIGKILL)?;
    until_metric_is(&lab, "east-0", DATA_OFF_DROPS, 0)?;
    eventually(|| lab.fetch("east-0", "/readyz"))?;
    check_flow_blocked(&lab, &internet, "west-0", "east-0")?;

    // Blocked downlink for an idle phone is not buffered, and does not wake it.
    set_state(&lab, "phone-1", "Idle")?;
    check_blocked(&lab, "east-0", || internet.server.send(b"blocked"))?;
    assert!(switch_data_on(&lab, "phone-1")?.serving.idle);
    assert_eq!(lab.metric("east-0", r#"{outcome="buffered"}"#)?, 0);
    internet.exchange(b"nothing came before this")
}

#[test]
fn exempt_traffic_is_recognised_by_server_flow_code_point_or_registration() -> Result<()> {
    let lab = campus()?;
    use_routed_egress(&lab, "Relay")?;
    let voice_flow =
        json!({"protocol": "UDP", "server": "203.0.113.0/24", "port": 7000, "uePort": 7001});
    let exemptions = json!([
        {"name": "portal", "servers": ["203.0.113.53/32"]},
        {"name": "dhcp", "addressManagement": true},
        {"name": "voice", "requiresIms": true, "dscp": [VOICE_DSCP], "flows": [voice_flow]},
    ]);
    set_data_off_policy(&lab, json!({"exemptions": exemptions}))?;
    switch_data_off(&lab, "phone-2")?;

    let portal = connect_sockets(&lab, ANY_PORT, RESOLVER, 9)?;
    let dhcp = connect_sockets(&lab, 68, INTERNET, 67)?;
    let voice_by_port = connect_sockets(&lab, 7001, INTERNET, 7000)?;
    let other_port = connect_sockets(&lab, 7002, INTERNET, 7003)?;
    let voice_by_dscp = connect_sockets(&lab, ANY_PORT, INTERNET, ANY_PORT)?;
    for socket in [&voice_by_dscp.phone, &voice_by_dscp.server] {
        setsockopt(socket, sockopt::Ipv4Tos, &(VOICE_DSCP << 2))?;
    }

    // Voice is exempt only while the phone is registered with IMS.
    for (registration, voice_is_exempt) in
        [("CSFallback", false), ("IMS", true), ("PacketOnly", false)]
    {
        lab.edit_attachment("phone-2", json!({"registration": registration}))?;
        lab.settled("phone-2")?;
        portal.exchange(b"listed")?;
        dhcp.exchange(b"lease")?;
        check_blocked_at_anchor(&lab, &other_port)?;
        for voice in [&voice_by_port, &voice_by_dscp] {
            if voice_is_exempt {
                // This is large enough to go in fragments, of which only the first has ports.
                voice.exchange(&[7; 4000])?;
            } else {
                check_blocked_at_anchor(&lab, voice)?;
            }
        }
    }

    // A UE's own exemption holds only in the data network that it names.
    exempt_whole_network(&lab, "ims")?;
    check_blocked_at_anchor(&lab, &other_port)?;
    exempt_whole_network(&lab, "internet")?;
    other_port.exchange(b"its own exemption")
}

/// Gives phone-2 an exemption of its own, for all of one data network.
fn exempt_whole_network(lab: &Lab, network: &str) -> Result<()> {
    let exemption = json!({"name": "mine", "dataNetwork": network, "wholeNetwork": true});
    edit_ue(lab, "phone-2", json!({"exemptions": [exemption]}))?;
    Ok(())
}

#[test]
fn exempt_traffic_is_recognised_by_sip_dns_name_or_tls_server_name() -> Result<()> {
    let lab = campus()?;
    use_routed_egress(&lab, "SplitUplink")?;
    let exemption = json!({
        "name": "care",
        "sip": true,
        "dnsNames": ["care.example"],
        "serverNames": ["shop.example"],
    });
    set_data_off_policy(&lab, json!({"exemptions": [exemption]}))?;

    // One gateway must see both directions, so the uplink is not split while data is off.
    let moved = lab.hand_over("phone-2", "enb-west")?;
    assert!(moved.serving.split_at.is_some());
    assert_eq!(switch_data_off(&lab, "phone-2")?.serving.split_at, None);

    check_sip_over_udp_is_exempt(&lab)?;
    check_sip_over_tcp_is_exempt(&lab)?;
    check_tls_server_name_is_exempt(&lab)?;

    // A query for another name is blocked, and so is an answer from another server than the
    // resolver.
    let dns = connect_sockets(&lab, ANY_PORT, RESOLVER, DNS_PORT)?;
    let site = connect_sockets(&lab, ANY_PORT, INTERNET, ANY_PORT)?;
    let other_name = DnsExchange::new("games.example", INTERNET)?;
    check_blocked(&lab, "east-0", || dns.phone.send(&other_name.query))?;
    let exempt_name = DnsExchange::new("my.care.example", INTERNET)?;
    let other_dns = connect_sockets(&lab, ANY_PORT, INTERNET, DNS_PORT)?;
    check_blocked(&lab, "east-0", || {
        other_dns.server.send(&exempt_name.answer)
    })?;
    check_blocked_at_anchor(&lab, &site)?;

    // The resolver's answer makes the address exempt, and a move does not undo that.
    check_delivered(&dns.phone, &dns.server, &exempt_name.query)?;
    check_delivered(&dns.server, &dns.phone, &exempt_name.answer)?;
    lab.hand_over("phone-2", "enb-east")?;
    site.exchange(b"by name")
}

/// Checks that a flow on any port is blocked until it carries SIP, and exempt from then on.
fn check_sip_over_udp_is_exempt(lab: &Lab) -> Result<()> {
    let call = connect_sockets(lab, ANY_PORT, INTERNET, 5070)?;
    check_blocked_at_anchor(lab, &call)?;
    let invite = b"INVITE sip:phone@example.net SIP/2.0\r\n\r\n";
    check_delivered(&call.server, &call.phone, invite)?;
    check_delivered(&call.phone, &call.server, b"SIP/2.0 180 Ringing\r\n\r\n")?;
    call.exchange(b"\r\n\r\n")
}

/// Checks that phone-2 can connect to a registrar, send it a request, and hear from it.
fn check_sip_over_tcp_is_exempt(lab: &Lab) -> Result<()> {
    let listener = lab
        .host("internet")
        .run(|| TcpListener::bind((INTERNET, 5060)))?;
    let mut phone = lab
        .host("phone-2")
        .run(|| TcpStream::connect_timeout(&listener.local_addr()?, WAIT_TIMEOUT))?;
    let request = b"REGISTER sip:example.net SIP/2.0\r\n";
    phone.write_all(request)?;

    // A server that spoke before the request had crossed the gateway would not be taken for SIP.
    let (mut registrar, _) = listener.accept()?;
    registrar.set_read_timeout(Some(WAIT_TIMEOUT))?;
    registrar.read_exact(&mut vec![0; request.len()])?;
    registrar.write_all(b"SIP")?;
    phone.set_read_timeout(Some(WAIT_TIMEOUT))?;
    phone.read_exact(&mut [0; 3])?;
    Ok(())
}

/// Checks that TLS works for a name under `shop.example`, and not for one that merely ends alike.
fn check_tls_server_name_is_exempt(lab: &Lab) -> Result<()> {
    let listener = lab
        .host("internet")
        .run(|| TcpListener::bind((INTERNET, 443)))?;
    thread::spawn(move || serve_tls(&listener, 2));
    let page = fetch_over_tls(lab, "www.shop.example", 30)?;
    assert_eq!(page, "www.shop.example");

    let drops_before = lab.metric("east-0", DATA_OFF_DROPS)?;
    assert!(fetch_over_tls(lab, "workshop.example", 1).is_err());
    lab.wait_for_metric("east-0", DATA_OFF_DROPS, |count| count > drops_before)?;
    Ok(())
}

/// Fetches a page from the internet's server to phone-2, under this server name and with no DNS.
fn fetch_over_tls(lab: &Lab, name: &str, timeout_seconds: u32) -> Result<String> {
    let curl = format!(
        "curl -skS --noproxy '*' -m {timeout_seconds} \
         --resolve {name}:443:{INTERNET} https://{name}/"
    );
    shell(lab, "phone-2", &curl)
}

/// Answers each HTTPS request with the server name that it asked for.
#[expect(deprecated, reason = "it is the provider that the programs use")]
fn serve_tls(listener: &TcpListener, connections: usize) -> Result<()> {
    let identity = rcgen::generate_simple_self_signed(["example".to_owned()])?;
    let key = PrivateKeyDer::Pkcs8(identity.signing_key.serialize_der().into());
    let provider = rustls::crypto::ring::default_provider();
    let config = ServerConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(vec![identity.cert.into()], key)?;
    for socket in listener.incoming().take(connections) {
        let connection = ServerConnection::new(config.clone().into())?;
        let mut stream = StreamOwned::new(connection, socket?);
        ensure!(stream.read(&mut [0; 4096])? > 0, "no request");
        let name = stream.conn.server_name().unwrap_or_default();
        let length = name.len();
        let response = format!("HTTP/1.1 200 OK\r\ncontent-length: {length}\r\n\r\n{name}");
        stream.write_all(response.as_bytes())?;
    }
    Ok(())
}

#[test]
fn a_name_is_exempt_even_if_its_resolver_and_its_service_are_behind_different_gateways()
-> Result<()> {
    let lab = campus()?;
    for (name, resolver, service, service_gateway) in [
        ("web.example", ENGINEERING, INTERNET, "east-0"),
        ("desk.example", RESOLVER, ENGINEERING, "office-0"),
    ] {
        let dns_servers = json!({"dnsServers": [resolver]});
        patch_spec(&lab, "subnet/engineering", dns_servers)?;
        let exemption = json!({"name": "care", "dnsNames": [name]});
        set_data_off_policy(&lab, json!({"exemptions": [exemption]}))?;
        programmed(&lab, "subnet/engineering")?;
        let site = lab.open_udp_flow("phone-1", service)?;
        switch_data_off(&lab, "phone-1")?;
        check_flow_blocked(&lab, &site, service_gateway, service_gateway)?;

        // Once the phone has looked the name up, the service is exempt.
        let lookup = DnsExchange::new(name, service)?;
        let phone = traffic::udp_socket(&lab.host("phone-1"), traffic::any_address(resolver))?;
        let server = traffic::udp_socket(&lab.host_of(resolver), (resolver, DNS_PORT))?;
        phone.send_to(&lookup.query, (resolver, DNS_PORT))?;
        let (_, client) = server.recv_from(&mut [0; 512])?;
        server.send_to(&lookup.answer, client)?;
        traffic::receive(&phone)?;
        site.exchange(b"by name")?;
        switch_data_on(&lab, "phone-1")?;
    }
    Ok(())
}

#[test]
fn in_release_mode_only_ims_stays_and_the_phone_reports_it_or_uses_ims() -> Result<()> {
    let lab = campus()?;
    let ims = json!({
        "addressPools": [{"pool": "east", "cidr": "100.66.0.0/24"}],
        "dataOff": {"mode": "Release", "exemptions": [{"name": "ims", "wholeNetwork": true}]},
    });
    apply_object(&lab, "DataNetwork", "ims", ims)?;
    set_data_off_policy(&lab, json!({"mode": "Release"}))?;
    let sessions = ["internet", "ims"].map(|name| json!({"name": name, "dataNetwork": name}));
    edit_ue(&lab, "phone-1", json!({"sessions": sessions}))?;

    // Data off releases the session that has no exemption.
    let remaining = switch_data_off(&lab, "phone-1")?;
    assert_eq!(remaining.name.0, "ims");
    let released = lab
        .apiserver
        .kubectl("get ue phone-1 -o jsonpath={.status.released}")?;
    assert_eq!(released, r#"[{"name":"internet","reason":"DataOff"}]"#);
    until_metric_is(&lab, "office-0", "_sessions", 1)?;
    let reports = lab.metric("simulator", r#"{procedure="report_data_off"}"#)?;
    assert_eq!(reports, 1);
    let no_route = ping(&lab.host("phone-1"), INTERNET).unwrap_err();
    assert!(no_route.to_string().contains("unreachable"));

    // The phone may send chosen traffic over the session that is left.
    lab.annotate("phone-1", "over-ims", "203.0.113.10/32")?;
    let flow = open_flow_when_reachable(&lab, "phone-1", INTERNET)?;
    assert_eq!(flow.phone_address.ip(), ue_address(&remaining));
    assert!(ping(&lab.host("phone-1"), RESOLVER).is_err());

    // Data on brings the released session back.
    assert_eq!(switch_data_on(&lab, "phone-1")?.name.0, "internet");
    assert_eq!(
        check_connectivity(&lab, "phone-1", INTERNET)?,
        "203.0.113.21"
    );
    Ok(())
}
