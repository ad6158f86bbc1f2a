//! Updates that are refused, and snapshots.

use baton_gtpu::Teid;
use baton_proto::{self as wire, Framing};

use super::{
    fixtures::{
        BASE_STATION, SERVER, SESSION, anchor, empty_snapshot, other_ues_anchor, put, session,
        tunnel,
    },
    gateway::TestGateway,
};
use crate::pipeline::{DropReason, Occupancy, Outcome, Refusal, RuleError};

#[test]
fn a_refused_session_keeps_its_rules_and_disturbs_no_other() {
    let mut gateway = TestGateway::new(anchor());
    let other = other_ues_anchor();
    assert_eq!(gateway.put_session("other", other.clone()), []);

    let with_others_teid = wire::Hop {
        uplink_teid: other.uplink_teid,
        ..anchor()
    };
    let with_others_address = wire::Hop {
        prefixes: other.prefixes,
        ..anchor()
    };
    let with_whole_pool = wire::Hop {
        prefixes: vec!["100.64.0.0/16".into()],
        ..anchor()
    };
    let with_teid_zero = wire::Hop {
        downstream: Some(tunnel(BASE_STATION, 0, Framing::Eps)),
        ..anchor()
    };
    let others_address = "100.64.0.3/32".parse().unwrap();
    for (hop, error) in [
        (with_others_teid, RuleError::TeidInUse(Teid(5))),
        (with_others_address, RuleError::AddressInUse(others_address)),
        (with_whole_pool, RuleError::BadAddress),
        (with_teid_zero, RuleError::BadTunnel),
    ] {
        assert_eq!(gateway.set_hop(hop), [error]);
        assert_eq!(gateway.uplink_to(SERVER), Ok(Outcome::ToDataNetwork));
        assert_eq!(gateway.pipeline.occupancy().sessions, 2);
    }
}

#[test]
fn a_session_past_the_limit_of_hops_is_refused() {
    let mut gateway = TestGateway::new(anchor());
    let too_many = Refusal {
        session: SESSION.into(),
        error: RuleError::TooManyHops,
    };
    for (count, expected) in [(64, vec![]), (65, vec![too_many])] {
        let hops = (1..=count).map(|uplink_teid| wire::Hop {
            uplink_teid,
            ..anchor()
        });
        let update = put(session(SESSION, hops.collect()));
        let refusals = gateway.pipeline.apply_update(update, &mut gateway.out);
        assert_eq!(refusals, expected);
    }
}

#[test]
fn a_snapshot_removes_what_it_does_not_name() {
    let mut gateway = TestGateway::new(anchor());
    gateway.update(empty_snapshot());
    assert_eq!(gateway.pipeline.occupancy(), Occupancy::default());
    assert_eq!(gateway.downlink_from(SERVER), Err(DropReason::NoSession));
}
