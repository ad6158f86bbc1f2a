//! Waits for the effects of a fault, and for recovery from it.

use std::{net::IpAddr, time::Instant};

use anyhow::{Result, ensure};
use baton_e2e::{eventually, lab::Lab};

use crate::support::packets::shell;

/// Waits until one field of each gateway in a pool's status, joined by spaces, reads `expected`.
pub fn until_gateways_show(lab: &Lab, pool: &str, field: &str, expected: &str) -> Result<()> {
    let get_field = format!("get gatewaypool {pool} -o jsonpath={{.status.gateways[*].{field}}}");
    eventually(|| {
        let found = lab.apiserver.kubectl(&get_field)?;
        ensure!(found == expected, "{field} in {pool} is {found:?}");
        Ok(())
    })
}

/// Waits until a server answers a phone's ping, however many tries are lost.
pub fn until_online(lab: &Lab, phone: &str, server: IpAddr) -> Result<()> {
    eventually(|| shell(lab, phone, &format!("ping -n -c1 -W0.2 {server}")))?;
    Ok(())
}

/// Waits until the lab no longer runs a gateway.
pub fn until_stopped(lab: &Lab, gateway: &str) -> Result<()> {
    eventually(|| {
        let is_running = lab.process(gateway, |_| Ok(())).is_ok();
        ensure!(!is_running, "{gateway} still runs");
        Ok(())
    })
}

/// Has the lab start the gateways that are missing, and returns the time at which it had.
///
/// A deadline that counts from then leaves out the time that the lab takes to stand in for a
/// kubelet.
pub fn start_missing_gateways(lab: &Lab) -> Result<Instant> {
    // The step that sets the lab's routes also starts its gateways.
    lab.reconcile_now()?;
    Ok(Instant::now())
}
