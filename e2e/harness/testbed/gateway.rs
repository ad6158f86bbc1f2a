//! A gateway's process, with the test in its operator's place.

use std::{
    net::{IpAddr, Ipv4Addr},
    process::Command,
};

use anyhow::{Context, Result, ensure};
use baton_proto as wire;

use super::fake_operator::{FakeOperator, UpdateSender};
use crate::{
    Netns, WAIT_TIMEOUT, apiserver::Instance, metrics::DEFAULT_HTTP_PORT, process::Process,
    program, web,
};

/// The number of sessions in one message of an update.
const SESSIONS_PER_MESSAGE: usize = 1000;

/// Where the fake operator listens, and how the gateway finds it.
pub struct OperatorSite<'a> {
    /// The host in which the operator runs.
    pub host: &'a Netns,
    /// The address on which it listens.
    pub address: IpAddr,
    /// The name or address that the gateway dials.
    pub name: &'a str,
}

/// A running gateway and its control stream. The gateway is killed when this is dropped.
pub struct GatewayUnderTest {
    /// The gateway's process.
    pub process: Process,
    host: Netns,
    updates: UpdateSender,
    operator: FakeOperator,
}

impl GatewayUnderTest {
    /// Starts a gateway in a host, and waits until it has opened its control stream.
    pub fn start<'a>(
        host: &Netns,
        instance: &Instance,
        flags: impl IntoIterator<Item = &'a str>,
    ) -> Result<Self> {
        Self::start_through(&[], host, instance, flags)
    }

    /// Starts a gateway as [`Self::start`] does, through a command such as one that drops
    /// privileges.
    pub fn start_through<'a>(
        wrapper: &[&str],
        host: &Netns,
        instance: &Instance,
        flags: impl IntoIterator<Item = &'a str>,
    ) -> Result<Self> {
        let loopback = OperatorSite {
            host,
            address: Ipv4Addr::LOCALHOST.into(),
            name: "127.0.0.1",
        };
        Self::start_with_operator(&loopback, wrapper, host, instance, flags)
    }

    /// Starts a gateway as [`Self::start_through`] does, with its operator at `site`.
    pub fn start_with_operator<'a>(
        site: &OperatorSite,
        wrapper: &[&str],
        host: &Netns,
        instance: &Instance,
        flags: impl IntoIterator<Item = &'a str>,
    ) -> Result<Self> {
        let credentials = instance.folder.join(&host.0);
        let operator = FakeOperator::start(site.host, site.address, &credentials)?;

        let mut command = Command::new("ip");
        command
            .args(["netns", "exec", &host.0])
            .args(wrapper)
            .arg(program("baton-gateway")?)
            .args(flags)
            .arg(format!(
                "--operator={}:{}",
                site.name,
                operator.address.port()
            ))
            .arg("--credentials")
            .arg(credentials);
        let process = Process::start(command, &instance.log(&host.0))?;
        let updates = operator
            .wait_for_stream()
            .with_context(|| format!("no gateway dialled; see {}", instance.folder.display()))?;
        Ok(Self {
            process,
            host: host.clone(),
            updates,
            operator,
        })
    }

    /// Sends one message, and waits for no ack.
    pub fn send(&self, update: wire::Update) -> Result<()> {
        self.updates.send(Ok(update))?;
        Ok(())
    }

    /// Sends the messages of one update, and waits for the ack.
    pub fn exchange(&self, messages: impl IntoIterator<Item = wire::Update>) -> Result<wire::Ack> {
        for message in messages {
            self.send(message)?;
        }
        self.operator.wait_for_ack()
    }

    /// Gives the gateway these sessions, and fails if it refuses any.
    ///
    /// With a configuration, the update is a snapshot, which replaces all that the gateway held.
    pub fn put(&self, config: Option<wire::Config>, sessions: Vec<wire::Session>) -> Result<()> {
        let mut messages = vec![wire::Update {
            snapshot: config.is_some(),
            config,
            continued: true,
            ..Default::default()
        }];
        for chunk in sessions.chunks(SESSIONS_PER_MESSAGE) {
            messages.push(wire::Update {
                put: chunk.into(),
                continued: true,
                ..Default::default()
            });
        }
        if let Some(last) = messages.last_mut() {
            last.continued = false;
        }
        let ack = self.exchange(messages)?;
        ensure!(ack.refusals.is_empty(), "{:?}", ack.refusals);
        Ok(())
    }

    /// The health that the gateway reported last.
    pub fn health(&self) -> wire::Health {
        self.operator.health()
    }

    /// Fetches the gateway's page of metrics.
    pub fn metrics(&self) -> Result<String> {
        let address = (Ipv4Addr::LOCALHOST, DEFAULT_HTTP_PORT).into();
        web::fetch(&self.host, address, "/metrics", WAIT_TIMEOUT)
    }

    /// Stops the gateway with `SIGTERM`, and returns all usage records that it has sent.
    pub fn stop(mut self) -> Result<Vec<wire::UsageRecord>> {
        let exit_status = self.process.terminate()?;
        ensure!(exit_status.success(), "the gateway failed");
        Ok(self.operator.usage_records())
    }
}
