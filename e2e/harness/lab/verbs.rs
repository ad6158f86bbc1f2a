//! The words that tests tell their stories with.

use std::{
    net::{IpAddr, Ipv4Addr, TcpListener},
    process::Command,
};

use anyhow::{Context, Result, ensure};
use baton_crds::{GatewayPool, PROGRAMMED, SessionStatus, UserEquipment};
use baton_simulator::mobility::Mobility;
use kube::{Api, ResourceExt};
use nix::sys::signal::Signal;
use serde_json::Value;

use super::*;
use crate::{Netns, WAIT_TIMEOUT, eventually, network::ipv6_counterpart, traffic::UdpFlow, web};

impl Lab {
    pub fn host(&self, name: &str) -> Netns {
        self.apiserver.host(name)
    }

    /// The host that holds a server's address.
    pub fn host_of(&self, server: IpAddr) -> Netns {
        let offices = [(ENGINEERING, "engineering"), (FINANCE, "finance")];
        let office = offices
            .into_iter()
            .find(|(address, _)| *address == server || ipv6_counterpart(*address) == Some(server));
        self.host(office.map_or("internet", |(_, host)| host))
    }

    pub fn apply(&self, manifests: &str) -> Result<()> {
        self.apiserver.kubectl_with("apply -f -", manifests)?;
        lock(&self.gateways).reconcile()
    }

    /// Applies a JSON merge patch to an object such as `gatewaypool/east`.
    pub fn patch(&self, object: &str, patch: Value) -> Result<()> {
        self.apiserver.kubectl_with(
            &format!("patch {object} --type=merge --patch-file=/dev/stdin"),
            &patch.to_string(),
        )?;
        lock(&self.gateways).reconcile()
    }

    pub fn mobility(&self, domain: &str) -> Mobility {
        Mobility(Api::namespaced(self.apiserver.client.clone(), domain))
    }

    pub fn edit(&self, ue: &str, patch: Value) -> Result<UserEquipment> {
        self.apiserver
            .wait(async { Ok(self.mobility("default").edit(ue, patch).await?) })
    }

    pub fn edit_attachment(&self, ue: &str, attachment: Value) -> Result<UserEquipment> {
        self.edit(ue, serde_json::json!({"spec": {"attachment": attachment}}))
    }

    /// Sets one of the annotations that say how a simulated phone behaves.
    pub fn annotate(&self, ue: &str, key: &str, value: &str) -> Result<UserEquipment> {
        self.edit(
            ue,
            serde_json::json!({"metadata": {"annotations": {format!("simulator.baton.dev/{key}"): value}}}),
        )
    }

    pub fn until(
        &self,
        ue: &str,
        what: &str,
        holds: impl Fn(&UserEquipment) -> bool + Send,
    ) -> Result<UserEquipment> {
        self.apiserver
            .wait(self.mobility("default").until(ue, what, holds))
    }

    /// Waits until the phone has finished every procedure, and returns its first session.
    pub fn settled(&self, ue: &str) -> Result<SessionStatus> {
        first_session(self.apiserver.wait(self.mobility("default").settled(ue))?)
    }

    pub fn prepare(&self, ue: &str, station: &str) -> Result<SessionStatus> {
        first_session(
            self.apiserver
                .wait(self.mobility("default").prepare(ue, station))?,
        )
    }

    pub fn move_to(&self, ue: &str, station: &str) -> Result<SessionStatus> {
        first_session(
            self.apiserver
                .wait(self.mobility("default").move_to(ue, station))?,
        )
    }

    pub fn hand_over(&self, ue: &str, station: &str) -> Result<SessionStatus> {
        first_session(
            self.apiserver
                .wait(self.mobility("default").hand_over(ue, station))?,
        )
    }

    /// Waits until a UE's current generation is not Programmed for this reason, and returns the message.
    pub fn refused(&self, ue: &str, reason: &str) -> Result<String> {
        let message = |ue: &UserEquipment| {
            let found = ue.status.as_ref()?.conditions.get(PROGRAMMED)?;
            (found.reason == reason && found.observed_generation == ue.metadata.generation)
                .then(|| found.message.clone())
        };
        message(&self.until(ue, reason, |ue| message(ue).is_some())?).context("no condition")
    }

    /// Waits until every gateway that the lab runs for `default` is ready.
    pub fn pools_ready(&self) -> Result<Vec<GatewayPool>> {
        eventually(|| {
            let pools = self.apiserver.list::<GatewayPool>("default")?;
            for pool in &pools {
                let ready = pool
                    .status
                    .as_ref()
                    .is_some_and(|s| s.conditions.holds(PROGRAMMED, pool.metadata.generation));
                ensure!(
                    ready,
                    "GatewayPool {} is not ready: {:?}",
                    pool.name_any(),
                    pool.status
                );
            }
            Ok(pools)
        })
    }

    /// Serves HTTP on a server's address until the lab stops.
    pub fn serve(&self, server: IpAddr) -> Result<()> {
        let listener = self
            .host_of(server)
            .run(|| TcpListener::bind((server, web::PORT)))?;
        self.apiserver.runtime.spawn(web::serve(listener));
        Ok(())
    }

    pub fn open_udp_flow(&self, phone: &str, server: IpAddr) -> Result<UdpFlow> {
        UdpFlow::open(&self.host(phone), &self.host_of(server), server)
    }

    /// A page of a gateway, or of `operator`, `simulator` or `s11`.
    pub fn fetch(&self, program: &str, path: &str) -> Result<String> {
        let (host, port) = match program {
            "operator" => ("core", 9090),
            "simulator" => ("core", SIMULATOR_PORT),
            "s11" => ("core", S11_PORT),
            gateway => (gateway, 9090),
        };
        web::fetch(
            &self.host(host),
            (Ipv4Addr::LOCALHOST, port).into(),
            path,
            WAIT_TIMEOUT,
        )
    }

    /// The value of the series whose name and labels end like this.
    pub fn metric(&self, program: &str, series: &str) -> Result<u64> {
        crate::sample(&self.fetch(program, "/metrics")?, series)
            .with_context(|| format!("at {program}"))
    }

    pub fn until_metric(
        &self,
        program: &str,
        series: &str,
        holds: impl Fn(u64) -> bool,
    ) -> Result<u64> {
        eventually(|| {
            let value = self.metric(program, series)?;
            ensure!(holds(value), "{series} is {value} at {program}");
            Ok(value)
        })
    }

    /// Waits until a gateway has counted a drop for this reason.
    pub fn dropped(&self, gateway: &str, reason: &str) -> Result<u64> {
        self.until_metric(
            gateway,
            &format!("drops_total{{reason=\"{reason}\"}}"),
            |count| count > 0,
        )
    }

    /// The usage records that the operator of `default` has written, each once.
    pub fn usage(&self) -> Result<Vec<Value>> {
        let (text, mut seen) = (
            std::fs::read_to_string(self.apiserver.log("usage-default"))?,
            std::collections::HashSet::new(),
        );
        let records = text
            .lines()
            .map(serde_json::from_str::<Value>)
            .collect::<Result<Vec<_>, _>>()?;
        Ok(records
            .into_iter()
            .filter(|record| seen.insert(record["id"].clone()))
            .collect())
    }

    pub fn signal(&self, gateway: &str, signal: Signal) -> Result<()> {
        self.process(gateway, |process| process.signal(signal))
    }

    pub fn stop_simulator(&mut self) -> Result<()> {
        self.simulator.terminate().map(drop)
    }

    /// A host for an External pool's gateway: its address, and a command that lacks only `--bind-address`.
    pub fn external(&self, gateway: &str) -> Result<(Ipv4Addr, Command)> {
        let (host, address) = lock(&self.gateways).wire(gateway)?;
        Ok((
            address,
            gateways::gateway_command(&host, &self.apiserver.credentials("default", gateway)?, 0)?,
        ))
    }
}

fn first_session(ue: UserEquipment) -> Result<SessionStatus> {
    ue.status
        .and_then(|status| status.sessions.into_iter().next())
        .context("the UE has no session")
}
