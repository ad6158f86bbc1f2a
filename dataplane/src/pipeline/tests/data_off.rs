//! What passes while data is off, because its application is exempt or may yet prove to be.

use baton_gtpu::Direction::{self, Downlink, Uplink};
use baton_proto as wire;
use etherparse::{PacketBuilder, PacketBuilderStep, TcpHeader};
use proptest::{collection::vec, prelude::*};

use super::{
    fixtures::{SERVER, UE, anchor, data_off, fixed_cases},
    gateway::TestGateway,
};
use crate::pipeline::{DropReason, Outcome};

/// Exemptions for SIP, and for the domain `shop.example` by DNS and by TLS.
fn exempt_apps() -> wire::Exemptions {
    wire::Exemptions {
        sip: true,
        dns_names: vec!["shop.example".into()],
        server_names: vec!["shop.example".into()],
        resolvers: vec![SERVER.into()],
        ..Default::default()
    }
}

/// An anchor whose UE has data off, with [`exempt_apps`].
fn gateway_with_data_off() -> TestGateway {
    TestGateway::with_policy(anchor(), data_off(exempt_apps()))
}

/// The headers of a segment between the UE and the server's port 443.
fn tcp_headers(direction: Direction, sequence: u32) -> PacketBuilderStep<TcpHeader> {
    match direction {
        Uplink => PacketBuilder::ipv4(UE, SERVER, 64).tcp(4000, 443, sequence, 9),
        Downlink => PacketBuilder::ipv4(SERVER, UE, 64).tcp(443, 4000, sequence, 9),
    }
}

/// A SYN with sequence number zero.
fn syn(direction: Direction, payload: &[u8]) -> Vec<u8> {
    let mut packet = Vec::new();
    let headers = tcp_headers(direction, 0).syn();
    headers.write(&mut packet, payload).unwrap();
    packet
}

/// A segment of data.
fn data(direction: Direction, sequence: u32, payload: &[u8]) -> Vec<u8> {
    let mut packet = Vec::new();
    let headers = tcp_headers(direction, sequence).ack(1);
    headers.write(&mut packet, payload).unwrap();
    packet
}

/// Some bytes behind their length, which takes `width` bytes.
fn with_length(width: usize, bytes: &[u8]) -> Vec<u8> {
    let length = (bytes.len() as u64).to_be_bytes();
    [&length[8 - width..], bytes].concat()
}

/// A TLS record with a ClientHello that names a server.
fn client_hello(name: &str) -> Vec<u8> {
    let mut host_name = vec![0];
    host_name.extend(with_length(2, name.as_bytes()));

    // The extension `signature_algorithms`, and then `server_name`.
    let mut extensions = vec![0, 13, 0, 4, 0, 2, 4, 3];
    extensions.extend([0, 0]);
    extensions.extend(with_length(2, &with_length(2, &host_name)));

    let mut hello = vec![3, 3]; // TLS 1.2.
    hello.extend([7; 32]); // The random bytes.
    hello.push(0); // No session ID.
    hello.extend(with_length(2, &[0xc0, 0x2b])); // One cipher suite.
    hello.extend(with_length(1, &[0])); // No compression.
    hello.extend(with_length(2, &extensions));

    let mut handshake = vec![1]; // A ClientHello.
    handshake.extend(with_length(3, &hello));

    let mut record = vec![22, 3, 1]; // A handshake record.
    record.extend(with_length(2, &handshake));
    record
}

/// A ClientHello in two segments.
fn split_client_hello(name: &str) -> [Vec<u8>; 2] {
    let hello = client_hello(name);
    [
        data(Uplink, 1, &hello[..30]),
        data(Uplink, 31, &hello[30..]),
    ]
}

#[test]
fn a_tls_connection_passes_only_until_it_names_a_server_that_is_not_exempt() {
    for (name, is_exempt) in [("WWW.shop.example", true), ("workshop.example", false)] {
        let mut gateway = gateway_with_data_off();
        let [first_part, second_part] = split_client_hello(name);
        assert_eq!(
            gateway.packet(&syn(Downlink, b"")),
            Err(DropReason::DataOff)
        );

        assert_eq!(
            gateway.uplink(&syn(Uplink, b"")),
            Ok(Outcome::ToDataNetwork)
        );
        assert_eq!(gateway.uplink(&first_part), Ok(Outcome::ToDataNetwork));
        assert_eq!(gateway.uplink(&second_part).is_ok(), is_exempt);
        let reply = data(Downlink, 1, b"data");
        assert_eq!(gateway.packet(&reply).is_ok(), is_exempt);

        // The connection does not outlast its exemption.
        gateway.set_hop_and_policy(anchor(), data_off(wire::Exemptions::default()));
        let later_reply = data(Downlink, 5, b"data");
        assert_eq!(gateway.packet(&later_reply), Err(DropReason::DataOff));
    }
}

#[test]
fn a_client_hello_whose_first_part_was_lost_is_read_when_it_is_sent_again() {
    let mut gateway = gateway_with_data_off();
    let [first_part, second_part] = split_client_hello("shop.example");
    assert!(gateway.uplink(&syn(Uplink, b"")).is_ok());
    assert!(gateway.uplink(&second_part).is_err());
    assert!(gateway.uplink(&first_part).is_ok());
    assert!(gateway.uplink(&second_part).is_ok());
    assert!(gateway.packet(&data(Downlink, 1, b"data")).is_ok());
}

#[test]
fn neither_handshakes_nor_dhcp_make_a_tunnel() {
    let mut dhcp = Vec::new();
    let dhcp_headers = PacketBuilder::ipv4(UE, SERVER, 64).udp(68, 67);
    dhcp_headers.write(&mut dhcp, &[0; 1000]).unwrap();
    let syn_with_data = syn(Uplink, &[0; 1000]);
    let retransmission = data(Uplink, 0, &[0; 1000]);
    for packets in [
        vec![dhcp],
        vec![syn_with_data],
        vec![syn(Uplink, b""), retransmission],
    ] {
        let policy = data_off(wire::Exemptions {
            address_management: true,
            ..exempt_apps()
        });
        let mut gateway = TestGateway::with_policy(anchor(), policy);
        for packet in packets.iter().cycle().take(2000) {
            let _ = gateway.uplink(packet);
        }
        let [_, _, exempt_bytes] = gateway.close_record(Uplink);
        assert!(exempt_bytes < 66_000);
    }
}

proptest! {
    #![proptest_config(fixed_cases(5000))]

    #[test]
    fn no_damage_to_a_client_hello_stops_the_pipeline(
        damage in vec((0..120usize, any::<u8>()), 0..5),
        length in 0..200usize,
    ) {
        let mut gateway = gateway_with_data_off();
        gateway.uplink(&syn(Uplink, b"")).unwrap();
        let mut hello = client_hello("www.shop.example");
        hello.truncate(length);
        let mut packet = data(Uplink, 1, &hello);
        for (offset, value) in damage {
            if let Some(byte) = packet.get_mut(offset) {
                *byte = value;
            }
        }
        let has_passed = gateway.uplink(&packet).is_ok();
        let [core, local, exempt] = gateway.close_record(Uplink);
        prop_assert_eq!(core, 0);
        prop_assert_eq!(local, 0);
        // The SYN alone is 40 bytes.
        prop_assert_eq!(exempt > 40, has_passed);
    }
}
