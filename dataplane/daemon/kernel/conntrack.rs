//! Removes the tracked connections that began while the gateway's NAT rules were missing.
//!
//! The kernel decides on NAT at a connection's first packet. A UDP flow that has missed it would
//! stay untranslated for as long as its UE keeps sending.

use std::net::IpAddr;

use anyhow::Result;
use ipnet::IpNet;
use netlink_packet_netfilter::{
    NetfilterHeader, NetfilterMessage, NetfilterMessageInner, NetfilterProtoFamily,
    conntrack::{ConntrackAttribute, ConntrackMessage, IPTuple, Status, Tuple},
};
use rtnetlink::{
    packet_core::{NLM_F_ACK, NLM_F_DUMP, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload},
    proto::{ConnectionHandle, new_connection},
    sys::{SocketAddr, protocols::NETLINK_NETFILTER},
};
use tokio_stream::{Stream, StreamExt};

/// Removes the connections from addresses in `pools` that no NAT rule has seen.
pub(super) async fn forget_untranslated(pools: &[IpNet]) -> Result<()> {
    let (connection, netlink, _) = new_connection(NETLINK_NETFILTER)?;
    // The task ends when `netlink` is dropped.
    tokio::spawn(connection);
    for family in [NetfilterProtoFamily::IPv4, NetfilterProtoFamily::IPv6] {
        let mut stale = Vec::new();
        let mut entries = request(
            &netlink,
            family,
            ConntrackMessage::Get(Vec::new()),
            NLM_F_DUMP,
        )?;
        while let Some(entry) = entries.next().await {
            if let NetlinkPayload::InnerMessage(message) = entry.payload
                && let NetfilterMessageInner::Conntrack(ConntrackMessage::New(attributes)) =
                    message.inner
            {
                stale.extend(untranslated_tuple(attributes, pools));
            }
        }
        for tuple in stale {
            let delete = ConntrackMessage::Delete(vec![ConntrackAttribute::CtaTupleOrig(tuple)]);
            // The connection may have ended meanwhile, so the answer does not matter.
            request(&netlink, family, delete, NLM_F_ACK)?.next().await;
        }
    }
    Ok(())
}

/// Sends the kernel a request, and returns its answers.
fn request(
    netlink: &ConnectionHandle<NetfilterMessage>,
    family: NetfilterProtoFamily,
    message: ConntrackMessage,
    flags: u16,
) -> Result<impl Stream<Item = NetlinkMessage<NetfilterMessage>> + Unpin + use<>> {
    let header = NetfilterHeader::new(family, 0, 0);
    let mut request = NetlinkMessage::from(NetfilterMessage::new(header, message));
    request.header.flags = NLM_F_REQUEST | flags;
    Ok(netlink.request(request, SocketAddr::new(0, 0))?)
}

/// The addresses and ports of a connection's first packet, if that came from a pool and missed NAT.
fn untranslated_tuple(attributes: Vec<ConntrackAttribute>, pools: &[IpNet]) -> Option<Vec<Tuple>> {
    let mut original = None;
    for attribute in attributes {
        match attribute {
            ConntrackAttribute::CtaTupleOrig(tuple) => original = Some(tuple),
            ConntrackAttribute::CtaStatus(status) if status.contains(Status::SrcNatDone) => {
                return None;
            }
            _ => {}
        }
    }
    let original = original?;
    let source = source_of(&original)?;
    pools
        .iter()
        .any(|pool| pool.contains(&source))
        .then_some(original)
}

/// The source address in a tuple.
fn source_of(tuple: &[Tuple]) -> Option<IpAddr> {
    for part in tuple {
        let Tuple::Ip(addresses) = part else {
            continue;
        };
        for address in addresses {
            if let IPTuple::SourceAddress(source) = address {
                return Some(*source);
            }
        }
    }
    None
}
