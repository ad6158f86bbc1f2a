//! The targets for the GTP-U and GTPv2-C codecs.

use std::{fmt::Debug, net::IpAddr};

use baton_gtpc::{
    Allocation, Ambr, Apn, Bearer, Fteid, Imsi, Indication, Location, Options, Refusal, Value,
};
use baton_gtpu::signalling::indicated_endpoint;

/// The most resolvers that a session's status can have.
const MAX_RESOLVERS: usize = 8;
/// The most octets in the value of protocol configuration options (TS 24.008 clause 10.5.6.3).
const MAX_OPTIONS_LEN: usize = 251;

/// Checks that a GTP-U message that parses is encoded as one that parses to the same.
pub fn gtpu(input: &[u8]) {
    let Ok(message) = baton_gtpu::Message::parse(input) else {
        return;
    };
    // These two only have to return without panicking.
    let _ = indicated_endpoint(message.payload);
    let _ = message.extensions.session_container();

    let mut encoded = Vec::new();
    message
        .header
        .encode(message.extensions, message.payload, &mut encoded)
        .expect("the message fitted its length field before");
    let copy = baton_gtpu::Message::parse(&encoded).expect("the codec reads what it writes");
    assert_eq!(copy.header, message.header);
    assert_eq!(copy.payload, message.payload);
}

/// Checks that a GTPv2-C message that parses is encoded as one that parses to the same, and that
/// the same holds for each value in it.
pub fn gtpc(input: &[u8]) {
    let Ok(message) = baton_gtpc::Message::parse(input) else {
        return;
    };
    let copy = baton_gtpc::Message::parse(&message.encode());
    assert_eq!(copy.as_ref(), Ok(&message));

    // An instance has four bits.
    for instance in 0..16 {
        if let Some(Bearer(inside)) = message.elements.get(instance) {
            for element in &inside.0 {
                check_value(&element.value);
            }
        }
    }
    for element in &message.elements.0 {
        check_value(&element.value);
    }
}

/// Tries an element's value as each type that has a structure, whatever the element's own type is.
fn check_value(bytes: &[u8]) {
    check_round_trip::<Imsi>(bytes);
    check_round_trip::<Apn>(bytes);
    check_round_trip::<Ambr>(bytes);
    check_round_trip::<Refusal>(bytes);
    check_round_trip::<Indication>(bytes);
    check_round_trip::<Allocation>(bytes);
    check_round_trip::<Location>(bytes);
    check_round_trip::<Fteid>(bytes);
    check_round_trip::<Bearer>(bytes);
    check_round_trip::<Options>(bytes);
    if let Some(apn) = Apn::decode(bytes) {
        assert!(apn.network().len() <= apn.0.len());
    }
    check_answer(&Options::decode(bytes).unwrap_or_default());
}

/// Asserts that a value, if it decodes, is encoded as bytes that decode to the same.
fn check_round_trip<T: Value + PartialEq + Debug>(bytes: &[u8]) {
    if let Some(value) = T::decode(bytes) {
        let mut encoded = Vec::new();
        value.encode(&mut encoded);
        assert_eq!(T::decode(&encoded), Some(value));
    }
}

/// Asserts that the answer to a UE's protocol configuration options fits its element.
fn check_answer(request: &Options) {
    let resolvers = [IpAddr::from([192, 0, 2, 1]); MAX_RESOLVERS];
    let answer = request.answer(&resolvers, Some(1400));
    let mut encoded = Vec::new();
    answer.encode(&mut encoded);
    assert!(encoded.len() <= MAX_OPTIONS_LEN);
    assert_eq!(Options::decode(&encoded), Some(answer));
}
