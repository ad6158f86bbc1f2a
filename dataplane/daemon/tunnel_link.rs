//! Works out the addresses and the MTU of the gateway's tunnels from its flags.

use std::net::IpAddr;

use anyhow::{Context, Result, bail, ensure};

use crate::{
    flags::Flags,
    kernel::interfaces::{self, LocalAddress},
};

/// The MTU to assume if neither `--mtu` nor the interface gives one.
const DEFAULT_MTU: u16 = 1500;

/// Where the gateway's tunnels meet the network.
#[derive(Clone, Copy)]
pub struct TunnelLink {
    /// The local address for GTP-U.
    pub bind_address: IpAddr,
    /// The address that peers send to.
    pub advertised_address: IpAddr,
    pub mtu: u16,
    /// Whether the flags say that nothing else uses the network namespace.
    pub has_own_namespace: bool,
}

impl TunnelLink {
    /// Takes what the flags say, and the rest from the machine's interfaces.
    pub fn find(flags: &Flags) -> Result<Self> {
        let addresses = interfaces::local_addresses()?;
        let bind_address = bind_address(flags, &addresses)?;
        let advertised_address = flags.advertise_address.unwrap_or(bind_address);
        ensure!(
            !advertised_address.is_unspecified(),
            "peers cannot send to {advertised_address}: set --advertise-address"
        );
        let mtu = flags.mtu.or(interface_mtu(bind_address, &addresses));
        Ok(Self {
            bind_address,
            advertised_address,
            mtu: mtu.unwrap_or(DEFAULT_MTU),
            has_own_namespace: flags.own_namespace,
        })
    }
}

/// Returns `--bind-address`, or the first address of `--interface`.
fn bind_address(flags: &Flags, addresses: &[LocalAddress]) -> Result<IpAddr> {
    let Some(interface) = &flags.interface else {
        return flags
            .bind_address
            .context("set --bind-address or --interface");
    };
    let Some(local) = addresses.iter().find(|local| local.interface == *interface) else {
        bail!("--interface {interface}: no such interface has an address");
    };
    Ok(local.address)
}

/// Returns the MTU of the interface that has `address`.
///
/// Loopback's MTU of 65,536 says nothing about the real links. It does not fit 16 bits, and so
/// gives `None`.
fn interface_mtu(address: IpAddr, addresses: &[LocalAddress]) -> Option<u16> {
    let local = addresses.iter().find(|local| local.address == address)?;
    interfaces::mtu(&local.interface)?.try_into().ok()
}
