//! Which interfaces get the programs.

use std::{net::IpAddr, os::fd::AsRawFd};

use anyhow::Result;
use baton_gateway::pipeline::Config;
use nix::{
    libc,
    sys::socket::{MsgFlags, recv, send},
};
use rtnetlink::{
    Handle,
    packet_route::neighbour::{NeighbourFlags, NeighbourState},
};
use tokio_stream::StreamExt;

use super::{Mode, state::PORTS};
use crate::kernel::{Interface, Survey};

/// These both redirect and take redirected frames, at any usual MTU.
const XDP_DRIVERS: [&str; 7] = ["bnxt_en", "i40e", "ice", "igb", "igc", "ixgbe", "mlx5_core"];

#[derive(Clone, Debug, PartialEq)]
pub struct Port {
    pub name: String,
    pub index: u32,
    pub mac: [u8; 6],
    pub wants_xdp: bool,
    pub carries_tunnels: bool,
}

pub fn choose(mode: Mode, local: IpAddr, config: &Config, survey: &Survey) -> Vec<Port> {
    let port = |(name, interface): (&String, &Interface)| {
        let holds_local = interface.addresses.contains(&local);
        let is_named = config
            .subnets
            .iter()
            .any(|subnet| subnet.interface.as_ref() == Some(name));
        // What leads to pods or other nodes must stay subject to the cluster's own filters.
        let leads_out = interface
            .addresses
            .iter()
            .any(|address| !config.is_infrastructure(*address));
        let is_known = interface
            .driver
            .as_deref()
            .is_some_and(|driver| XDP_DRIVERS.contains(&driver));
        Some(Port {
            name: name.clone(),
            index: interface.index,
            mac: interface
                .mac
                .filter(|_| holds_local || is_named || leads_out)?,
            wants_xdp: mode == Mode::Xdp || (mode == Mode::Auto && is_known),
            // An address that is neither on the link nor the advertised one may rely on this machine's NAT.
            carries_tunnels: holds_local || config.address() == local,
        })
    };
    let mut ports = Vec::from_iter(survey.interfaces.iter().filter_map(port));
    ports.sort_by_key(|port| (port.index % PORTS, port.index));
    ports.dedup_by_key(|port| port.index % PORTS);
    ports
}

/// The programs send below the kernel's IPsec, and would put in the clear what it is to encrypt.
pub fn has_ipsec() -> bool {
    const GET_POLICY: u16 = 0x15;
    let first_answer = || {
        let netlink = rtnetlink::sys::Socket::new(libc::NETLINK_XFRM as isize)?;
        let flags = (libc::NLM_F_REQUEST | libc::NLM_F_DUMP) as u16;
        let request = [
            &16u32.to_ne_bytes()[..],
            &GET_POLICY.to_ne_bytes(),
            &flags.to_ne_bytes(),
            &[0; 8],
        ]
        .concat();
        send(netlink.as_raw_fd(), &request, MsgFlags::empty())?;
        let mut header = [0; 16];
        recv(netlink.as_raw_fd(), &mut header, MsgFlags::MSG_DONTWAIT)?;
        anyhow::Ok(i32::from(u16::from_ne_bytes([header[4], header[5]])))
    };
    first_answer().is_ok_and(|kind| kind >= libc::NLMSG_MIN_TYPE)
}

/// The kernel checks on a neighbour only when it sends to it, and does not see the programs do so.
pub async fn refresh_neighbours(netlink: &Handle, is_port: impl Fn(u32) -> bool) -> Result<()> {
    let known: Vec<_> = netlink
        .neighbours()
        .get()
        .execute()
        .collect::<Result<_, _>>()
        .await?;
    for mut stale in known
        .into_iter()
        .filter(|n| n.header.state == NeighbourState::Stale && is_port(n.header.ifindex))
    {
        stale.header.flags |= NeighbourFlags::Use;
        stale.attributes.retain(|a| {
            matches!(
                a,
                rtnetlink::packet_route::neighbour::NeighbourAttribute::Destination(_)
            )
        });
        let mut request = netlink
            .neighbours()
            .add(stale.header.ifindex, [0; 4].into())
            .replace();
        *request.message_mut() = stale;
        // It may have gone meanwhile.
        let _ = request.execute().await;
    }
    Ok(())
}
