//! Answers to DNS queries for the hosts of a UE's subnets.

use std::net::IpAddr;

use etherparse::PacketBuilder;
use hickory_proto::{
    op::{Message, MessageType, Metadata, OpCode},
    rr::{DNSClass, RData, Record},
};

use super::{Config, inner::Inner};

const PORT: u16 = 53;
/// Short, since access comes and goes.
const TTL_SECONDS: u32 = 30;
/// With the longest name, this many fit in 512 bytes, so no client need turn to TCP.
const MAX_ADDRESSES: usize = 8;

/// An IP packet that answers this one, as if from the resolver that it was sent to.
/// `None` for anything but a query for a host in one of `subnets`.
pub fn answer(config: &Config, subnets: &[String], inner: &Inner) -> Option<Vec<u8>> {
    let udp = inner.udp().filter(|udp| udp.destination_port() == PORT)?;
    let query = Message::from_vec(udp.payload()).ok()?;
    let [question] = &query.queries[..] else {
        return None;
    };
    let is_query = query.metadata.message_type == MessageType::Query
        && query.metadata.op_code == OpCode::Query;
    if !is_query || question.query_class != DNSClass::IN {
        return None;
    }
    let name = question.name.to_lowercase().to_ascii();
    let known = |subnet: &String| {
        config
            .subnets
            .iter()
            .find(|s| s.name == *subnet)?
            .hosts
            .get(name.strip_suffix('.')?)
    };
    let addresses = subnets.iter().find_map(known)?;

    let mut response = Message::response(query.metadata.id, OpCode::Query);
    response.metadata = Metadata::response_from_request(&query.metadata);
    (
        response.metadata.authoritative,
        response.metadata.recursion_available,
    ) = (true, true);
    response.add_query(question.clone());
    // Other types get an empty answer: passed on, they would come back as "no such name".
    let records = addresses.iter().map(|address| {
        Record::from_rdata(question.name.clone(), TTL_SECONDS, RData::from(*address))
    });
    let is_wanted = |record: &Record| {
        question.query_type.is_any() || record.record_type() == question.query_type
    };
    response.add_answers(records.filter(is_wanted).take(MAX_ADDRESSES));
    let mut packet = Vec::new();
    let builder = match (inner.destination, inner.source) {
        (IpAddr::V4(resolver), IpAddr::V4(phone)) => {
            PacketBuilder::ipv4(resolver.octets(), phone.octets(), 64)
        }
        (IpAddr::V6(resolver), IpAddr::V6(phone)) => {
            PacketBuilder::ipv6(resolver.octets(), phone.octets(), 64)
        }
        _ => return None,
    };
    builder
        .udp(PORT, udp.source_port())
        .write(&mut packet, &response.to_vec().ok()?)
        .ok()?;
    Some(packet)
}
