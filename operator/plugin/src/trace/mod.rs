//! `kubectl baton trace`: each gateway is asked about what the one before it would have sent.

mod ends;

use std::{
    fmt,
    net::{IpAddr, SocketAddr},
};

use anyhow::{Context, Result, bail, ensure};
use baton_crds::*;
use baton_gtpu::{Header, Kind};
use baton_proto::{self as wire, finding, question};
use ends::{resolve, source, stands_in, why_no_session};
use etherparse::PacketBuilder;
use kube::ResourceExt;
use serde::Serialize;

use crate::{
    cluster::{Cluster, sessions, ue_trouble},
    output::{Report, STRONG, judge, paint, table, tame, word},
};

const UE_PORT: u16 = 49_152;
const NO_ANSWER: &str = "no_answer";

#[derive(clap::Args)]
pub struct Flags {
    /// Its name, IMSI or address
    ue: String,
    /// An address, a subnet's host or another UE, with a port or without
    destination: String,
    /// [default: tcp with a port, else icmp]
    #[arg(long, short)]
    protocol: Option<Protocol>,
    /// The destination's port
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..))]
    port: Option<u16>,
    /// [default: the first with an address of the destination's version]
    #[arg(long)]
    session: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "UPPERCASE")]
enum Protocol {
    Icmp,
    Tcp,
    Udp,
}

#[derive(Serialize)]
pub struct Trace {
    ue: String,
    session: Option<Name>,
    protocol: Protocol,
    source: Option<IpAddr>,
    destination: IpAddr,
    port: Option<u16>,
    uplink: Vec<Step>,
    reply: Vec<Step>,
    passes: bool,
    conclusion: String,
    /// What the planner says of the subnets that hold the destination.
    notes: Vec<String>,
}

#[derive(Serialize)]
struct Step {
    gateway: String,
    verdict: String,
    dropped: bool,
    rule: String,
    provisional: bool,
    #[serde(skip)]
    pages: bool,
}

struct Tracer<'a> {
    cluster: &'a Cluster,
    /// By address.
    gateways: Vec<(IpAddr, String)>,
}

pub async fn run(cluster: &Cluster, flags: Flags) -> Result<Trace> {
    let (ue, topology, pools) = futures::try_join!(
        cluster.ue(&flags.ue),
        cluster.topology(),
        cluster.all::<GatewayPool>()
    )?;
    let (destination, port) = resolve(cluster, &ue, &flags.destination).await?;
    let port = flags.port.or(port);
    let protocol = flags.protocol.unwrap_or(if port.is_some() {
        Protocol::Tcp
    } else {
        Protocol::Icmp
    });
    ensure!(
        (protocol == Protocol::Icmp) == port.is_none(),
        "TCP and UDP need a --port, and ICMP takes none"
    );
    if let Some(name) = &flags.session {
        ensure!(
            ue.spec
                .sessions
                .iter()
                .any(|session| session.name.0 == *name),
            "{} has no session {name}",
            ue.name_any()
        );
    }
    let named = sessions(&ue).iter().filter(|session| {
        flags
            .session
            .as_ref()
            .is_none_or(|name| session.name.0 == *name)
    });
    let found = named
        .filter_map(|session| Some((session, source(&session.serving, destination)?)))
        .next();
    let found = found
        .filter(|(session, _)| flags.session.is_some() || !stands_in(&ue, session, destination));
    let (uplink, reply, passes, conclusion, notes) = Default::default();
    let (session, source) = found
        .map(|(session, source)| (session.name.clone(), source))
        .unzip();
    let mut trace = Trace {
        ue: ue.name_any(),
        session,
        protocol,
        source,
        destination,
        port,
        uplink,
        reply,
        passes,
        conclusion,
        notes,
    };
    trace
        .notes
        .extend(ue_trouble(&ue).map(|(reason, message)| format!("{reason}: {message}")));
    let Some((session, source)) = found else {
        trace.conclusion = why_no_session(&ue, destination);
        return Ok(trace);
    };

    let members = pools
        .into_iter()
        .flat_map(|pool| pool.status)
        .flat_map(|status| status.gateways);
    let gateways = members
        .filter_map(|gateway| Some((gateway.address?.0, gateway.name.0)))
        .collect();
    let station = cluster
        .get::<BaseStation>(&session.serving.base_station.0)
        .await?;
    let station = station
        .status
        .and_then(|status| status.address)
        .context("the UE's base station has no address")?;
    trace
        .follow(&Tracer { cluster, gateways }, session, station.0, source)
        .await?;

    let holds = |choice: &baton_operator_core::Explanation| {
        choice
            .prefixes
            .iter()
            .any(|prefix| prefix.contains(&destination))
    };
    let subnets = Vec::from_iter(topology.explain(&ue, session).into_iter().filter(holds));
    trace.notes.extend(
        subnets
            .iter()
            .map(|subnet| format!("{} {}: {}", subnet.kind, subnet.name, subnet.why)),
    );
    let left_for = |verdict| {
        trace
            .uplink
            .last()
            .is_some_and(|step| step.verdict == verdict)
    };
    if let Some(subnet) = subnets
        .first()
        .filter(|_| trace.passes && left_for("to_data_network"))
    {
        trace.passes = false;
        trace.conclusion = format!(
            "{destination} is in {} {}, which the UE does not reach, so the packet goes out to the data network instead.",
            subnet.kind, subnet.name
        );
    }
    Ok(trace)
}

impl Trace {
    /// The gateway that gave no verdict, which leaves the question open.
    pub fn silent_gateway(&self) -> Option<String> {
        let step = self.reply.last().or(self.uplink.last())?;
        (step.verdict == NO_ANSWER).then(|| step.gateway.clone())
    }

    async fn follow(
        &mut self,
        tracer: &Tracer<'_>,
        session: &SessionStatus,
        station: IpAddr,
        source: IpAddr,
    ) -> Result<()> {
        let path = &session.serving;
        let (first, last) = path
            .hops
            .first()
            .zip(path.hops.last())
            .context("the session has no path")?;
        let [request, reply] = [false, true].map(|is_reply| self.packet(source, is_reply));
        let exit = tracer
            .walk(
                &first.gateway.0,
                tunnelled(station, path.uplink, &request?)?,
                &mut self.uplink,
            )
            .await?;
        let plain = |bytes| wire::Packet {
            bytes,
            ..Default::default()
        };
        let entry = match (
            self.uplink
                .last()
                .map(|step| (&*step.verdict, &step.gateway)),
            exit,
        ) {
            (Some(("to_subnet", gateway)), _) => Some((gateway.clone(), plain(reply?))),
            (Some(("to_data_network", _)), _) if last.role == Role::Anchor => {
                Some((last.gateway.0.clone(), plain(reply?)))
            }
            (Some(("relayed_uplink", _)), Some(core)) if let Some(end) = session.core_downlink => {
                Some((last.gateway.0.clone(), tunnelled(core, end, &reply?)?))
            }
            _ => None,
        };
        let is_provisional = self.uplink.iter().any(|step| step.provisional);
        if let Some((gateway, packet)) = entry.filter(|_| !is_provisional) {
            tracer.walk(&gateway, packet, &mut self.reply).await?;
        }
        let step = self
            .reply
            .last()
            .or(self.uplink.last())
            .context("no gateway was asked")?;
        let what = if self.reply.is_empty() {
            "The packet"
        } else {
            "The reply"
        };
        (self.passes, self.conclusion) = match &*step.verdict {
            NO_ANSWER => (false, format!("{} cannot be asked.", step.gateway)),
            verdict if step.dropped => (
                false,
                format!("{what} is dropped at {}: {verdict}.", step.gateway),
            ),
            "buffered" if step.pages => (
                true,
                format!("{what} waits at {} while the UE is paged.", step.gateway),
            ),
            "buffered" => (
                false,
                format!(
                    "{what} is stuck at {}: the base station has given no TEID.",
                    step.gateway
                ),
            ),
            _ if is_provisional => (
                true,
                "The connection opens, and lasts only if it names an exempt server or is SIP."
                    .into(),
            ),
            _ if self.reply.is_empty() => (true, "Baton carries the packet.".into()),
            _ => (true, "Baton carries the packet and its reply.".into()),
        };
        Ok(())
    }

    fn packet(&self, source: IpAddr, is_reply: bool) -> Result<Vec<u8>> {
        let mut ends = [
            (source, UE_PORT),
            (self.destination, self.port.unwrap_or(0)),
        ];
        ends.rotate_left(is_reply.into());
        let ([(from, from_port), (to, to_port)], mut bytes) = (ends, Vec::new());
        let ip = match (from, to) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                PacketBuilder::ipv4(from.octets(), to.octets(), 64)
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                PacketBuilder::ipv6(from.octets(), to.octets(), 64)
            }
            _ => bail!("{from} and {to} are of different versions"),
        };
        match (self.protocol, from.is_ipv4(), is_reply) {
            (Protocol::Udp, ..) => ip.udp(from_port, to_port).write(&mut bytes, &[]),
            (Protocol::Tcp, _, false) => ip
                .tcp(from_port, to_port, 0, u16::MAX)
                .syn()
                .write(&mut bytes, &[]),
            (Protocol::Tcp, _, true) => ip
                .tcp(from_port, to_port, 0, u16::MAX)
                .syn()
                .ack(1)
                .write(&mut bytes, &[]),
            (Protocol::Icmp, true, false) => ip.icmpv4_echo_request(1, 1).write(&mut bytes, &[]),
            (Protocol::Icmp, true, true) => ip.icmpv4_echo_reply(1, 1).write(&mut bytes, &[]),
            (Protocol::Icmp, false, false) => ip.icmpv6_echo_request(1, 1).write(&mut bytes, &[]),
            (Protocol::Icmp, false, true) => ip.icmpv6_echo_reply(1, 1).write(&mut bytes, &[]),
        }?;
        Ok(bytes)
    }
}

fn tunnelled(from: IpAddr, to: Endpoint, packet: &[u8]) -> Result<wire::Packet> {
    let mut bytes = Vec::new();
    Header::new(Kind::G_PDU, baton_gtpu::Teid(to.teid.0)).encode([], packet, &mut bytes)?;
    Ok(wire::Packet {
        peer: wire::encode_address(from),
        bytes,
    })
}

impl Tracer<'_> {
    /// Returns where the last gateway would send it, if that is to a tunnel's end that is no gateway.
    async fn walk(
        &self,
        first: &str,
        mut packet: wire::Packet,
        steps: &mut Vec<Step>,
    ) -> Result<Option<IpAddr>> {
        let mut gateway = first;
        // Traffic between UEs crosses two paths, and the way between their anchors.
        for _ in 0..3 * MAX_PATH {
            let question = question::Kind::Trace(wire::Trace {
                packet: Some(packet),
            });
            let wire::Ruling {
                verdict,
                dropped,
                rule,
                sent,
                provisional,
                pages,
            } = match self.cluster.ask_one(gateway, question).await? {
                Some(finding::Kind::Ruling(ruling)) => ruling,
                Some(finding::Kind::Failure(rule)) => wire::Ruling {
                    verdict: NO_ANSWER.into(),
                    rule,
                    ..Default::default()
                },
                _ => bail!("{gateway} gave no verdict"),
            };
            steps.push(Step {
                gateway: gateway.into(),
                verdict,
                dropped,
                rule,
                provisional,
                pages,
            });
            let Some((to, bytes)) =
                sent.and_then(|sent| Some((wire::decode_address(&sent.peer)?, sent.bytes)))
            else {
                return Ok(None);
            };
            let Some((_, next)) = self.gateways.iter().find(|(address, _)| *address == to) else {
                return Ok(Some(to));
            };
            let from = self
                .gateways
                .iter()
                .find(|(_, name)| name == gateway)
                .context("a gateway has no address")?;
            (gateway, packet) = (
                next,
                wire::Packet {
                    peer: wire::encode_address(from.0),
                    bytes,
                },
            );
        }
        bail!("the packet goes round in a circle")
    }
}

impl Report for Trace {
    fn is_yes(&self) -> bool {
        self.passes
    }
}

impl fmt::Display for Trace {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let from = self
            .source
            .zip(self.session.as_ref())
            .map(|(source, session)| format!(" ({source}, session {session})"));
        let to = self.port.map_or(self.destination.to_string(), |port| {
            SocketAddr::new(self.destination, port).to_string()
        });
        writeln!(
            f,
            "{} from {}{} to {to}\n",
            word(self.protocol),
            paint(STRONG, &self.ue),
            from.unwrap_or_default()
        )?;
        let steps = [("out", &self.uplink), ("back", &self.reply)]
            .into_iter()
            .flat_map(|(way, steps)| {
                steps.iter().enumerate().map(move |(index, step)| {
                    let way = if index == 0 { way } else { "" };
                    [
                        way.into(),
                        paint(STRONG, &step.gateway),
                        judge(!step.dropped && step.verdict != NO_ANSWER, &step.verdict),
                        tame(&step.rule),
                    ]
                })
            });
        table(f, "", steps)?;
        writeln!(
            f,
            "{}{}",
            if self.uplink.is_empty() { "" } else { "\n" },
            judge(self.passes, &self.conclusion)
        )?;
        self.notes
            .iter()
            .try_for_each(|note| writeln!(f, "{}", tame(note)))
    }
}
