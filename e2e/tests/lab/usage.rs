//! Usage records, and what else the operator tells other systems.

use std::sync::{
    Arc, Mutex,
    atomic::{AtomicBool, Ordering},
};

use axum::http::StatusCode;
use nix::sys::signal::Signal;
use serde_json::Value;

use super::{
    data_off::{arrange, is_silenced, switch},
    *,
};

const HEADERS: u64 = 20 + 8;

/// An HTTP endpoint on the operator's host, which fails until it is opened.
#[derive(Default)]
struct Receiver {
    open: AtomicBool,
    lines: Mutex<Vec<Value>>,
}

impl Receiver {
    fn start(lab: &Lab) -> Result<Arc<Self>> {
        let receiver = Arc::<Self>::default();
        let shared = receiver.clone();
        let take = async move |body: String| {
            if !shared.open.load(Ordering::Relaxed) {
                return StatusCode::SERVICE_UNAVAILABLE;
            }
            shared
                .lines
                .lock()
                .unwrap()
                .extend(body.lines().map(|line| line.parse::<Value>().unwrap()));
            StatusCode::NO_CONTENT
        };
        let listener = lab
            .apiserver
            .wait(async { Ok(tokio::net::TcpListener::bind("127.0.0.1:8080").await?) })?;
        lab.apiserver.runtime.spawn(
            axum::serve(
                listener,
                axum::Router::new().route("/in", axum::routing::post(take)),
            )
            .into_future(),
        );
        Ok(receiver)
    }

    fn lines(&self) -> Vec<Value> {
        self.lines.lock().unwrap().clone()
    }
}

/// Packets and bytes, for uplink and for downlink.
pub fn total(records: &[Value], class: &str) -> [[u64; 2]; 2] {
    ["uplink", "downlink"].map(|way| {
        ["packets", "bytes"].map(|unit| {
            records
                .iter()
                .filter_map(|r| r[way][class][unit].as_u64())
                .sum()
        })
    })
}

/// Waits until a UE's records pass a test.
pub fn records(lab: &Lab, ue: &str, hold: impl Fn(&[Value]) -> bool) -> Result<Vec<Value>> {
    eventually(|| {
        let records = Vec::from_iter(lab.usage()?.into_iter().filter(|record| record["ue"] == ue));
        ensure!(hold(&records), "{}", json!(records));
        Ok(records)
    })
}

/// What opening a udp_flow and then these exchanges come to.
pub fn volume(opened: u64, exchanges: &[u64]) -> [[u64; 2]; 2] {
    [2 * opened, opened].map(|hellos| {
        [
            hellos + exchanges.len() as u64,
            hellos * (5 + HEADERS) + exchanges.iter().map(|n| n + HEADERS).sum::<u64>(),
        ]
    })
}

#[test]
fn usage_equals_to_the_byte_what_was_sent_across_a_handover_and_two_flips() -> Result<()> {
    let lab = Lab::campus(Options {
        operator_flags: &["--usage-period=1s"],
        ..baton_e2e::handover_load::LONG_TIMEOUTS
    })?;
    let exempt_server = "203.0.113.53".parse()?;
    arrange(
        &lab,
        json!({"exemptions": [{"name": "portal", "servers": ["203.0.113.53/32"]}]}),
    )?;
    let [internet, office, portal] =
        [INTERNET, ENGINEERING, exempt_server].map(|server| lab.open_udp_flow("phone-1", server));
    let (internet, office, portal) = (internet?, office?, portal?);
    office.exchange(&[0; 700])?;
    knock(&lab, "phone-1", FINANCE)?;
    records(&lab, "phone-1", |records| {
        records.iter().any(|record| record["cause"] == "Period")
    })?;

    let streams = internet.stream(1000)?;
    lab.hand_over("phone-1", "enb-west")?;
    let tallies = streams.finish()?;
    assert!(tallies.iter().all(traffic::StreamCounts::is_perfect));
    switch(&lab, "phone-1", true)?;
    is_silenced(&lab, &internet, "east-0", "east-0")?;
    portal.exchange(&[0; 300])?;
    switch(&lab, "phone-1", false)?;
    internet.exchange(&[0; 1472])?;
    lab.apiserver.kubectl("delete ue phone-1")?;

    let mut core = volume(2, &[1472]);
    for (way, tally) in core.iter_mut().zip(tallies) {
        // Each stream ends with one more datagram.
        let streamed = u64::from(tally.sent) + 1;
        *way = [way[0] + streamed, way[1] + streamed * (200 + HEADERS)];
    }
    let expected = [core, volume(1, &[700]), volume(0, &[300])];
    let is_complete = |records: &[Value]| {
        ["core", "local", "exempt"].map(|class| total(records, class)) == expected
            && records.iter().any(|r| r["cause"] == "Release")
    };
    let all =
        records(&lab, "phone-1", is_complete).with_context(|| format!("expected {expected:?}"))?;
    let (off, on): (Vec<_>, Vec<_>) = all
        .into_iter()
        .partition(|record| record["dataOff"] == true);
    assert_eq!(
        (total(&off, "exempt"), total(&off, "core")),
        (expected[2], [[0; 2]; 2])
    );
    assert!(
        off.iter().any(|record| record["exemptUsed"] == true)
            && on.iter().all(|record| record["exemptUsed"] == false)
    );
    for records in [off, on] {
        let flip = records
            .iter()
            .find(|r| r["cause"] == "Flip" && r["gateway"] == "east-0")
            .context("no flip")?;
        assert_eq!(
            (&flip["imsi"], &flip["addresses"], &flip["doNotCharge"]),
            (
                &json!("001010000000001"),
                &json!(["100.64.0.2/32"]),
                &json!(false)
            )
        );
        assert!(
            flip["start"].as_str().unwrap().parse::<jiff::Timestamp>()?
                <= flip["end"].as_str().unwrap().parse()?
        );
    }
    Ok(())
}

#[test]
fn the_forwarding_modes_flag_everything_or_zero_rate_the_exempt_part() -> Result<()> {
    let lab = campus()?;
    lab.hand_over("phone-2", "enb-west")?;
    let (internet, portal) = (
        lab.open_udp_flow("phone-2", INTERNET)?,
        lab.open_udp_flow("phone-2", "203.0.113.53".parse()?)?,
    );
    let exemptions = json!([{"name": "portal", "servers": ["203.0.113.53/32"]}]);
    let off = |free: bool| {
        Vec::from_iter(
            lab.usage()
                .into_iter()
                .flatten()
                .filter(|r| r["dataOff"] == true && r["doNotCharge"] == free),
        )
    };
    let spell = |mode: &str, sizes: Option<[usize; 2]>| {
        arrange(&lab, json!({"mode": mode, "exemptions": exemptions}))?;
        switch(&lab, "phone-2", true)?;
        sizes.map_or(Ok(()), |[ordinary, exempt]| {
            internet
                .exchange(&vec![0; ordinary])
                .and(portal.exchange(&vec![0; exempt]))
        })?;
        switch(&lab, "phone-2", false)
    };
    // An interval in which no exempt service was used can be waived.
    spell("Filter", None)?;
    records(&lab, "phone-2", |_| {
        off(false).len() == 1 && off(false)[0]["exemptUsed"] == false
    })?;

    spell("Flag", Some([100, 200]))?;
    records(&lab, "phone-2", |_| {
        total(&off(true), "core") == volume(0, &[100, 200])
    })?;
    assert!(off(true).iter().any(|record| record["exemptUsed"] == true));

    spell("ZeroRate", Some([300, 400]))?;
    records(&lab, "phone-2", |_| {
        (total(&off(false), "core"), total(&off(true), "exempt"))
            == (volume(0, &[300]), volume(0, &[400]))
    })?;
    assert_eq!(
        (total(&off(false), "exempt"), total(&off(true), "core")),
        ([[0; 2]; 2], volume(0, &[100, 200]))
    );
    Ok(())
}

#[test]
fn records_outlast_an_outage_of_the_receiver_and_of_the_operator() -> Result<()> {
    let file = tempfile::NamedTempFile::new()?;
    let to_file = format!("--usage-file={}", file.path().display());
    let operator_flags = &[
        "--usage-period=200ms",
        "--usage-url=http://127.0.0.1:8080/in",
        &to_file,
    ];
    let mut lab = Lab::campus(Options {
        operator_flags,
        gateway_flags: &["--usage-backlog=4"],
        ..Options::default()
    })?;
    let (receiver, _server) = (
        Receiver::start(&lab)?,
        traffic::udp_socket(&lab.host("internet"), (INTERNET, 9))?,
    );
    knock(&lab, "phone-2", INTERNET)?;
    lab.until_metric("operator", "usage_failures_total", |failures| failures > 0)?;
    lab.operators[0].signal(Signal::SIGKILL)?;
    let delivered = || {
        let mut lines = receiver.lines();
        lines.sort_by_key(|record| record["id"].to_string());
        lines.dedup_by_key(|record| record["id"].clone());
        total(&lines, "core")
    };

    // The first record is in flight. Each knock makes another, and the last finds no room.
    for count in 2..=5 {
        knock(&lab, "phone-2", INTERNET)?;
        eventually(|| {
            let closed = lab.metric("east-0", "records_waiting")?
                + lab.metric("east-0", "records_discarded_total")?;
            (closed == count).then_some(()).context(closed)
        })?;
    }
    assert_eq!(lab.metric("east-0", "records_discarded_total")?, 1);
    lab.restart_operator()?;
    receiver.open.store(true, Ordering::Relaxed);
    lab.until_metric("east-0", "records_waiting", |waiting| waiting == 0)?;
    assert_eq!(delivered(), [[4, 4 * (5 + HEADERS)], [0, 0]]);
    let written = std::fs::read_to_string(file.path())?;
    assert!(
        receiver
            .lines()
            .iter()
            .all(|record| written.contains(&record["id"].to_string()))
    );
    assert!(
        lab.usage()?.is_empty(),
        "the file takes the place of standard output"
    );
    Ok(())
}

#[test]
fn a_gateway_that_is_stopped_hands_in_its_open_records() -> Result<()> {
    let lab = campus()?;
    let _conversations = [
        lab.open_udp_flow("phone-2", INTERNET)?,
        lab.open_udp_flow("phone-1", ENGINEERING)?,
    ];
    // The lab stops the gateway of a deleted pool, as a kubelet would.
    lab.apiserver.kubectl("delete gatewaypool office")?;
    records(&lab, "phone-1", |records| {
        total(records, "local") == volume(1, &[])
    })?;
    lab.signal("east-0", Signal::SIGTERM)?;
    let last = records(&lab, "phone-2", |records| !records.is_empty())?;
    assert_eq!(
        (&last[0]["cause"], total(&last, "core")),
        (&json!("Shutdown"), volume(1, &[]))
    );
    Ok(())
}

#[test]
fn each_flip_is_an_event_and_for_an_ims_phone_a_call_that_is_retried() -> Result<()> {
    let lab = Lab::campus(Options {
        operator_flags: &["--data-off-url=http://127.0.0.1:8080/in"],
        ..Options::default()
    })?;
    let receiver = Receiver::start(&lab)?;
    lab.edit_attachment("phone-1", json!({"registration": "IMS"}))?;
    for (ue, off) in [("phone-2", true), ("phone-1", true), ("phone-1", false)] {
        lab.edit(ue, json!({"spec": {"dataOff": off}}))?;
    }
    eventually(|| {
        let events = lab.apiserver.kubectl(r#"get events --field-selector type=Normal -o jsonpath={range.items[*]}{.involvedObject.name}={.reason};{end}"#)?;
        ["phone-2=DataOff", "phone-1=DataOff", "phone-1=DataOn"]
            .iter()
            .all(|event| events.contains(event))
            .then_some(())
            .context(events)
    })?;
    lab.until_metric("operator", "flip_failures_total", |failures| failures > 0)?;
    receiver.open.store(true, Ordering::Relaxed);
    let calls = eventually(|| {
        Some(receiver.lines())
            .filter(|calls| calls.len() >= 2)
            .context("no calls")
    })?;
    let told = calls
        .iter()
        .map(|call| json!([call["ue"], call["imsi"], call["dataOff"]]));
    assert_eq!(
        json!(Vec::from_iter(told)),
        json!([
            ["phone-1", "001010000000001", true],
            ["phone-1", "001010000000001", false]
        ])
    );
    Ok(())
}
