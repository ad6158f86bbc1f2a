//! Answering a UE's DNS queries for the hosts of the subnets that admit it.

use std::net::IpAddr;

use etherparse::PacketBuilder;
use hickory_proto::{
    op::{Message, MessageType, Metadata, OpCode, Query},
    rr::{DNSClass, RData, Record},
};

use crate::{
    ip::{DNS_PORT, IpPacket},
    rules::{Access, Config},
};

/// How long a UE may keep an answer. It is short, since access comes and goes.
const TTL_SECONDS: u32 = 30;
/// The most addresses in an answer. With the longest name they fit in 512 bytes, so that no client
/// need turn to TCP.
const MAX_ADDRESSES: usize = 8;
/// The TTL or hop limit of an answer's IP header.
const HOP_LIMIT: u8 = 64;

/// The IP packet that answers a query, as if from the resolver that the query was sent to.
///
/// There is none for anything but a query for a host in a subnet that `access` breaks out to.
pub fn answer(config: &Config, access: &Access, packet: &IpPacket) -> Option<Vec<u8>> {
    let breakout = access.breakout.as_ref()?;
    let udp = packet.udp()?;
    if udp.destination_port() != DNS_PORT {
        return None;
    }
    let query = Message::from_vec(udp.payload()).ok()?;
    let question = only_question(&query)?;
    let addresses = find_host(config, &breakout.subnets, question)?;
    let response = build_response(&query, question, addresses).to_vec().ok()?;

    let ip_header = match (packet.destination, packet.source) {
        (IpAddr::V4(resolver), IpAddr::V4(ue)) => {
            PacketBuilder::ipv4(resolver.octets(), ue.octets(), HOP_LIMIT)
        }
        (IpAddr::V6(resolver), IpAddr::V6(ue)) => {
            PacketBuilder::ipv6(resolver.octets(), ue.octets(), HOP_LIMIT)
        }
        _ => return None,
    };
    let mut answer = Vec::new();
    let headers = ip_header.udp(DNS_PORT, udp.source_port());
    headers.write(&mut answer, &response).ok()?;
    Some(answer)
}

/// The question of a standard query that has exactly one, in the Internet class.
fn only_question(message: &Message) -> Option<&Query> {
    let [question] = &message.queries[..] else {
        return None;
    };
    let is_standard_query = message.metadata.message_type == MessageType::Query
        && message.metadata.op_code == OpCode::Query;
    if !is_standard_query || question.query_class != DNSClass::IN {
        return None;
    }
    Some(question)
}

/// The addresses of the host that a question names, from the first of `subnets` that has it.
fn find_host<'a>(config: &'a Config, subnets: &[String], question: &Query) -> Option<&'a [IpAddr]> {
    let name = question.name.to_lowercase().to_ascii();
    let name = name.strip_suffix('.')?;
    for subnet_name in subnets {
        if let Some(subnet) = config.subnet_by_name(subnet_name)
            && let Some(addresses) = subnet.hosts.get(name)
        {
            return Some(addresses);
        }
    }
    None
}

/// An authoritative response with those of a host's addresses that the question asks for.
///
/// A question of any other type gets an empty answer. If it were passed on, it would come back as
/// "no such name".
fn build_response(query: &Message, question: &Query, addresses: &[IpAddr]) -> Message {
    let mut response = Message::response(query.metadata.id, OpCode::Query);
    response.metadata = Metadata::response_from_request(&query.metadata);
    response.metadata.authoritative = true;
    response.metadata.recursion_available = true;
    response.add_query(question.clone());
    let wanted = question.query_type;
    let records = addresses
        .iter()
        .map(|address| RData::from(*address))
        .filter(|data| wanted.is_any() || data.record_type() == wanted)
        .map(|data| Record::from_rdata(question.name.clone(), TTL_SECONDS, data));
    response.add_answers(records.take(MAX_ADDRESSES));
    response
}
