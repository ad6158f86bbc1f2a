//! Reads the metrics, health checks and usage records of a lab's programs.

use std::{collections::HashSet, net::Ipv4Addr};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::{
    gateways::DEFAULT_DOMAIN,
    layout::{S11_HTTP_PORT, SIMULATOR_HTTP_PORT, operator_http_port},
    lifecycle::Lab,
};
use crate::{WAIT_TIMEOUT, eventually, metrics::DEFAULT_HTTP_PORT, sample, web};

impl Lab {
    /// Fetches a page from a program, which is `operator`, `simulator`, `s11` or a gateway's name.
    pub fn fetch(&self, program: &str, path: &str) -> Result<String> {
        match program {
            "operator" => self.fetch_local("core", operator_http_port(DEFAULT_DOMAIN), path),
            "simulator" => self.fetch_local("core", SIMULATOR_HTTP_PORT, path),
            "s11" => self.fetch_local("core", S11_HTTP_PORT, path),
            gateway => self.fetch_local(gateway, DEFAULT_HTTP_PORT, path),
        }
    }

    /// Fetches a page from a port on a host's loopback device.
    pub(super) fn fetch_local(&self, host: &str, port: u16, path: &str) -> Result<String> {
        let address = (Ipv4Addr::LOCALHOST, port).into();
        web::fetch(&self.host(host), address, path, WAIT_TIMEOUT)
    }

    /// The value of a program's first series whose name and labels end with `series`.
    ///
    /// The program is named as in [`Self::fetch`].
    pub fn metric(&self, program: &str, series: &str) -> Result<u64> {
        let page = self.fetch(program, "/metrics")?;
        sample(&page, series).with_context(|| format!("at {program}"))
    }

    /// Waits until a [`Self::metric`] meets a condition, and returns its value.
    pub fn wait_for_metric(
        &self,
        program: &str,
        series: &str,
        condition: impl Fn(u64) -> bool,
    ) -> Result<u64> {
        eventually(|| {
            let value = self.metric(program, series)?;
            ensure!(condition(value), "{series} is {value} at {program}");
            Ok(value)
        })
    }

    /// Waits until a gateway has dropped a packet for this reason, and returns the count.
    pub fn dropped(&self, gateway: &str, reason: &str) -> Result<u64> {
        let series = format!("drops_total{{reason=\"{reason}\"}}");
        self.wait_for_metric(gateway, &series, |count| count > 0)
    }

    /// The usage records that the operators of `default` have written, without repetitions.
    pub fn usage(&self) -> Result<Vec<Value>> {
        let log = std::fs::read_to_string(self.apiserver.log("usage-default"))?;
        let mut seen_ids = HashSet::new();
        let mut records = Vec::new();
        for line in log.lines() {
            let record: Value = serde_json::from_str(line)?;
            if seen_ids.insert(record["id"].clone()) {
                records.push(record);
            }
        }
        Ok(records)
    }
}
