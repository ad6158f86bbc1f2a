//! `kubectl baton capture`. Every gateway listens, so that the capture follows a UE that moves.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs::File,
    io::{IsTerminal, Write},
    net::IpAddr,
    path::PathBuf,
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use baton_gtpu::PORT;
use baton_proto::{self as wire, finding::Kind, question};
use etherparse::PacketBuilder;
use futures::TryStreamExt;
use kube::ResourceExt;
use pcap_file::{
    DataLink,
    pcapng::{
        PcapNgWriter,
        blocks::{
            enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption},
            interface_description::{
                InterfaceDescriptionBlock, InterfaceDescriptionOption, InterfaceTsResolution,
            },
            opt_common::CommonOption,
        },
    },
};
use tokio::time::{Instant, sleep_until};

use crate::{
    cluster::{Cluster, sessions},
    output::{count, is_unread, list, note},
};

/// How long a packet waits for earlier ones from other gateways.
const SORTING: Duration = Duration::from_millis(300);
/// After the gateways should have stopped.
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub struct Flags {
    /// Its name, IMSI or address
    ue: String,
    /// Where to write [default: standard output, for `| wireshark -k -i -`]
    #[arg(long, short, value_name = "FILE")]
    write: Option<PathBuf>,
    /// When to stop, at most 1h
    #[arg(long, short, default_value = "60s", value_parser = crate::duration)]
    duration: Duration,
    /// The most to write, such as 500K or 10M; at most 1G
    #[arg(long, default_value = "100M", value_parser = size)]
    max_size: u64,
    /// The most packets to write
    #[arg(long, short, value_parser = clap::value_parser!(u64).range(1..))]
    count: Option<u64>,
}

fn size(text: &str) -> Result<u64, &'static str> {
    let (number, unit) = text.split_at(
        text.find(|c: char| !c.is_ascii_digit())
            .unwrap_or(text.len()),
    );
    let power = ["", "K", "M", "G"].iter().position(|known| {
        unit.trim_end_matches(['i', 'B'])
            .eq_ignore_ascii_case(known)
    });
    let bytes = number
        .parse::<u64>()
        .ok()
        .zip(power)
        .and_then(|(number, power)| number.checked_mul(1 << (10 * power)));
    bytes
        .filter(|bytes| (1024..=wire::MAX_CAPTURE_BYTES).contains(bytes))
        .ok_or("expected a size from 1K to 1G")
}

pub async fn run(cluster: &Cluster, flags: Flags) -> Result<bool> {
    let seconds = flags.duration.as_secs_f64().ceil() as u32;
    ensure!(
        seconds <= wire::MAX_CAPTURE_SECONDS,
        "a capture lasts an hour at most"
    );
    let file = flags.write.filter(|file| file.as_os_str() != "-");
    ensure!(
        file.is_some() || !std::io::stdout().is_terminal(),
        "give a file with -w, or pipe this to `wireshark -k -i -`"
    );
    let found = cluster.ue(&flags.ue).await?;
    let (ue, open) = (found.name_any(), |file: &PathBuf| {
        private_file(file).with_context(|| format!("writing {}", file.display()))
    });
    // A named pipe opens only once it has a reader. A file is replaced only once the capture is granted.
    let pipe = file
        .as_ref()
        .filter(|file| file.exists() && !file.is_file())
        .map(open)
        .transpose()?;
    if sessions(&found).is_empty() {
        note(format_args!(
            "{ue} has no session, so there will be nothing until it attaches."
        ));
    }
    let question = wire::Capture {
        ue: ue.clone(),
        seconds,
        bytes: flags.max_size,
    };
    let mut findings = cluster.ask(&[], question::Kind::Capture(question)).await?;
    let sink: Box<dyn Write> = match &file {
        Some(file) => Box::new(pipe.map_or_else(|| open(file), Ok)?),
        None => Box::new(std::io::stdout()),
    };
    let mut pages = Pages::begin(sink, flags.max_size, flags.count.unwrap_or(u64::MAX))?;

    let (deadline, mut tick) = (
        Instant::now() + flags.duration + PATIENCE,
        tokio::time::interval_at(Instant::now() + SORTING / 3, SORTING / 3),
    );
    let (mut waiting, mut arrivals, mut missed) = (BTreeMap::new(), 0u64, 0);
    let (mut listening, mut announced, mut failures) = (BTreeSet::new(), 0, BTreeMap::new());
    let mut interrupt = std::pin::pin!(tokio::signal::ctrl_c());
    let outcome = async {
        while !pages.is_full {
            let wire::Finding { gateway, kind, .. } = tokio::select! {
                finding = findings.try_next() => match finding? { Some(finding) => finding, None => break },
                _ = tick.tick() => {
                    if std::mem::replace(&mut announced, listening.len()) < announced {
                        note(format_args!("Capturing {ue} at {}. Ctrl-C stops.", list(&listening)));
                    }
                    pages.write_ripe(&mut waiting, SORTING)?;
                    continue;
                }
                () = sleep_until(deadline) => break,
                _ = &mut interrupt => break,
            };
            match kind {
                Some(Kind::Sighting(sighting)) => {
                    arrivals += 1;
                    waiting.insert(
                        (sighting.nanoseconds, arrivals),
                        (Instant::now(), gateway, sighting),
                    );
                }
                Some(Kind::Missed(packets)) => missed += packets,
                Some(Kind::Failure(why)) => drop(failures.insert(gateway, why)),
                _ => drop(listening.insert(gateway)),
            }
        }
        anyhow::Ok(())
    };
    let outcome = outcome
        .await
        .and(pages.write_ripe(&mut waiting, Duration::ZERO));
    let limit = if pages.is_full {
        ", which is the limit"
    } else {
        ""
    };
    note(format_args!(
        "Wrote {} in {} bytes{limit}.",
        count(pages.packets, "packet"),
        pages.bytes
    ));
    if missed > 0 {
        note(format_args!(
            "{} came too fast to be captured.",
            count(missed, "packet")
        ));
    }
    outcome.or_else(|error| {
        if is_unread(&error) {
            Ok(())
        } else {
            Err(error)
        }
    })?;
    ensure!(!listening.is_empty(), "no gateway took part");
    for hop in sessions(&found)
        .iter()
        .flat_map(|session| &session.serving.hops)
        .filter(|hop| !listening.contains(&hop.gateway.0))
    {
        failures
            .entry(hop.gateway.0.clone())
            .or_insert("it is not connected to the operator".into());
    }
    failures.iter().for_each(|(gateway, why)| {
        note(format_args!("{gateway} is missing from the capture: {why}"))
    });
    Ok(failures.is_empty())
}

/// It holds someone's traffic.
fn private_file(path: &std::path::Path) -> std::io::Result<File> {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true).create(true).truncate(true).open(path)
}

/// By the gateway's time, then by arrival.
type Waiting = BTreeMap<(u64, u64), (Instant, String, wire::Sighting)>;

/// A pcapng file with an interface for each gateway. Only whole blocks go into it.
struct Pages {
    sink: Box<dyn Write>,
    next: PcapNgWriter<Vec<u8>>,
    gateways: Vec<String>,
    bytes: u64,
    packets: u64,
    limits: (u64, u64),
    is_full: bool,
}

impl Pages {
    fn begin(sink: Box<dyn Write>, bytes: u64, packets: u64) -> Result<Self> {
        let (next, limits) = (PcapNgWriter::new(Vec::new())?, (bytes, packets));
        let mut this = Self {
            sink,
            next,
            gateways: Vec::new(),
            bytes: 0,
            packets: 0,
            limits,
            is_full: false,
        };
        // Wireshark reads nothing from a pipe until it has an interface.
        this.interface("baton").and_then(|_| this.turn())?;
        Ok(this)
    }

    fn write_ripe(&mut self, waiting: &mut Waiting, age: Duration) -> Result<()> {
        while let Some(entry) = waiting
            .first_entry()
            .filter(|entry| !self.is_full && entry.get().0.elapsed() >= age)
        {
            let (_, gateway, sighting) = entry.remove();
            self.write(&gateway, sighting)?;
        }
        Ok(())
    }

    fn write(&mut self, gateway: &str, sighting: wire::Sighting) -> Result<()> {
        const INBOUND: u32 = 1;
        const OUTBOUND: u32 = 2;
        let (is_inbound, timestamp) = (
            !sighting.verdict.is_empty(),
            Duration::from_nanos(sighting.nanoseconds),
        );
        let mut options = vec![EnhancedPacketOption::Flags(if is_inbound {
            INBOUND
        } else {
            OUTBOUND
        })];
        let comment = format!(
            "{gateway}: {}{}",
            if sighting.dropped { "dropped, " } else { "" },
            sighting.verdict
        );
        options.extend(
            is_inbound.then(|| EnhancedPacketOption::Common(CommonOption::Comment(comment.into()))),
        );
        let (data, interface_id) = (framed(sighting)?, self.interface(gateway)?);
        let original_len = data.len() as u32;
        self.next.write_pcapng_block(EnhancedPacketBlock {
            interface_id,
            timestamp,
            original_len,
            data: data.into(),
            options,
        })?;
        self.turn()?;
        self.packets += u64::from(!self.is_full);
        self.is_full |= self.packets == self.limits.1;
        Ok(())
    }

    fn interface(&mut self, gateway: &str) -> Result<u32> {
        if let Some(index) = self.gateways.iter().position(|known| known == gateway) {
            return Ok(index as u32);
        }
        let options = vec![
            InterfaceDescriptionOption::IfName(gateway.into()),
            InterfaceDescriptionOption::IfTsResol(InterfaceTsResolution::NANO),
        ];
        self.next.write_pcapng_block(InterfaceDescriptionBlock {
            linktype: DataLink::RAW,
            snaplen: 0,
            options,
        })?;
        self.gateways.push(gateway.into());
        Ok(self.gateways.len() as u32 - 1)
    }

    fn turn(&mut self) -> Result<()> {
        let blocks = std::mem::take(self.next.get_mut());
        self.is_full = self.bytes + blocks.len() as u64 > self.limits.0;
        if !self.is_full {
            self.sink
                .write_all(&blocks)
                .and_then(|()| self.sink.flush())?;
            self.bytes += blocks.len() as u64;
        }
        Ok(())
    }
}

/// A gateway sees datagrams without their IP and UDP headers, so those are made up from the addresses.
fn framed(sighting: wire::Sighting) -> Result<Vec<u8>> {
    let wire::Packet { peer, bytes } = sighting.packet.unwrap_or_default();
    let Some((peer, own)) =
        wire::decode_address(&peer).zip(wire::decode_address(&sighting.address))
    else {
        return Ok(bytes);
    };
    let wide = |address| match address {
        IpAddr::V4(address) => address.to_ipv6_mapped().octets(),
        IpAddr::V6(address) => address.octets(),
    };
    let builder = match if sighting.verdict.is_empty() {
        (own, peer)
    } else {
        (peer, own)
    } {
        (IpAddr::V4(from), IpAddr::V4(to)) => PacketBuilder::ipv4(from.octets(), to.octets(), 64),
        (from, to) => PacketBuilder::ipv6(wide(from), wide(to), 64),
    };
    let mut packet = Vec::new();
    builder.udp(PORT, PORT).write(&mut packet, &bytes)?;
    Ok(packet)
}
