use std::fmt::Debug;

use baton_gtpc::*;

/// What parses is written out as something that parses to the same: the message, and each value in it.
pub fn gtpc(input: &[u8]) {
    let Ok(message) = Message::parse(input) else {
        return;
    };
    assert_eq!(Message::parse(&message.encode()).as_ref(), Ok(&message));
    let bearers = (0..16)
        .filter_map(|instance| message.elements.get(instance))
        .map(|Bearer(inside)| inside);
    for Element { value, .. } in bearers
        .flat_map(|inside| inside.0)
        .chain(message.elements.0.clone())
    {
        let checks = [
            survives::<Imsi>,
            survives::<Apn>,
            survives::<Ambr>,
            survives::<Refusal>,
            survives::<Indication>,
        ];
        let more = [
            survives::<Allocation>,
            survives::<Location>,
            survives::<Fteid>,
            survives::<Bearer>,
            survives::<Options>,
        ];
        checks
            .iter()
            .chain(&more)
            .for_each(|check: &fn(&[u8])| check(&value));
        Apn::decode(&value)
            .iter()
            .for_each(|apn| assert!(apn.network().len() <= apn.0.len()));
        let answer = Options::decode(&value)
            .unwrap_or_default()
            .answer(&[[192, 0, 2, 1].into(); 8], Some(1400));
        let mut bytes = Vec::new();
        answer.encode(&mut bytes);
        assert!(
            bytes.len() <= 251 && Options::decode(&bytes) == Some(answer),
            "an answer fits its element"
        );
    }
}

fn survives<T: Value + PartialEq + Debug>(bytes: &[u8]) {
    if let Some(value) = T::decode(bytes) {
        let mut again = Vec::new();
        value.encode(&mut again);
        assert_eq!(T::decode(&again), Some(value));
    }
}
