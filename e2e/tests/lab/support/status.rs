//! Reads status, metrics and logs, and waits for them to change.

use std::net::IpAddr;

use anyhow::{Context, Result, ensure};
use baton_crds::{Path, SessionStatus, UserEquipment};
use baton_e2e::{eventually, lab::Lab};
use baton_simulator::mobility::is_settled;

/// Describes a path as its gateways and their roles, such as `office-0:Local east-0:Anchor`.
pub fn hops(path: &Path) -> String {
    let hops: Vec<_> = path
        .hops
        .iter()
        .map(|hop| format!("{}:{:?}", hop.gateway, hop.role))
        .collect();
    hops.join(" ")
}

/// Returns the UE's IPv4 address in a session.
pub fn ue_address(session: &SessionStatus) -> IpAddr {
    session.serving.ipv4.expect("the session has an address").0
}

/// Returns a UE as it is now, without waiting for any procedure.
pub fn current_ue(lab: &Lab, ue: &str) -> Result<UserEquipment> {
    lab.until(ue, "there", |_| true)
}

/// Returns a UE's session `internet`.
pub fn internet_session(ue: &UserEquipment) -> Result<SessionStatus> {
    ue.established("internet")
        .cloned()
        .context("the UE has no session `internet`")
}

/// Whether downlink waits for a UE that is idle or suspended.
pub fn is_paged(ue: &UserEquipment) -> bool {
    ue.status.as_ref().is_some_and(|status| status.paging)
}

/// Waits until the current generation of the objects that kubectl's arguments name is Programmed.
pub fn programmed(lab: &Lab, objects: &str) -> Result<()> {
    let wait = format!("wait --for=condition=Programmed --timeout=5s {objects}");
    eventually(|| lab.apiserver.kubectl(&wait))?;
    Ok(())
}

/// Waits until a UE is Programmed. Unlike [`Lab::settled`], this needs no simulated phone.
pub fn until_ue_programmed(lab: &Lab, ue: &str) -> Result<UserEquipment> {
    lab.until(ue, "programmed", UserEquipment::is_programmed)
}

/// Waits until a UE's session `internet` meets a condition, which `what` puts into words.
pub fn until_session(
    lab: &Lab,
    ue: &str,
    what: &str,
    holds: impl Fn(&SessionStatus) -> bool + Sync,
) -> Result<SessionStatus> {
    let ue = lab.until(ue, what, |ue| {
        ue.established("internet").is_some_and(&holds)
    })?;
    internet_session(&ue)
}

/// Waits as [`until_session`] does, for a moment at which the UE has also settled.
pub fn until_settled_session(
    lab: &Lab,
    ue: &str,
    what: &str,
    holds: impl Fn(&SessionStatus) -> bool + Sync,
) -> Result<SessionStatus> {
    let ue = lab.until(ue, what, |ue| {
        is_settled(ue) && ue.established("internet").is_some_and(&holds)
    })?;
    internet_session(&ue)
}

/// Waits until a UE has settled on a path, written as [`hops`] writes it.
pub fn until_path(lab: &Lab, ue: &str, path: &str) -> Result<SessionStatus> {
    until_settled_session(lab, ue, path, |session| hops(&session.serving) == path)?;
    lab.settled(ue)
}

/// Waits until a UE has settled with access to exactly these subnets.
pub fn until_subnets(lab: &Lab, ue: &str, expected: &[&str]) -> Result<SessionStatus> {
    until_settled_session(lab, ue, &format!("in {expected:?}"), |session| {
        session.subnets.iter().map(|name| &name.0).eq(expected)
    })
}

/// Waits until a gateway holds this many tunnels.
pub fn until_tunnels(lab: &Lab, gateway: &str, count: u64) -> Result<()> {
    until_metric_is(lab, gateway, "_tunnels", count)
}

/// Waits until the series whose name and labels end like `series` has this value.
pub fn until_metric_is(lab: &Lab, program: &str, series: &str, expected: u64) -> Result<()> {
    lab.wait_for_metric(program, series, |value| value == expected)?;
    Ok(())
}

/// Waits until kubectl, run with these arguments, prints something that contains `text`.
pub fn until_kubectl_prints(lab: &Lab, arguments: &str, text: &str) -> Result<()> {
    eventually(|| {
        let printed = lab.apiserver.kubectl(arguments)?;
        ensure!(printed.contains(text), "{text:?} is not in {printed:?}");
        Ok(())
    })
}

/// Waits until a pool's status has a warning that contains `text`.
pub fn until_pool_warns(lab: &Lab, pool: &str, text: &str) -> Result<()> {
    let get_warnings = format!("get gatewaypool {pool} -o jsonpath={{..warnings}}");
    until_kubectl_prints(lab, &get_warnings, text)
}

/// Returns what one of the lab's programs has logged so far.
pub fn read_log(lab: &Lab, name: &str) -> Result<String> {
    Ok(std::fs::read_to_string(lab.apiserver.log(name))?)
}
