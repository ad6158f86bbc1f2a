//! Measures Baton's forwarding while its rules change.
//!
//! Each change turns a session's downlink to another tunnel, as a handover does. With few sessions,
//! every one of them is busy at the moment of its change.

use std::{
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, anyhow};
use baton_e2e::testbed::GatewayUnderTest;

use super::{
    contender::Contender,
    load::{Turn, run_turn},
    rotation::Rotation,
    scenario::{MANY_SESSIONS, Scenario, Traffic},
    sessions::{BASE_STATION_TEID, anchored_session},
};
use crate::{
    samples::{Samples, milliseconds_since},
    table::{print_header, print_row},
};

/// The rate at which sessions are changed.
const CHANGES_PER_SECOND: f64 = 1000.0;
/// The pause after each update. The changes that fall due meanwhile make up the next update.
const UPDATE_INTERVAL: Duration = Duration::from_millis(1);

/// Runs the benchmark and prints its table.
pub fn measure_churn(rotation: &Rotation) -> Result<()> {
    print_header(
        "while rules change",
        [
            "changes a second",
            "packets lost",
            "rate, against undisturbed",
            "an update, ms",
        ],
    );
    for sessions in [MANY_SESSIONS, 1000] {
        for contender in &rotation.contenders {
            if let Some(gateway) = &contender.gateway {
                measure_contender(rotation, contender, gateway, sessions)?;
            }
        }
    }
    Ok(())
}

/// Measures one of Baton's engines with this many busy sessions, and prints its row.
fn measure_contender(
    rotation: &Rotation,
    contender: &Contender,
    gateway: &GatewayUnderTest,
    sessions: u32,
) -> Result<()> {
    let scenario = Scenario {
        traffic: Traffic::Downlink,
        sessions,
        ..Scenario::BASIC
    };
    let duration = rotation.long_turn_duration();
    contender.configure_for(&scenario)?;

    let mut churn = Churn::default();
    let mut relative_rates = Samples::default();
    let mut sent = 0;
    let mut delivered = 0;
    for _ in 0..rotation.long_turn_count() {
        let undisturbed = run_turn(contender, &scenario, duration)?;
        let disturbed = churn.run_turn(contender, gateway, &scenario, duration)?;
        relative_rates.push(disturbed.packets_per_second() / undisturbed.packets_per_second());

        // A sender that waits for deliveries would hide a stall, so this turn's does not wait.
        let open_loop_scenario = Scenario {
            fixed_rate: Some(undisturbed.packets_per_second() / 2.0),
            ..scenario
        };
        let open_loop = churn.run_turn(contender, gateway, &open_loop_scenario, duration)?;
        sent += disturbed.sent + open_loop.sent;
        delivered += disturbed.delivered + open_loop.delivered;
    }
    // The base station of the socket benchmark knows the first session by its original tunnel.
    gateway.put(None, vec![anchored_session(0, BASE_STATION_TEID)])?;

    print_row(
        &format!("{}, {},000 sessions", contender.name, sessions / 1000),
        [
            churn.change_rates.to_string(),
            format!("{} of {sent}", sent - delivered),
            format!("{relative_rates:.2}"),
            format!("{:.1}", churn.update_latencies),
        ],
    );
    Ok(())
}

/// The changes that have been made to one gateway's sessions.
#[derive(Default)]
struct Churn {
    /// How many changes have been made. It picks the next session and its new TEID.
    changes: u32,
    /// The changes per second that each turn achieved.
    change_rates: Samples,
    /// The milliseconds that each update took to be acknowledged.
    update_latencies: Samples,
}

impl Churn {
    /// Runs a turn on another thread, and changes sessions for as long as it lasts.
    fn run_turn(
        &mut self,
        contender: &Contender,
        gateway: &GatewayUnderTest,
        scenario: &Scenario,
        duration: Duration,
    ) -> Result<Turn> {
        let start = Instant::now();
        let changes_before = self.changes;
        let turn = thread::scope(|scope| {
            let load = scope.spawn(|| run_turn(contender, scenario, duration));
            while !load.is_finished() {
                let due_in_turn = (start.elapsed().as_secs_f64() * CHANGES_PER_SECOND) as u32;
                self.catch_up(gateway, scenario.sessions, changes_before + due_in_turn)?;
                thread::sleep(UPDATE_INTERVAL);
            }
            load.join().map_err(|_| anyhow!("the load panicked"))?
        })?;
        let changes = f64::from(self.changes - changes_before);
        let change_rate = changes / start.elapsed().as_secs_f64();
        self.change_rates.push(change_rate);
        Ok(turn)
    }

    /// Sends one update that brings the number of changes up to `due`, if it is below that.
    fn catch_up(&mut self, gateway: &GatewayUnderTest, sessions: u32, due: u32) -> Result<()> {
        if due <= self.changes {
            return Ok(());
        }
        let start = Instant::now();
        // Each number of sessions has TEIDs of its own, so every change is a real one.
        let first_teid = sessions << 12;
        let changed_sessions = (self.changes..due)
            .map(|change| anchored_session(change % sessions, first_teid + change))
            .collect();
        self.changes = due;
        gateway.put(None, changed_sessions)?;
        self.update_latencies.push(milliseconds_since(start));
        Ok(())
    }
}
