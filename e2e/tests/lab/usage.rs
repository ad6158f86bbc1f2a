//! Usage records, and the operator's notifications of data off.

use std::{
    net::{IpAddr, Ipv4Addr},
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, Ordering},
    },
};

use anyhow::{Context, Result, ensure};
use axum::{Router, extract::State, http::StatusCode, routing::post};
use baton_e2e::{
    eventually,
    handover_load::LONG_TIMEOUTS,
    lab::{ENGINEERING, FINANCE, INTERNET, Lab, Options},
    traffic,
};
use jiff::Timestamp;
use nix::sys::signal::Signal;
use serde_json::{Value, json};
use tokio::net::TcpListener;

use crate::support::{
    data_off::{check_flow_blocked, set_data_off_policy, switch_data_off, switch_data_on},
    packets::{DISCARD_PORT, assert_perfect, send_datagram},
    setup::campus,
    status::until_metric_is,
    usage::{Usage, expected_usage, total, until_records},
};

/// The server that these tests exempt from data off.
const PORTAL: IpAddr = IpAddr::V4(Ipv4Addr::new(203, 0, 113, 53));
/// The bytes of payload in each datagram of a stream.
const STREAM_PAYLOAD: u64 = 200;

/// Returns a list of exemptions for [`PORTAL`] alone.
fn portal_exemptions() -> Value {
    json!([{"name": "portal", "servers": ["203.0.113.53/32"]}])
}

/// An HTTP endpoint for JSON lines, at `http://127.0.0.1:8080/in` on the operator's host.
///
/// It fails every request until it is opened.
#[derive(Default)]
struct Receiver {
    is_open: AtomicBool,
    lines: Mutex<Vec<Value>>,
}

impl Receiver {
    /// Serves until the lab stops.
    fn start(lab: &Lab) -> Result<Arc<Self>> {
        let receiver = Arc::<Self>::default();
        let router = Router::new()
            .route("/in", post(Self::handle_post))
            .with_state(receiver.clone());
        let listener = lab
            .apiserver
            .wait(async { Ok(TcpListener::bind("127.0.0.1:8080").await?) })?;
        let server = axum::serve(listener, router);
        lab.apiserver.runtime.spawn(server.into_future());
        Ok(receiver)
    }

    /// Keeps the lines of one request, if the endpoint is open.
    async fn handle_post(State(receiver): State<Arc<Self>>, body: String) -> StatusCode {
        if !receiver.is_open.load(Ordering::Relaxed) {
            return StatusCode::SERVICE_UNAVAILABLE;
        }
        let mut lines = receiver.lines.lock().unwrap();
        for line in body.lines() {
            lines.push(line.parse().expect("each line is JSON"));
        }
        StatusCode::NO_CONTENT
    }

    /// Accepts requests from now on.
    fn open(&self) {
        self.is_open.store(true, Ordering::Relaxed);
    }

    /// Returns every line that has been accepted, repeats included.
    fn lines(&self) -> Vec<Value> {
        self.lines.lock().unwrap().clone()
    }
}

#[test]
fn usage_equals_to_the_byte_what_was_sent_across_a_handover_and_data_off_and_on() -> Result<()> {
    let lab = Lab::campus(Options {
        operator_flags: &["--usage-period=1s"],
        ..LONG_TIMEOUTS
    })?;
    set_data_off_policy(&lab, json!({"exemptions": portal_exemptions()}))?;
    let internet = lab.open_udp_flow("phone-1", INTERNET)?;
    let office = lab.open_udp_flow("phone-1", ENGINEERING)?;
    let portal = lab.open_udp_flow("phone-1", PORTAL)?;

    // Traffic to the office is counted as local, and a forbidden datagram not at all.
    office.exchange(&[0; 700])?;
    send_datagram(&lab, "phone-1", FINANCE)?;
    until_records(&lab, "phone-1", |records| {
        records.iter().any(|record| record["cause"] == "Period")
    })?;

    // Streams run through a handover.
    let streams = internet.stream(1000)?;
    lab.hand_over("phone-1", "enb-west")?;
    let [uplink, downlink] = assert_perfect(streams)?;

    // With data off, only the exempt traffic is counted.
    switch_data_off(&lab, "phone-1")?;
    check_flow_blocked(&lab, &internet, "east-0", "east-0")?;
    portal.exchange(&[0; 300])?;
    switch_data_on(&lab, "phone-1")?;
    internet.exchange(&[0; 1472])?;
    lab.apiserver.kubectl("delete ue phone-1")?;

    // The records add up to all of that. Each stream has one more datagram, which marks its end.
    let mut core = expected_usage(2, &[1472]);
    core.uplink
        .add_datagrams(u64::from(uplink.sent) + 1, STREAM_PAYLOAD);
    core.downlink
        .add_datagrams(u64::from(downlink.sent) + 1, STREAM_PAYLOAD);
    let local = expected_usage(1, &[700]);
    let exempt = expected_usage(0, &[300]);
    let records = until_records(&lab, "phone-1", |records| {
        total(records, "core") == core
            && total(records, "local") == local
            && total(records, "exempt") == exempt
            && records.iter().any(|record| record["cause"] == "Release")
    })
    .with_context(|| format!("expected core {core:?}, local {local:?} and exempt {exempt:?}"))?;

    // No record spans a switch of data off or on.
    let (while_off, while_on): (Vec<_>, Vec<_>) = records
        .into_iter()
        .partition(|record| record["dataOff"] == true);
    assert_eq!(total(&while_off, "exempt"), exempt);
    assert_eq!(total(&while_off, "core"), Usage::default());
    assert!(while_off.iter().any(|record| record["exemptUsed"] == true));
    assert!(while_on.iter().all(|record| record["exemptUsed"] == false));
    check_record_closed_by_switch(&while_off)?;
    check_record_closed_by_switch(&while_on)
}

/// Finds the record that east-0 closed for a switch of phone-1's data, and checks its fields.
fn check_record_closed_by_switch(records: &[Value]) -> Result<()> {
    let record = records
        .iter()
        .find(|record| record["cause"] == "Flip" && record["gateway"] == "east-0")
        .context("no record has the cause Flip")?;
    assert_eq!(record["imsi"], "001010000000001");
    assert_eq!(record["addresses"], json!(["100.64.0.2/32"]));
    assert_eq!(record["doNotCharge"], false);
    let start: Timestamp = record["start"].as_str().context("no start")?.parse()?;
    let end: Timestamp = record["end"].as_str().context("no end")?.parse()?;
    assert!(start <= end);
    Ok(())
}

#[test]
fn the_forwarding_modes_flag_everything_or_zero_rate_the_exempt_part() -> Result<()> {
    let lab = campus()?;
    lab.hand_over("phone-2", "enb-west")?;
    let internet = lab.open_udp_flow("phone-2", INTERNET)?;
    let portal = lab.open_udp_flow("phone-2", PORTAL)?;

    // `Filter` records an interval in which no exempt service was used, so that it can be waived.
    switch_data_off_in_mode(&lab, "Filter")?;
    switch_data_on(&lab, "phone-2")?;
    until_data_off_records(&lab, |records| {
        records.charged.len() == 1 && records.charged[0]["exemptUsed"] == false
    })?;

    // `Flag` forwards everything, and charges for none of it.
    switch_data_off_in_mode(&lab, "Flag")?;
    internet.exchange(&[0; 100])?;
    portal.exchange(&[0; 200])?;
    switch_data_on(&lab, "phone-2")?;
    let flagged = expected_usage(0, &[100, 200]);
    let records = until_data_off_records(&lab, |records| total(&records.free, "core") == flagged)?;
    let free_records = &records.free;
    assert!(free_records.iter().any(|free| free["exemptUsed"] == true));

    // `ZeroRate` forwards everything, and charges for what is not exempt.
    switch_data_off_in_mode(&lab, "ZeroRate")?;
    internet.exchange(&[0; 300])?;
    portal.exchange(&[0; 400])?;
    switch_data_on(&lab, "phone-2")?;
    let records = until_data_off_records(&lab, |records| {
        total(&records.charged, "core") == expected_usage(0, &[300])
            && total(&records.free, "exempt") == expected_usage(0, &[400])
    })?;
    assert_eq!(total(&records.charged, "exempt"), Usage::default());
    assert_eq!(total(&records.free, "core"), flagged);
    Ok(())
}

/// Sets the data network's mode for data off, with [`PORTAL`] exempt, and switches phone-2 off.
fn switch_data_off_in_mode(lab: &Lab, mode: &str) -> Result<()> {
    let policy = json!({"mode": mode, "exemptions": portal_exemptions()});
    set_data_off_policy(lab, policy)?;
    switch_data_off(lab, "phone-2")?;
    Ok(())
}

/// The usage records of the times when data was off, split by `doNotCharge`.
#[derive(Debug, Default)]
struct DataOffRecords {
    charged: Vec<Value>,
    free: Vec<Value>,
}

/// Waits until the records of the times when data was off meet a condition, and returns them.
fn until_data_off_records(
    lab: &Lab,
    holds: impl Fn(&DataOffRecords) -> bool,
) -> Result<DataOffRecords> {
    eventually(|| {
        let mut records = DataOffRecords::default();
        for record in lab.usage()? {
            if record["dataOff"] != true {
                continue;
            }
            if record["doNotCharge"].as_bool().context("no doNotCharge")? {
                records.free.push(record);
            } else {
                records.charged.push(record);
            }
        }
        ensure!(holds(&records), "{records:?}");
        Ok(records)
    })
}

#[test]
fn records_outlast_an_outage_of_the_receiver_and_of_the_operator() -> Result<()> {
    let file = tempfile::NamedTempFile::new()?;
    let mut lab = Lab::campus(Options {
        operator_flags: &[
            "--usage-period=200ms",
            "--usage-url=http://127.0.0.1:8080/in",
            &format!("--usage-file={}", file.path().display()),
        ],
        gateway_flags: &["--usage-backlog=4"],
        ..Options::default()
    })?;
    let receiver = Receiver::start(&lab)?;
    // With a socket on the port, the server sends no ICMP errors, which would count as downlink.
    let _server = traffic::udp_socket(&lab.host("internet"), (INTERNET, DISCARD_PORT))?;

    // The operator dies while it tries to deliver the first record.
    send_datagram(&lab, "phone-2", INTERNET)?;
    lab.wait_for_metric("operator", "usage_failures_total", |failures| failures > 0)?;
    lab.operators[0].signal(Signal::SIGKILL)?;

    // Each datagram makes another record, and the last finds no room in the gateway's backlog.
    for expected in 2..=5 {
        send_datagram(&lab, "phone-2", INTERNET)?;
        eventually(|| {
            let waiting = lab.metric("east-0", "records_waiting")?;
            let discarded = lab.metric("east-0", "records_discarded_total")?;
            let closed = waiting + discarded;
            ensure!(closed == expected, "{closed} records are closed");
            Ok(())
        })?;
    }
    assert_eq!(lab.metric("east-0", "records_discarded_total")?, 1);

    // The four that were kept are delivered, each at least once.
    lab.restart_operator()?;
    receiver.open();
    until_metric_is(&lab, "east-0", "records_waiting", 0)?;
    let mut delivered = receiver.lines();
    delivered.sort_by_key(|record| record["id"].to_string());
    delivered.dedup_by_key(|record| record["id"].clone());
    let mut expected = Usage::default();
    expected.uplink.add_datagrams(4, 5);
    assert_eq!(total(&delivered, "core"), expected);

    // They are in the file too.
    let written = std::fs::read_to_string(file.path())?;
    for record in &delivered {
        assert!(written.contains(&record["id"].to_string()), "{record}");
    }
    assert!(
        lab.usage()?.is_empty(),
        "the file takes the place of standard output"
    );
    Ok(())
}

#[test]
fn a_gateway_that_is_stopped_delivers_its_open_records() -> Result<()> {
    let lab = campus()?;
    let _internet = lab.open_udp_flow("phone-2", INTERNET)?;
    let _office = lab.open_udp_flow("phone-1", ENGINEERING)?;

    // The lab stops the gateway of a deleted pool, as a kubelet would.
    lab.apiserver.kubectl("delete gatewaypool office")?;
    until_records(&lab, "phone-1", |records| {
        total(records, "local") == expected_usage(1, &[])
    })?;

    lab.signal("east-0", Signal::SIGTERM)?;
    let records = until_records(&lab, "phone-2", |records| !records.is_empty())?;
    assert_eq!(records[0]["cause"], "Shutdown");
    assert_eq!(total(&records, "core"), expected_usage(1, &[]));
    Ok(())
}

#[test]
fn each_switch_of_data_is_an_event_and_for_an_ims_phone_a_call_that_is_retried() -> Result<()> {
    let lab = Lab::campus(Options {
        operator_flags: &["--data-off-url=http://127.0.0.1:8080/in"],
        ..Options::default()
    })?;
    let receiver = Receiver::start(&lab)?;
    lab.edit_attachment("phone-1", json!({"registration": "IMS"}))?;
    for (ue, data_off) in [("phone-2", true), ("phone-1", true), ("phone-1", false)] {
        lab.edit(ue, json!({"spec": {"dataOff": data_off}}))?;
    }

    let get_events = "get events --field-selector type=Normal \
        -o jsonpath={range.items[*]}{.involvedObject.name}={.reason};{end}";
    eventually(|| {
        let events = lab.apiserver.kubectl(get_events)?;
        for event in ["phone-2=DataOff", "phone-1=DataOff", "phone-1=DataOn"] {
            ensure!(events.contains(event), "{event} is not in {events}");
        }
        Ok(())
    })?;

    // The calls fail at first. They arrive in order, and only for the phone that is in IMS.
    lab.wait_for_metric("operator", "flip_failures_total", |failures| failures > 0)?;
    receiver.open();
    let calls = eventually(|| {
        let calls = receiver.lines();
        ensure!(calls.len() >= 2, "there are only these calls: {calls:?}");
        Ok(calls)
    })?;
    let summaries: Vec<_> = calls
        .iter()
        .map(|call| json!([call["ue"], call["imsi"], call["dataOff"]]))
        .collect();
    assert_eq!(
        summaries,
        [
            json!(["phone-1", "001010000000001", true]),
            json!(["phone-1", "001010000000001", false]),
        ]
    );
    Ok(())
}
