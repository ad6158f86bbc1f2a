//! Compares the codec with tshark on another core's signalling.

use std::{env, path::PathBuf, process::Command};

use baton_gtpc::*;

type Reading = fn(&Message, &[Elements]) -> Vec<String>;

/// Every such value in the message and in its bearer contexts.
fn all<T: Value, S: ToString>(levels: &[Elements], part: impl Fn(T) -> Option<S>) -> Vec<String> {
    let elements = levels
        .iter()
        .flat_map(|level| &level.0)
        .filter(|element| element.kind == T::KIND);
    elements
        .filter_map(|element| {
            Some(part(T::decode(&element.value).expect("it decodes"))?.to_string())
        })
        .collect()
}

const FIELDS: [(&str, Reading); 19] = [
    ("gtpv2.message_type", |message, _| {
        vec![message.header.kind.0.to_string()]
    }),
    ("gtpv2.teid", |message, _| {
        message
            .header
            .teid
            .iter()
            .map(|teid| format!("{teid:#010x}"))
            .collect()
    }),
    ("gtpv2.seq", |message, _| {
        vec![format!("{:#08x}", message.header.sequence)]
    }),
    ("gtpv2.ie_type", |_, levels| {
        levels
            .iter()
            .flat_map(|level| &level.0)
            .map(|e| e.kind.to_string())
            .collect()
    }),
    ("gtpv2.instance", |_, levels| {
        levels
            .iter()
            .flat_map(|level| &level.0)
            .map(|e| e.instance.to_string())
            .collect()
    }),
    ("e212.imsi", |_, levels| {
        all(levels, |Imsi(digits)| Some(digits))
    }),
    ("gtpv2.cause", |_, levels| {
        all(levels, |Cause(cause)| Some(cause))
    }),
    ("gtpv2.apn", |_, levels| all(levels, |Apn(name)| Some(name))),
    ("gtpv2.ebi", |_, levels| {
        all(levels, |BearerId(id)| Some(id))
    }),
    ("gtpv2.rat_type", |_, levels| {
        all(levels, |RatType(kind)| Some(kind))
    }),
    ("gtpv2.ambr_up", |_, levels| {
        all(levels, |rates: Ambr| Some(rates.uplink))
    }),
    ("gtpv2.tai_tac", |_, levels| {
        all(levels, |place: Location| {
            Some(format!("{:#06x}", place.tracking_area?.1))
        })
    }),
    ("gtpv2.ecgi_eci", |_, levels| {
        all(levels, |place: Location| Some(place.cell?.1))
    }),
    ("gtpv2.f_teid_interface_type", |_, levels| {
        all(levels, |end: Fteid| Some(end.interface.0))
    }),
    ("gtpv2.f_teid_gre_key", |_, levels| {
        all(levels, |end: Fteid| Some(format!("{:#010x}", end.teid)))
    }),
    ("gtpv2.f_teid_ipv4", |_, levels| {
        all(levels, |end: Fteid| end.ipv4)
    }),
    ("gtpv2.f_teid_ipv6", |_, levels| {
        all(levels, |end: Fteid| end.ipv6)
    }),
    ("gtpv2.pdn_addr_and_prefix.ipv4", |_, levels| {
        all(levels, |given: Allocation| given.ipv4)
    }),
    ("gsm_a.gm.sm.pco_pid", |message, _| {
        let containers = message.elements.get::<Options>(0).unwrap_or_default().0;
        containers
            .iter()
            .map(|(id, _)| format!("{id:#06x}"))
            .collect()
    }),
];

#[test]
fn the_codec_agrees_with_tshark() {
    let beside_checkout =
        PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../../../../shared/captures");
    let Ok(entries) = env::var_os("BATON_CAPTURES")
        .map_or(beside_checkout, PathBuf::from)
        .read_dir()
    else {
        // Straight to the stream, which the test harness does not swallow.
        return std::io::Write::write_all(
            &mut std::io::stderr(),
            b"skipped: no folder BATON_CAPTURES\n",
        )
        .unwrap();
    };
    let mut seen = [0; FIELDS.len()];
    for file in entries
        .map(|entry| entry.unwrap().path())
        .filter(|file| file.extension() == Some("pcap".as_ref()))
    {
        let mut tshark = Command::new("tshark");
        tshark
            .args(["-Y", "gtpv2", "-T", "fields", "-e", "udp.payload", "-r"])
            .arg(&file);
        let output = tshark
            .args(FIELDS.iter().flat_map(|(field, _)| ["-e", field]))
            .output()
            .expect("tshark is installed");
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
        for line in String::from_utf8(output.stdout).unwrap().lines() {
            let (hex, columns) = line.split_once('\t').unwrap();
            let bytes = Vec::from_iter(
                (0..hex.len())
                    .step_by(2)
                    .map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()),
            );
            let message = Message::parse(&bytes).unwrap();
            assert_eq!(message.encode(), bytes);
            let bearers = (0..16)
                .flat_map(|instance| message.elements.all(instance))
                .map(|bearer| bearer.map(|Bearer(inside)| inside));
            let levels = [Ok(message.elements.clone())]
                .into_iter()
                .chain(bearers)
                .collect::<Result<Vec<_>, _>>()
                .unwrap();
            for (((field, read), theirs), seen) in
                FIELDS.iter().zip(columns.split('\t')).zip(&mut seen)
            {
                let (mut ours, mut theirs) = (
                    read(&message, &levels),
                    Vec::from_iter(theirs.split_terminator(',')),
                );
                ours.sort();
                theirs.sort();
                // tshark repeats the IMSI of a conversation that it follows.
                if *field == "e212.imsi" {
                    theirs.truncate(ours.len());
                }
                assert_eq!(ours, theirs, "{field} in {hex}");
                *seen += ours.len();
            }
        }
    }
    assert!(
        seen.iter().all(|count| *count > 0),
        "some field was never compared: {seen:?}"
    );
    println!("compared {} messages", seen[0]);
}
