//! Manifests as people save them, and as large as they may be.

use baton_e2e::{apiserver::Instance, lab::CAMPUS};

use super::*;

#[test]
fn a_manifest_works_however_it_was_saved() -> Result<()> {
    let lab = Lab::start(Instance::for_test(), Options::default())?;
    let edited = CAMPUS
        .replace("\n---\n", "\n---\n\n---\n# nothing\n---\n")
        .replace("[203.0.113.53]", "[2001:DB8:113:0::53]");
    let edited = edited.replace("[192.0.2.0/25]", "[192.0.2.0/25, 2001:DB8:E::/64]");
    lab.apply(&format!("\u{feff}{edited}\n---\n").replace('\n', "\r\n"))?;
    assert_eq!(
        lab.settled("phone-1")?.dns_servers[0].to_string(),
        "2001:db8:113::53"
    );
    ping(&lab.host("phone-1"), ENGINEERING)?;
    programmed(&lab, "baton --all")?;

    for (from, to, cause) in [
        (
            "\"001010000000002\"",
            "001010000000002",
            "spec.imsi in body must be of type string",
        ),
        (
            "\"001010000000002\"",
            "262019876543210",
            "spec.imsi in body must be of type string",
        ),
        ("100.65.0.0/16", "100.65.0.1/16", "has host bits set"),
    ] {
        let error = lab
            .apply(&CAMPUS.replace(from, to))
            .unwrap_err()
            .to_string();
        assert!(error.contains(cause), "{error}");
    }
    Ok(())
}

#[test]
fn the_most_sessions_and_prefixes_work_and_one_more_is_refused_by_name() -> Result<()> {
    let lab = campus()?;
    let sessions = |count| json!({"sessions": Vec::from_iter((0..count).map(|n| json!({"name": format!("s{n}"), "dataNetwork": "internet"})))});
    let cidrs = |count| json!({"cidrs": Vec::from_iter((0..count).map(|n| format!("10.{}.{}.0/24", n / 100, 2 * (n % 100))))});
    let cases: [(_, _, &dyn Fn(u32) -> serde_json::Value); 2] = [
        ("ue/phone-2", 15, &sessions),
        ("subnet/finance", 256, &cidrs),
    ];
    for (object, limit, spec) in cases {
        let error = lab
            .patch(object, json!({"spec": spec(limit + 1)}))
            .unwrap_err()
            .to_string();
        assert!(
            error.contains(&format!("must have at most {limit} items")),
            "{error}"
        );
        lab.patch(object, json!({"spec": spec(limit)}))
            .and_then(|()| programmed(&lab, object))?;
    }
    until_tunnels(&lab, "east-0", 16)
}
