//! Words what the engines have heard of each base station, for the health reports.

use std::time::{Duration, Instant};

use baton_gateway::pipeline::BaseStationEvidence;
use baton_proto as wire;

use crate::state::unix_millis;

/// How often the times are brought up to date while no result of Echo changes. Each change sends
/// the operator a whole report.
const REFRESH_INTERVAL: Duration = Duration::from_secs(30);

/// The last reports, and when they were made.
#[derive(Default)]
pub(super) struct BaseStationReports {
    reports: Vec<wire::BaseStationHealth>,
    made_at: Option<Instant>,
}

impl BaseStationReports {
    /// Returns the reports, which are made anew if a result has changed or they have grown old.
    pub fn update(&mut self, stations: &[BaseStationEvidence]) -> Vec<wire::BaseStationHealth> {
        let reports: Vec<_> = stations.iter().map(report).collect();
        let is_old = self
            .made_at
            .is_none_or(|at| at.elapsed() >= REFRESH_INTERVAL);
        if is_old
            || !reports
                .iter()
                .map(result)
                .eq(self.reports.iter().map(result))
        {
            self.reports = reports;
            self.made_at = Some(Instant::now());
        }
        self.reports.clone()
    }
}

/// Puts what is known of a base station into its wire form.
fn report(station: &BaseStationEvidence) -> wire::BaseStationHealth {
    let last_heard = match station.last_heard {
        Some(age) => unix_millis() - age.as_millis() as i64,
        None => 0,
    };
    wire::BaseStationHealth {
        address: wire::encode_address(station.address),
        echo: station.echo.into(),
        last_heard,
    }
}

/// A report's address, its result of Echo, and whether the base station has ever been heard.
fn result(report: &wire::BaseStationHealth) -> (&[u8], wire::Echo, bool) {
    (&report.address, report.echo(), report.last_heard != 0)
}
