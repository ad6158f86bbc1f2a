//! The report that `trace` prints.

use std::{
    fmt,
    net::{IpAddr, SocketAddr},
};

use baton_crds::Name;
use baton_proto as wire;
use serde::Serialize;

use super::probe::Protocol;
use crate::output::{Report, Table, bold, green_or_red, sanitize};

/// What the gateways would do with a packet and its reply.
#[derive(Serialize)]
pub struct Trace {
    pub ue: String,
    /// The session that sends the packet, if the UE has a suitable one.
    pub session: Option<Name>,
    pub protocol: Protocol,
    /// The UE's address in that session.
    pub source: Option<IpAddr>,
    pub destination: IpAddr,
    pub port: Option<u16>,
    /// The packet was really sent, and the steps say what the gateways did.
    pub live: bool,
    pub uplink: Vec<Step>,
    pub reply: Vec<Step>,
    /// The traffic gets through, as far as the trace can tell.
    pub passes: bool,
    /// The result in one sentence.
    pub conclusion: String,
    /// The UE's problem, the faults on its way, and what the planner says of the subnets that hold
    /// the destination.
    pub notes: Vec<String>,
}

/// What one gateway would do with a packet.
#[derive(Serialize)]
pub struct Step {
    pub gateway: String,
    pub verdict: Verdict,
    pub dropped: bool,
    /// The rule behind the verdict, in words, or why the gateway has not answered.
    pub rule: String,
    /// The packet passes only to see whether its connection turns out to be exempt from data off.
    pub provisional: bool,
    /// The packet is buffered for a UE that would be paged.
    #[serde(skip)]
    pub pages: bool,
}

/// A packet's outcome or drop reason at one gateway, spelt as in the gateway's metrics.
///
/// Only the verdicts that change the course or the conclusion of a trace have variants.
#[derive(PartialEq, Serialize, strum::Display, strum::EnumString)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Verdict {
    /// The packet leaves for a subnet or a local network.
    ToSubnet,
    /// The packet leaves for the data network.
    ToDataNetwork,
    /// The packet goes into the next tunnel towards the anchor.
    RelayedUplink,
    /// The packet waits for the UE to wake, or for its base station's TEID.
    Buffered,
    /// The operator could not ask the gateway. This verdict is the plugin's own.
    NoAnswer,
    /// A packet that was sent to the gateway did not get there. This verdict is the plugin's own.
    NotArrived,
    /// Any other verdict, as the gateway has spelt it. A newer gateway may have new ones.
    #[serde(untagged)]
    #[strum(default)]
    Other(String),
}

impl Step {
    /// The step at a gateway that has given this ruling.
    pub fn new(gateway: &str, ruling: &wire::Ruling) -> Self {
        Self {
            gateway: gateway.into(),
            verdict: Verdict::from(ruling.verdict.as_str()),
            dropped: ruling.dropped,
            rule: ruling.rule.clone(),
            provisional: ruling.provisional,
            pages: ruling.pages,
        }
    }

    /// The step at a gateway that never got what `sender` sent to it.
    pub fn not_arrived(gateway: &str, sender: &str) -> Self {
        Self {
            verdict: Verdict::NotArrived,
            dropped: true,
            ..Self::unanswered(gateway, format!("it has not seen what {sender} sent"))
        }
    }

    /// The step at a gateway that has not answered.
    pub fn unanswered(gateway: &str, why: String) -> Self {
        Self {
            gateway: gateway.into(),
            verdict: Verdict::NoAnswer,
            dropped: false,
            rule: why,
            provisional: false,
            pages: false,
        }
    }

    /// Whether the packet has not been seen to reach the gateway.
    pub fn is_missing(&self) -> bool {
        self.verdict == Verdict::NotArrived
    }

    /// Whether the gateway has answered, and would not drop the packet.
    pub fn is_success(&self) -> bool {
        !self.dropped && self.verdict != Verdict::NoAnswer
    }

    /// Whether some gateway lets the packet pass only provisionally.
    pub fn any_provisional(steps: &[Self]) -> bool {
        steps.iter().any(|step| step.provisional)
    }
}

impl Trace {
    /// A trace that has no steps yet, and so does not pass.
    pub fn new(ue: String, protocol: Protocol, destination: IpAddr, port: Option<u16>) -> Self {
        Self {
            ue,
            session: None,
            protocol,
            source: None,
            destination,
            port,
            live: false,
            uplink: Vec::new(),
            reply: Vec::new(),
            passes: false,
            conclusion: String::new(),
            notes: Vec::new(),
        }
    }

    /// The step at which the trace has ended.
    pub fn last_step(&self) -> Option<&Step> {
        self.reply.last().or(self.uplink.last())
    }

    /// The gateway that has not answered, if any. The trace's result is then unknown.
    pub fn silent_gateway(&self) -> Option<&str> {
        let step = self.last_step()?;
        if step.verdict != Verdict::NoAnswer {
            return None;
        }
        Some(&step.gateway)
    }

    /// Names the flow, such as `TCP from phone-1 (100.64.0.2, session internet) to 10.0.0.1:80`.
    fn heading(&self) -> String {
        let mut from = bold(&self.ue);
        if let (Some(address), Some(session)) = (self.source, &self.session) {
            from += &format!(" ({address}, session {session})");
        }
        let to = match self.port {
            Some(port) => SocketAddr::new(self.destination, port).to_string(),
            None => self.destination.to_string(),
        };
        let live = if self.live { "Live " } else { "" };
        format!("{live}{} from {from} to {to}", self.protocol)
    }

    /// A row for each step. The first row of each direction is labelled.
    fn step_table(&self) -> Table<4> {
        let mut table = Table::new();
        for (direction, steps) in [("out", &self.uplink), ("back", &self.reply)] {
            for (index, step) in steps.iter().enumerate() {
                let label = if index == 0 { direction } else { "" };
                table.push([
                    label.into(),
                    bold(&step.gateway),
                    green_or_red(step.is_success(), &step.verdict),
                    sanitize(&step.rule),
                ]);
            }
        }
        table
    }
}

impl Report for Trace {
    fn is_success(&self) -> bool {
        self.passes
    }
}

impl fmt::Display for Trace {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "{}\n", self.heading())?;
        if !self.uplink.is_empty() {
            writeln!(f, "{}", self.step_table())?;
        }
        writeln!(f, "{}", green_or_red(self.passes, &self.conclusion))?;
        for note in &self.notes {
            writeln!(f, "{}", sanitize(note))?;
        }
        Ok(())
    }
}
