//! Answers to DNS queries for the hosts of a UE's subnets.

use etherparse::PacketBuilder;
use hickory_proto::{
    op::{Message, MessageType, Metadata, OpCode},
    rr::{DNSClass, RData, Record, RecordType},
};

use super::{Config, inner::Inner};

const PORT: u16 = 53;
/// Short, since access comes and goes.
const TTL_SECONDS: u32 = 30;
/// With the longest name, this many fit in 512 bytes, so no client need turn to TCP.
const MAX_ADDRESSES: usize = 14;

/// An IP packet that answers this one, as if from the resolver that it was sent to.
/// `None` for anything but a query for a host in one of `subnets`.
pub fn answer(config: &Config, subnets: &[String], inner: &Inner) -> Option<Vec<u8>> {
    let (client_port, query) = inner.udp_to(PORT)?;
    let query = Message::from_vec(query).ok()?;
    let [question] = &query.queries[..] else { return None };
    let is_query =
        query.metadata.message_type == MessageType::Query && query.metadata.op_code == OpCode::Query;
    if !is_query || question.query_class != DNSClass::IN {
        return None;
    }
    let name = question.name.to_lowercase().to_ascii();
    let known = |subnet: &String| {
        config.subnets.iter().find(|s| s.name == *subnet)?.hosts.get(name.strip_suffix('.')?)
    };
    let addresses = subnets.iter().find_map(known)?;

    let mut response = Message::response(query.metadata.id, OpCode::Query);
    response.metadata = Metadata::response_from_request(&query.metadata);
    (response.metadata.authoritative, response.metadata.recursion_available) = (true, true);
    response.add_query(question.clone());
    // Other types get an empty answer: passed on, they would come back as "no such name".
    if matches!(question.query_type, RecordType::A | RecordType::ANY) {
        let record = |address| Record::from_rdata(question.name.clone(), TTL_SECONDS, RData::A(address));
        response.add_answers(addresses.iter().take(MAX_ADDRESSES).map(|address| record((*address).into())));
    }
    let mut packet = Vec::new();
    let builder = PacketBuilder::ipv4(inner.destination().octets(), inner.source().octets(), 64);
    builder.udp(PORT, client_port).write(&mut packet, &response.to_vec().ok()?).ok()?;
    Some(packet)
}
