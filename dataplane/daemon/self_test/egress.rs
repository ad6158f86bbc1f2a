//! Sends the self-tests' packets toward each network, and observes how far they get.

use std::{
    collections::{BTreeMap, BTreeSet},
    io::ErrorKind,
    net::{IpAddr, Ipv4Addr, Ipv6Addr, UdpSocket},
};

use anyhow::Result;
use baton_gateway::{
    pipeline::{Ping, Pipeline},
    self_test::{CLOSED_PORT, History, Observation, PingResult, Route, Target, TestPackets},
};
use baton_proto as wire;
use ipnet::IpNet;
use rtnetlink::Handle;

use crate::{
    ebpf::Injector,
    io::WorkerHandle,
    kernel::{
        neighbours::{self, Neighbour},
        route_lookup::RouteLookup,
        witness::{Counts, Point},
    },
};

/// The tests of all ways, with their histories.
pub(super) struct EgressTests {
    worker: WorkerHandle,
    netlink: Handle,
    tun_index: u32,
    round: u16,
    histories: BTreeMap<Target, History>,
}

/// What one round has sent on one way.
pub(super) struct SentTest {
    /// The target's place in the setup, by which the witness knows it.
    index: usize,
    target: Target,
    route: Option<Route>,
    ping: Option<Ping>,
    /// The socket from which the host itself has asked the next hop, to compare with a UE's result.
    control: Option<UdpSocket>,
}

impl EgressTests {
    pub fn new(worker: WorkerHandle, netlink: Handle, tun_index: u32) -> Self {
        Self {
            worker,
            netlink,
            tun_index,
            round: 0,
            histories: BTreeMap::new(),
        }
    }

    /// Forgets the ways that are no longer tested.
    pub fn keep_only(&mut self, targets: &[Target]) {
        self.histories.retain(|target, _| targets.contains(target));
    }

    /// Sends one round's packets. A way whose pool has no address to spare is left out.
    pub async fn send(
        &mut self,
        targets: &[Target],
        injector: Option<&Injector>,
    ) -> Result<Vec<SentTest>> {
        self.round = self.round.wrapping_add(1);
        let pools: Vec<IpNet> = targets.iter().map(|target| target.pool).collect();
        let begin = self
            .worker
            .modify(move |pipeline, _| pipeline.begin_self_tests(&pools));
        let sources = begin.await?;

        let routes = RouteLookup::new(&self.netlink, self.tun_index)?;
        let mut tests = Vec::new();
        let mut packets = Vec::new();
        let mut asked_for_errors = BTreeSet::new();
        for (index, (target, source)) in targets.iter().zip(sources).enumerate() {
            let Some(source) = source else {
                self.histories.remove(target);
                continue;
            };
            let route = routes.uplink(source, target.destination).await;
            let maker = TestPackets::new(source, index, self.round);
            let mut test = SentTest {
                index,
                target: target.clone(),
                route,
                ping: None,
                control: None,
            };
            if test.route.as_ref().is_some_and(|route| route.has_carrier) {
                packets.push(maker.syn(target.destination));
                packets.push(maker.datagram(target.destination));
            }
            if let Some((_, next_hop)) = test.next_hop()
                && let Some(destination) = target.ping_destination(next_hop)
                // Routers limit their ICMP errors, so each is asked for one Time Exceeded only.
                && (destination == next_hop || asked_for_errors.insert(next_hop))
            {
                packets.push(maker.ping(destination));
                test.ping = Some(Ping {
                    source,
                    destination,
                });
                let history = self.histories.entry(target.clone()).or_default();
                if destination == next_hop && history.was_ping_unanswered() {
                    // A router that ignores pings may still refuse a datagram.
                    packets.push(maker.to_closed_port(next_hop));
                    if !target.nat {
                        test.control = ask_closed_port(next_hop).ok();
                    }
                }
            }
            tests.push(test);
        }
        self.send_packets(packets, injector).await?;
        Ok(tests)
    }

    /// Sends packets through the engine that carries UEs' uplink.
    async fn send_packets(&self, packets: Vec<Vec<u8>>, injector: Option<&Injector>) -> Result<()> {
        let mut unsent = Vec::new();
        for packet in packets {
            if injector.is_none_or(|injector| injector.send_uplink(&packet).is_err()) {
                unsent.push(packet);
            }
            // The operator's updates are applied on this thread too.
            tokio::task::yield_now().await;
        }
        self.worker.send_test_packets(unsent).await
    }

    /// Records what has become of a round's packets. The counts are from its start and its end.
    pub async fn judge(
        &mut self,
        tests: Vec<SentTest>,
        before: &Counts,
        after: &Counts,
    ) -> Result<()> {
        let answered = self.worker.inspect(Pipeline::answered_pings).await?;
        let mut doubtful = BTreeSet::new();
        for test in &tests {
            if test.ping.is_none_or(|ping| !answered.contains(&ping)) {
                doubtful.extend(test.next_hop());
            }
        }
        let unresolved = neighbours::solicit(&self.netlink, &doubtful).await?;

        for test in tests {
            let mut observed = test.observe(before, after, &answered);
            observed.is_next_hop_unresolved =
                test.next_hop().is_some_and(|it| unresolved.contains(&it));
            let history = self.histories.entry(test.target.clone()).or_default();
            let earlier_fault = history.fault().cloned();
            history.record(&observed);
            match history.fault() {
                fault if fault == earlier_fault.as_ref() => {}
                Some(cause) => tracing::warn!("{}", test.target.fault(cause).message),
                None => tracing::info!("the way to {} works again", test.target.network),
            }
        }
        Ok(())
    }

    /// The ways that keep losing packets.
    pub fn faults(&self) -> Vec<wire::Fault> {
        let mut faults = Vec::new();
        for (target, history) in &self.histories {
            if let Some(cause) = history.fault() {
                faults.push(target.fault(cause));
            }
        }
        faults
    }
}

impl SentTest {
    /// The router that the way leads to, if it has one.
    fn next_hop(&self) -> Option<Neighbour> {
        let route = self.route.as_ref()?;
        Some((route.interface_index, route.next_hop?))
    }

    /// Works out how far the packets got, from the witness's counts and the pipeline's answers.
    fn observe(&self, before: &Counts, after: &Counts, answered: &BTreeSet<Ping>) -> Observation {
        let has_passed = |point| after.get(self.index, point) > before.get(self.index, point);
        let ping = self.ping.map(|ping| {
            if answered.contains(&ping) {
                PingResult::Answered
            } else if has_passed(Point::Answer) {
                PingResult::AnswerFiltered
            } else if has_passed(Point::Ping) {
                PingResult::Unanswered
            } else {
                PingResult::Filtered
            }
        });
        Observation {
            route: self.route.clone(),
            follows_host_routes: self.target.follows_host_routes,
            has_syn_left: has_passed(Point::Syn),
            has_datagram_left: has_passed(Point::Datagram),
            is_untranslated: has_passed(Point::Untranslated),
            ping,
            is_next_hop_unresolved: false,
            is_host_answered: self.control.as_ref().is_some_and(is_refused),
        }
    }
}

/// Sends a router a datagram from the host's own address, which it should answer with an error.
///
/// A ping would take a raw socket, and so `CAP_NET_RAW`.
fn ask_closed_port(router: IpAddr) -> std::io::Result<UdpSocket> {
    let any: IpAddr = match router {
        IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
        IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
    };
    let socket = UdpSocket::bind((any, 0))?;
    socket.set_nonblocking(true)?;
    socket.connect((router, CLOSED_PORT))?;
    socket.send(&[])?;
    Ok(socket)
}

/// Whether a socket's datagram has been answered with a Port Unreachable.
fn is_refused(socket: &UdpSocket) -> bool {
    matches!(socket.take_error(), Ok(Some(error)) if error.kind() == ErrorKind::ConnectionRefused)
}
