//! Checks that an enum is displayed as it is written in a manifest.

use std::fmt::Display;

use baton_crds::{Engine, FastPath, Protocol, Registration, System};
use serde::Serialize;
use serde_json::json;

fn assert_displayed_as_serialized(values: &[impl Display + Serialize]) {
    for value in values {
        assert_eq!(json!(value), value.to_string());
    }
}

/// serde and strum each need an attribute of their own for a name that is not the variant's.
#[test]
fn a_renamed_variant_is_displayed_by_its_serialized_name() {
    assert_displayed_as_serialized(&[System::Eps, System::FiveGs]);
    assert_displayed_as_serialized(&[Engine::Xdp, Engine::Tc]);
    assert_displayed_as_serialized(&[FastPath::Xdp, FastPath::Tc]);
    assert_displayed_as_serialized(&[Protocol::Tcp, Protocol::Udp, Protocol::Sctp]);
    assert_displayed_as_serialized(&[Registration::Ims, Registration::CsFallback]);
}
