//! Keeps the nftables table that counts packets before and after all of the host's other filters.
//!
//! The table changes nothing for real traffic. It shows how far the self-tests' packets get, and
//! drops those that have no need to leave the host. It also counts the G-PDUs of known peers as
//! they come in and as they reach the socket, so that the difference shows what the host drops. It
//! does the same for the replies that NAT has translated, on their way to the TUN device.

use std::{collections::BTreeMap, net::IpAddr};

use anyhow::{Result, ensure};
use baton_gateway::self_test::{TEST_PORT, Target, signature};
use baton_gtpu::{Kind, PORT};
use ipnet::IpNet;
use serde_json::Value;

use super::nft::{self, BOTH_FAMILIES, Family, TABLE};

/// A priority that comes after that of any other chain, or with a minus sign before it.
const OUTERMOST_PRIORITY: i32 = 1_000_000;
/// The longest G-PDU that is counted. A longer one may come in fragments, and those can be lost
/// before they reach this host.
const MAX_COUNTED_BYTES: u16 = 1200;

/// Where the gateway receives GTP-U, and from whom.
#[derive(Clone)]
pub struct TunnelSources {
    pub local_address: IpAddr,
    pub peers: Vec<IpNet>,
}

/// A point at which one target's packets are counted.
#[derive(Clone, Copy, strum::Display)]
pub enum Point {
    /// The SYN, as it would leave the host.
    Syn,
    /// The SYN, if it has a UE's address then although it should not.
    Untranslated,
    /// The UDP datagram, as it would leave the host.
    Datagram,
    /// The ping, as it leaves the host.
    Ping,
    /// The ping's Echo Reply, as it comes in.
    Answer,
}

/// The table's counters at one moment, by their rules' comments.
#[derive(Clone, Default)]
pub struct Counts(BTreeMap<String, u64>);

/// The table, as the gateway has loaded it.
#[derive(Default)]
pub struct Witness {
    script: String,
    /// The table's listing, from just after the script was loaded.
    listing: Value,
}

impl Counts {
    /// How many packets of the target with this index have passed a point.
    pub fn get(&self, index: usize, point: Point) -> u64 {
        self.named(&format!("{point} {index}"))
    }

    /// How many G-PDUs have come in and have not reached the socket.
    pub fn dropped_g_pdus(&self) -> u64 {
        self.named("arrived")
            .saturating_sub(self.named("delivered"))
    }

    /// How many replies have been routed to the TUN device and have not reached it.
    pub fn dropped_replies(&self) -> u64 {
        self.named("returning")
            .saturating_sub(self.named("returned"))
    }

    fn named(&self, comment: &str) -> u64 {
        self.0.get(comment).copied().unwrap_or(0)
    }
}

impl Witness {
    /// Makes the table fit these tests. Returns whether it was loaded anew, with counts of zero.
    pub async fn prepare(
        &mut self,
        targets: &[Target],
        tunnels: &TunnelSources,
        tun_index: u32,
    ) -> Result<bool> {
        let script = render(targets, tunnels, tun_index);
        if script == self.script {
            return Ok(false);
        }
        nft::load(&script).await?;
        self.listing = nft::list(BOTH_FAMILIES).await;
        ensure!(!self.listing.is_null(), "nft cannot list its table");
        nft::remove_state(&mut self.listing);
        self.script = script;
        Ok(true)
    }

    /// Reads the counters. There are none if someone else has changed the table, which the next
    /// [`Self::prepare`] then restores.
    pub async fn read(&mut self) -> Option<Counts> {
        let mut listing = nft::list(BOTH_FAMILIES).await;
        let counts = parse_counts(&listing);
        nft::remove_state(&mut listing);
        if listing != self.listing {
            self.script.clear();
            return None;
        }
        Some(counts)
    }
}

/// Finds the counter of each rule that has a comment.
fn parse_counts(listing: &Value) -> Counts {
    let mut counts = Counts::default();
    for entry in listing["nftables"].as_array().into_iter().flatten() {
        let rule = &entry["rule"];
        let mut statements = rule["expr"].as_array().into_iter().flatten();
        let packets = statements.find_map(|statement| statement["counter"]["packets"].as_u64());
        if let (Some(comment), Some(packets)) = (rule["comment"].as_str(), packets) {
            counts.0.insert(comment.to_owned(), packets);
        }
    }
    counts
}

/// Writes the script that replaces the table. Only numbers and parsed addresses enter it.
///
/// `@th,64,32` is the four bytes behind a UDP or ICMP header. The chains are listed in a packet's
/// order, so that a packet which passes during a listing is not taken for dropped.
fn render(targets: &[Target], tunnels: &TunnelSources, tun_index: u32) -> String {
    let mut test_rules = String::new();
    let mut answer_rules = String::new();
    for (index, target) in targets.iter().enumerate() {
        test_rules += &render_test_rules(index, target);
        answer_rules += &render_answer_rule(index, target);
    }
    let mut arrived = String::new();
    let mut delivered = String::new();
    if let Some(g_pdus) = render_g_pdu_match(tunnels) {
        arrived = format!("{g_pdus} counter comment \"arrived\"");
        delivered = format!("{g_pdus} counter comment \"delivered\"");
    }
    let mut returning = String::new();
    let mut returned = String::new();
    // Only NAT has the kernel track connections anyway.
    if targets.iter().any(|target| target.nat) {
        let replies = format!("oif {tun_index} ct state established ct direction reply");
        returning = format!("{replies} counter comment \"returning\"");
        returned = format!("{replies} counter comment \"returned\"");
    }
    let removal = nft::render_removal(BOTH_FAMILIES);
    let has_signature = format!("@th,64,16 {}", signature(0) >> 16);
    format!(
        "{removal}
        table {BOTH_FAMILIES} {TABLE} {{
            chain tests {{
                {test_rules}
            }}
            chain answers {{
                {answer_rules}
            }}
            chain arriving {{
                type filter hook prerouting priority -{OUTERMOST_PRIORITY};
                iif {tun_index} accept
                {has_signature} jump answers
                {arrived}
            }}
            chain delivered {{
                type filter hook input priority {OUTERMOST_PRIORITY};
                {delivered}
            }}
            chain forwarding {{
                type filter hook forward priority -{OUTERMOST_PRIORITY};
                {returning}
            }}
            chain leaving {{
                type filter hook postrouting priority {OUTERMOST_PRIORITY};
                {returned}
                iif != {tun_index} accept
                tcp window 0 jump tests
                meta l4proto != 6 {has_signature} jump tests
            }}
        }}
        "
    )
}

/// Writes the rules that count one target's packets as they leave, and drop all but the ping.
fn render_test_rules(index: usize, target: &Target) -> String {
    let family = Family::of(target.destination);
    let signature = signature(index);
    let to = format!("{family} daddr {}", target.destination);
    let syn = format!("{to} tcp dport {TEST_PORT} tcp sequence {signature}");
    let datagram = format!("{to} udp dport {TEST_PORT} @th,64,32 {signature}");
    let ping = format!(
        "meta l4proto {} @th,64,32 {signature}",
        family.icmp_protocol()
    );

    let mut rules = String::new();
    if target.nat {
        let untranslated = format!("{family} saddr {} {syn} counter", target.pool);
        rules += &commented(&untranslated, index, Point::Untranslated);
    }
    rules += &commented(&format!("{syn} counter drop"), index, Point::Syn);
    rules += &commented(&format!("{datagram} counter drop"), index, Point::Datagram);
    rules + &commented(&format!("{ping} counter"), index, Point::Ping)
}

/// Writes the rule that counts the answers to one target's ping.
fn render_answer_rule(index: usize, target: &Target) -> String {
    let family = Family::of(target.destination);
    let rule = format!(
        "meta l4proto {} @th,0,8 {} @th,64,32 {} counter",
        family.icmp_protocol(),
        family.icmp_echo_reply(),
        signature(index)
    );
    commented(&rule, index, Point::Answer)
}

/// Ends a rule with the comment by which [`Counts::get`] finds its counter.
fn commented(rule: &str, index: usize, point: Point) -> String {
    format!("{rule} comment \"{point} {index}\"\n")
}

/// Writes the match for known peers' G-PDUs, if there are any peers.
fn render_g_pdu_match(tunnels: &TunnelSources) -> Option<String> {
    let local = tunnels.local_address;
    let family = Family::of(local);
    let peers = nft::render_prefixes(family, &tunnels.peers)?;
    let g_pdu = Kind::G_PDU.0;
    Some(format!(
        "udp dport {PORT} {family} daddr {local} udp length <= {MAX_COUNTED_BYTES} \
         @th,72,8 {g_pdu} {family} saddr {peers}"
    ))
}
