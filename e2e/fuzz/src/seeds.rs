//! The inputs that fuzzing starts from, and those that it has found.

use std::{fs, path::Path};

use baton_gtpu::{Endpoint, Extension, Header, Kind, Teid, signalling};
use etherparse::{PacketBuilder, TcpOptionElement::MaximumSegmentSize};

use super::{fixture::*, *};

type Target = fn(&[u8]);

const TARGETS: [(&str, Target); 8] = [
    ("gtpu", gtpu),
    ("traffic", traffic),
    ("rules", rules),
    ("checkpoint", checkpoint),
    ("gtpc", gtpc),
    ("headers", headers),
    ("manifests", manifests),
    ("sheet", sheet),
];

fn step(kind: u8, bytes: &[u8]) -> Vec<u8> {
    [&[kind][..], &(bytes.len() as u16).to_be_bytes(), bytes].concat()
}

fn udp(from: ([u8; 4], u16), to: ([u8; 4], u16), payload: &[u8]) -> Vec<u8> {
    let mut packet = Vec::new();
    PacketBuilder::ipv4(from.0, to.0, 64)
        .udp(from.1, to.1)
        .write(&mut packet, payload)
        .unwrap();
    packet
}

fn datagrams() -> Vec<Vec<u8>> {
    let mut all = vec![Vec::new(); 3];
    signalling::echo_request(1, &mut all[0]);
    signalling::error_indication(
        Endpoint {
            address: STATION.into(),
            teid: Teid(3),
        },
        2152,
        &mut all[1],
    );
    let extensions = [
        Extension::new(0x20, &[12, 0]),
        Extension::new(0x85, &[0, 9]),
    ]
    .into_iter()
    .flatten();
    let header = Header {
        sequence: Some(1),
        npdu: Some(2),
        ..Header::new(Kind::G_PDU, Teid(5))
    };
    header
        .encode(
            extensions,
            &udp((SERVER, 9), ([100, 64, 0, 4], 9), b"x"),
            &mut all[2],
        )
        .unwrap();
    all
}

fn conversations(teid: u8) -> Vec<Vec<u8>> {
    let phone = [100, 64, 0, teid];
    let question = |flags: u8, answers: u8, name: &[u8]| {
        [
            &[0, 1, flags, 0, 0, 1, 0, answers, 0, 0, 0, 0],
            name,
            &[0, 0, 1, 0, 1],
        ]
        .concat()
    };
    let answer = [
        question(0x81, 1, b"\x04care\x07example"),
        vec![0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 9, 0, 4, 198, 51, 100, 1],
    ]
    .concat();
    let sized =
        |width: usize, bytes: &[u8]| [&bytes.len().to_be_bytes()[8 - width..], bytes].concat();
    let name = [
        vec![0, 13, 0, 4, 0, 2, 4, 3, 0, 0],
        sized(2, &sized(2, &[vec![0], sized(2, b"care.example")].concat())),
    ]
    .concat();
    let hello = [
        vec![3, 3],
        vec![7; 32],
        vec![0, 0, 2, 0xc0, 0x2b, 1, 0],
        sized(2, &name),
    ]
    .concat();
    let hello = [
        vec![22, 3, 1],
        sized(2, &[vec![1], sized(3, &hello)].concat()),
    ]
    .concat();
    let tcp = |sequence| PacketBuilder::ipv4(phone, SERVER, 64).tcp(4000, 443, sequence, 9);
    let [mut syn, mut opening, mut error, mut solicitation] = [(); 4].map(|()| Vec::new());
    tcp(0)
        .syn()
        .options(&[MaximumSegmentSize(1460)])
        .unwrap()
        .write(&mut syn, &[])
        .unwrap();
    tcp(1).ack(1).write(&mut opening, &hello).unwrap();
    PacketBuilder::ipv4(SERVER, phone, 64)
        .icmpv4_raw(3, 4, [0; 4])
        .write(&mut error, &syn)
        .unwrap();
    let own = std::net::Ipv6Addr::new(0x2001, 0xdb8, 0, teid.into(), 0, 0, 0, 1).octets();
    PacketBuilder::ipv6(own, [0x20; 16], 255)
        .icmpv6_raw(133, 0, [0; 4])
        .write(&mut solicitation, &[])
        .unwrap();
    let segments = [1, 3].map(|sequence| {
        let mut segment = Vec::new();
        tcp(sequence)
            .ack(1)
            .write(&mut segment, b"ab")
            .map(|()| step(teid, &segment))
            .unwrap()
    });
    vec![
        segments.concat(),
        [step(teid, &syn), step(teid, &opening), step(1, &error)].concat(),
        [
            step(
                teid,
                &udp((phone, 9), (SERVER, 53), &question(1, 0, b"\x04wiki")),
            ),
            step(1, &udp((SERVER, 53), (phone, 9), &answer)),
        ]
        .concat(),
        [
            step(
                teid,
                &udp((phone, 9), (SERVER, 5060), b"INVITE sip:a SIP/2.0\r\n"),
            ),
            step(2, &[0; 20]),
            step(teid, &solicitation),
        ]
        .concat(),
        [
            step(teid, &udp((phone, 68), ([100, 64, 1, 1], 67), b"x")),
            step(7, &udp(([100, 64, 1, 1], 9), (phone, 9), b"x")),
        ]
        .concat(),
    ]
}

const SMALL_CAMPUS: &str = "
{apiVersion: baton.dev/v1alpha1, kind: GatewayPool, metadata: {name: a}, spec: {replicas: 2, serviceArea: {trackingAreas: [1]}}}
---
{apiVersion: baton.dev/v1alpha1, kind: DataNetwork, metadata: {name: a}, spec: {addressPools: [{pool: a, cidr: 100.64.0.0/30}]}}
---
{apiVersion: baton.dev/v1alpha1, kind: BaseStation, metadata: {name: a}, spec: {address: 192.0.2.1, trackingArea: 1, localNetworks: [a]}}
---
{apiVersion: baton.dev/v1alpha1, kind: LocalNetwork, metadata: {name: a}, spec: {gatewayPool: a, cidrs: [10.0.0.0/8],
 access: [{selector: {}, schedule: {timeZone: UTC, windows: [{from: '22:00', to: '06:00:30'}]}}]}}
---
{apiVersion: baton.dev/v1alpha1, kind: UserEquipment, metadata: {name: a},
 spec: {imsi: '001011', sessions: [{name: a, dataNetwork: a}], attachment: {baseStation: a}}}
";

#[test]
fn the_manifests_seed_gets_as_far_as_a_path() {
    assert!(
        kubectl_baton::plan_of(SMALL_CAMPUS.as_bytes()).is_some_and(|plan| plan.contains("└──> a"))
    );
}

fn create_session() -> Vec<u8> {
    use baton_gtpc::*;
    let (network, own) = (
        [0x00, 0xf1, 0x10],
        Fteid::new(Interface::S11_MME, STATION.into(), 1),
    );
    let elements = Elements::default()
        .with(0, Imsi("001010000000001".into()))
        .with(
            0,
            Location {
                tracking_area: Some((network, 1)),
                cell: Some((network, 257)),
            },
        )
        .with(0, Apn("internet.mnc001.mcc001.gprs".into()))
        .with(
            0,
            Allocation {
                ipv4: Some(SERVER.into()),
                ipv6: Some([0x20; 16].into()),
            },
        )
        .with(
            0,
            Options(vec![
                (0x8021, vec![1, 1, 0, 10, 129, 6, 0, 0, 0, 0]),
                (0x17, vec![2]),
            ]),
        )
        .with(
            0,
            Bearer(Elements::default().with(0, BearerId(5)).with(0, own)),
        );
    baton_gtpc::Message::new(
        baton_gtpc::Kind::CREATE_SESSION_REQUEST,
        Some(0),
        1,
        elements,
    )
    .encode()
}

fn seeds(target: &str) -> Vec<Vec<u8>> {
    let packets = [3, 4, 6]
        .into_iter()
        .flat_map(conversations)
        .chain(datagrams().into_iter().map(|datagram| step(0, &datagram)));
    let (update, removal) = (
        snapshot().encode_to_vec(),
        wire::Update {
            remove: vec!["4/s".into()],
            ..Default::default()
        },
    );
    let kept = wire::KeptSession {
        id: "3/s".into(),
        rules: snapshot().put[0].encode_to_vec(),
        slot: 1,
        began: 1,
    };
    let closed = vec![
        wire::UsageRecord {
            session: "3/s".into(),
            end: 2,
            ..Default::default()
        };
        2
    ];
    let entry = wire::CheckpointEntry {
        config: snapshot().config,
        put: vec![kept],
        closed,
        delivered: 1,
        ..Default::default()
    };
    match target {
        "gtpu" => datagrams(),
        "gtpc" => vec![create_session()],
        "headers" => {
            let mut six = Vec::new();
            PacketBuilder::ipv6([0x20; 16], [0x21; 16], 64)
                .tcp(9, 9, 1, 1)
                .ack(1)
                .write(&mut six, b"x")
                .unwrap();
            let (ethernet, mut frames) = (
                || PacketBuilder::ethernet2([2; 6], [4; 6]),
                [Vec::new(), Vec::new()],
            );
            ethernet()
                .ipv4([1; 4], [2; 4], 64)
                .udp(2152, 2152)
                .write(&mut frames[0], b"tunnel")
                .unwrap();
            ethernet()
                .ipv6([1; 16], [2; 16], 64)
                .udp(2152, 2152)
                .write(&mut frames[1], b"tunnel")
                .unwrap();
            let mut wrong_version = frames[1].clone();
            wrong_version[14] = 0x40;
            [
                datagrams(),
                vec![g_pdu(3, &six), wrong_version],
                frames.into(),
            ]
            .concat()
        }
        "manifests" => vec![SMALL_CAMPUS.into()],
        "sheet" => vec![
            include_bytes!("../../../examples/sims.csv").into(),
            b"imsi,apn,ip\n\"=\"\"001011\"\"\",ims,100.64.0.9\n".into(),
        ],
        "traffic" => packets.collect(),
        "rules" => packets
            .map(|packets| {
                [
                    step(128, &update),
                    packets,
                    step(128, &update),
                    step(128, &removal.encode_to_vec()),
                ]
                .concat()
            })
            .collect(),
        _ => vec![
            step(0, &entry.encode_to_vec()).repeat(2),
            [Checkpoint::default().encode(), frame(&entry)].concat(),
        ],
    }
}

/// With `BATON_CORPUS`, it also writes the seeds to that folder.
#[test]
fn the_seeds_and_every_finding_pass() {
    for (name, target) in TARGETS {
        for (index, seed) in seeds(name).into_iter().enumerate() {
            target(&seed);
            if let Some(folder) =
                std::env::var_os("BATON_CORPUS").map(|corpus| Path::new(&corpus).join(name))
            {
                fs::create_dir_all(&folder)
                    .and_then(|()| fs::write(folder.join(format!("seed-{index}")), seed))
                    .unwrap();
            }
        }
        for finding in fs::read_dir(
            Path::new(env!("CARGO_MANIFEST_DIR"))
                .join("findings")
                .join(name),
        )
        .into_iter()
        .flatten()
        .flatten()
        {
            println!("{}", finding.path().display());
            target(&fs::read(finding.path()).unwrap());
        }
    }
}
