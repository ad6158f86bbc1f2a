//! Manifests as people save them, and as large as they may be.

use anyhow::Result;
use baton_e2e::{
    apiserver::Instance,
    lab::{CAMPUS, ENGINEERING, Lab, Options},
    traffic::ping,
};
use serde_json::{Value, json};

use crate::support::{
    setup::{campus, patch_spec, reconfigure},
    status::{programmed, until_tunnels},
};

#[test]
fn a_manifest_works_however_it_was_saved() -> Result<()> {
    let lab = Lab::start(Instance::for_test(), Options::default())?;

    // It has empty documents, IPv6 addresses that are not in canonical form, a byte order mark and
    // Windows' line ends.
    let edited = CAMPUS
        .replace("\n---\n", "\n---\n\n---\n# nothing\n---\n")
        .replace("[203.0.113.53]", "[2001:DB8:113:0::53]")
        .replace("[192.0.2.0/25]", "[192.0.2.0/25, 2001:DB8:E::/64]");
    lab.apply(&format!("\u{feff}{edited}\n---\n").replace('\n', "\r\n"))?;
    assert_eq!(
        lab.settled("phone-1")?.dns_servers[0].to_string(),
        "2001:db8:113::53"
    );
    ping(&lab.host("phone-1"), ENGINEERING)?;
    programmed(&lab, "baton --all")?;

    // YAML reads an IMSI without quotes as a number, and a prefix must not have host bits.
    let quoted_imsi = "\"001010000000002\"";
    let not_a_string = "spec.imsi in body must be of type string";
    for (original, mistake, cause) in [
        (quoted_imsi, "001010000000002", not_a_string),
        (quoted_imsi, "262019876543210", not_a_string),
        ("100.65.0.0/16", "100.65.0.1/16", "has host bits set"),
    ] {
        let error = lab.apply(&CAMPUS.replace(original, mistake)).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
    Ok(())
}

#[test]
fn the_most_sessions_and_prefixes_work_and_one_more_is_refused_by_name() -> Result<()> {
    let lab = campus()?;
    check_limit(&lab, "ue/phone-2", 15, spec_with_sessions)?;
    check_limit(&lab, "subnet/finance", 256, spec_with_prefixes)?;
    // The anchor has phone-2's fifteen sessions, and phone-1's one.
    until_tunnels(&lab, "east-0", 16)
}

/// Checks that a list of `limit` items is Programmed, and that a longer one is refused.
fn check_limit(lab: &Lab, object: &str, limit: u32, spec_with: fn(u32) -> Value) -> Result<()> {
    let error = patch_spec(lab, object, spec_with(limit + 1)).unwrap_err();
    let expected = format!("must have at most {limit} items");
    assert!(error.to_string().contains(&expected), "{error}");
    reconfigure(lab, object, spec_with(limit))
}

/// Returns a patch for a UE's spec, with this many sessions.
fn spec_with_sessions(count: u32) -> Value {
    let sessions: Vec<_> = (0..count)
        .map(|index| json!({"name": format!("s{index}"), "dataNetwork": "internet"}))
        .collect();
    json!({"sessions": sessions})
}

/// Returns a patch for a subnet's spec, with this many prefixes, of which no two can be merged.
fn spec_with_prefixes(count: u32) -> Value {
    let cidrs: Vec<_> = (0..count)
        .map(|index| format!("10.{}.{}.0/24", index / 100, 2 * (index % 100)))
        .collect();
    json!({"cidrs": cidrs})
}
