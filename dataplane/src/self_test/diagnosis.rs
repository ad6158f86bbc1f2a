//! Judging the results of the tests of one way.

use std::net::IpAddr;

/// In how many rounds in a row a test must fail before that is a fault.
const FAILED_ROUNDS_TO_FAULT: u8 = 3;

/// Where the kernel sends a test's packets.
#[derive(Clone, Debug, PartialEq)]
pub struct Route {
    pub interface: String,
    pub interface_index: u32,
    /// The router, unless the destination is on the link itself.
    pub next_hop: Option<IpAddr>,
    pub has_carrier: bool,
    /// Whether the kernel would route a reply on that interface anywhere but to the gateway.
    pub loses_replies: bool,
}

/// What one round has shown of one way.
#[derive(Clone, Debug, Default)]
pub struct Observation {
    pub route: Option<Route>,
    /// Whether the way leads to a subnet, and only the host's own routes say where that is.
    pub follows_host_routes: bool,
    /// Whether the SYN got past all of the host's filters.
    pub has_syn_left: bool,
    /// Whether the UDP datagram did.
    pub has_datagram_left: bool,
    /// Whether the SYN still had a UE's address then, although it should not.
    pub is_untranslated: bool,
    /// What became of the ping, if one was sent.
    pub ping: Option<PingResult>,
    /// Whether the next hop has left the kernel's ARP or Neighbour Discovery unanswered.
    pub is_next_hop_unresolved: bool,
    /// Whether the next hop has answered a packet from the host's own address.
    pub is_host_answered: bool,
}

/// How far a ping and its answer got.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PingResult {
    /// The host's filters dropped the ping.
    Filtered,
    /// The ping left the host, and no answer came.
    Unanswered,
    /// The answer reached the host, and not the pipeline.
    AnswerFiltered,
    Answered,
}

/// Why a way loses packets.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Cause {
    #[error("the gateway's host has no route there for UEs' packets")]
    NoRoute,
    #[error("the interface {0} has no carrier")]
    NoCarrier(String),
    #[error(
        "the gateway's host has lost its route on {0}, and sends it to a router on {1} instead"
    )]
    LinkLost(String, String),
    #[error("a filter or a route on the gateway's host keeps UEs' pings from the next hop {0}")]
    PingsStopped(IpAddr),
    #[error("the gateway's host does not route replies from {0} to baton0")]
    RepliesDiverted(String),
    #[error("a filter on the gateway's host drops UEs' {0} before it leaves on {1}")]
    Filtered(&'static str, String),
    #[error(
        "it leaves on {0} without NAT, because another rule on the gateway's host prevents that"
    )]
    Untranslated(String),
    #[error(
        "replies come in on {0}, and a filter or a full queue on the gateway's host drops them"
    )]
    RepliesFiltered(String),
    #[error("the next hop {0} on {1} does not answer ARP or Neighbour Discovery")]
    NextHopDown(IpAddr, String),
    #[error("the next hop {0} on {1} has stopped answering pings")]
    NextHopSilent(IpAddr, String),
    #[error(
        "the next hop {0} on {1} answers the gateway's own address and no UE's, so it may lack a \
         route to the address pool"
    )]
    NoWayBack(IpAddr, String),
}

/// What the rounds so far have shown of one way.
#[derive(Default)]
pub struct History {
    /// The next hop that has last answered a ping, and so is known to answer them.
    answering_next_hop: Option<IpAddr>,
    /// The interface on whose own link the destination has last been.
    own_link: Option<String>,
    /// What became of the last round's ping.
    last_ping: Option<PingResult>,
    /// In how many rounds in a row the tests have failed.
    failed_rounds: u8,
    /// Why they failed in the last round.
    cause: Option<Cause>,
}

impl History {
    /// Takes one round's results into account.
    pub fn record(&mut self, observed: &Observation) {
        if observed.ping == Some(PingResult::Answered) {
            self.answering_next_hop = observed.route.as_ref().and_then(|route| route.next_hop);
        }
        if let Some(route) = &observed.route
            && route.next_hop.is_none()
        {
            self.own_link = Some(route.interface.clone());
        }
        self.last_ping = observed.ping;
        self.cause = self.diagnose(observed);
        self.failed_rounds = match self.cause {
            Some(_) => self.failed_rounds.saturating_add(1),
            None => 0,
        };
    }

    /// Why the way loses packets, if it has done so for long enough to be a fault.
    pub fn fault(&self) -> Option<&Cause> {
        if self.failed_rounds < FAILED_ROUNDS_TO_FAULT {
            return None;
        }
        self.cause.as_ref()
    }

    /// Whether the last ping left the host and got no answer.
    pub fn was_ping_unanswered(&self) -> bool {
        self.last_ping == Some(PingResult::Unanswered)
    }

    /// Whether a next hop has been seen to answer pings.
    fn has_answered(&self, next_hop: IpAddr) -> bool {
        self.answering_next_hop == Some(next_hop)
    }

    /// Finds the first step of the way at which a round's packets were lost.
    fn diagnose(&self, observed: &Observation) -> Option<Cause> {
        let Some(route) = &observed.route else {
            return Some(Cause::NoRoute);
        };
        let interface = route.interface.clone();
        if !route.has_carrier {
            return Some(Cause::NoCarrier(interface));
        }
        // A default route takes the packets of a link that has lost its address.
        if observed.follows_host_routes
            && let Some(link) = &self.own_link
            && *link != interface
        {
            return Some(Cause::LinkLost(link.clone(), interface));
        }
        match (observed.has_syn_left, observed.has_datagram_left) {
            (false, false) => return Some(Cause::Filtered("TCP and UDP", interface)),
            (false, true) => return Some(Cause::Filtered("TCP", interface)),
            (true, false) => return Some(Cause::Filtered("UDP", interface)),
            (true, true) => {}
        }
        if observed.is_untranslated {
            return Some(Cause::Untranslated(interface));
        }

        if route.loses_replies {
            return Some(Cause::RepliesDiverted(interface));
        }
        let next_hop = route.next_hop?;
        match observed.ping {
            Some(PingResult::Answered) => None,
            Some(PingResult::AnswerFiltered) => Some(Cause::RepliesFiltered(interface)),
            _ if observed.is_next_hop_unresolved => Some(Cause::NextHopDown(next_hop, interface)),
            // A firewall may always have kept UEs from the router itself, and a router may never
            // answer pings. So each is a fault only after an answer has come.
            Some(PingResult::Filtered) if self.has_answered(next_hop) => {
                Some(Cause::PingsStopped(next_hop))
            }
            Some(PingResult::Unanswered) if observed.is_host_answered => {
                Some(Cause::NoWayBack(next_hop, interface))
            }
            Some(PingResult::Unanswered) if self.has_answered(next_hop) => {
                Some(Cause::NextHopSilent(next_hop, interface))
            }
            Some(PingResult::Filtered | PingResult::Unanswered) | None => None,
        }
    }
}
