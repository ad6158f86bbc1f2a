//! Compares the codec with tshark, on messages that the codec did not make.

mod fields;
mod own_messages;

use std::{
    env, fs,
    path::{Path, PathBuf},
    process::Command,
};

use baton_gtpc::Message;

use crate::{
    fields::FIELDS,
    own_messages::{decode_hex, pcap},
};

#[test]
fn the_codec_agrees_with_tshark_on_messages_laid_out_from_the_specification() {
    let messages = own_messages::all();
    let file = Path::new(env!("CARGO_TARGET_TMPDIR")).join("gtpc.pcap");
    fs::write(&file, pcap(&messages)).unwrap();

    let mut comparison = Comparison::default();
    comparison.compare_capture(&file);
    assert_eq!(comparison.messages, messages.len());
    comparison.assert_every_field_was_compared();
}

#[test]
#[ignore = "needs other implementations' captures in the folder BATON_CAPTURES"]
fn the_codec_agrees_with_tshark_on_outside_captures() {
    let folder = PathBuf::from(env::var_os("BATON_CAPTURES").expect("BATON_CAPTURES is set"));
    let mut comparison = Comparison::default();
    for entry in fs::read_dir(folder).expect("BATON_CAPTURES is a folder") {
        let file = entry.unwrap().path();
        if file.extension() == Some("pcap".as_ref()) {
            comparison.compare_capture(&file);
        }
    }
    comparison.assert_every_field_was_compared();
    println!("compared {} messages", comparison.messages);
}

/// A comparison of the codec with tshark, which counts how much it has covered.
#[derive(Default)]
struct Comparison {
    messages: usize,
    /// How many values of each of `FIELDS` have been compared.
    values: [usize; FIELDS.len()],
}

impl Comparison {
    /// Compares every GTPv2-C message in a capture file.
    fn compare_capture(&mut self, file: &Path) {
        let mut tshark = Command::new("tshark");
        tshark.arg("-r").arg(file);
        tshark.args(["-Y", "gtpv2", "-T", "fields", "-e", "udp.payload"]);
        for field in &FIELDS {
            tshark.args(["-e", field.name]);
        }
        let output = tshark.output().expect("tshark is installed");
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
        for line in String::from_utf8(output.stdout).unwrap().lines() {
            self.compare_message(line);
        }
    }

    /// Asserts that the codec reads in a message what tshark does, and encodes it to the same
    /// bytes. `line` is tshark's output: the datagram in hexadecimal, and a column for each of
    /// `FIELDS`.
    fn compare_message(&mut self, line: &str) {
        let (hex, columns) = line.split_once('\t').unwrap();
        let datagram = decode_hex(hex);
        let message = Message::parse(&datagram).unwrap();
        assert_eq!(message.encode(), datagram);

        for (index, column) in columns.split('\t').enumerate() {
            let field = &FIELDS[index];
            let mut ours = (field.read)(&message);
            let mut theirs: Vec<&str> = column.split_terminator(',').collect();
            ours.sort();
            theirs.sort();
            // tshark repeats the IMSI of a conversation that it follows.
            if field.name == "e212.imsi" {
                theirs.truncate(ours.len());
            }
            assert_eq!(ours, theirs, "{} in {hex}", field.name);
            self.values[index] += ours.len();
        }
        self.messages += 1;
    }

    /// Fails if some field never had a value, as when there was nothing to compare.
    fn assert_every_field_was_compared(&self) {
        for (field, count) in FIELDS.iter().zip(self.values) {
            assert!(count > 0, "{} was never compared", field.name);
        }
    }
}
