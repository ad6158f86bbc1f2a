//! Writes the settings that the programs read for every packet.

use std::{
    net::IpAddr,
    sync::atomic::{AtomicU8, Ordering::SeqCst},
    time::Duration,
};

use baton_gateway::layout::{MAX_PORTS, SharedPort, SharedState, pad_address};

use super::{clock::monotonic_now, ports::Port};

/// How long after its last heartbeat the pipeline counts as running.
///
/// After that, the programs no longer hold a session's packets behind those that they have punted.
/// That is how forwarding goes on when the process is killed or frozen.
const HEARTBEAT_TIMEOUT: Duration = Duration::from_secs(1);

/// The bit in the first byte of a MAC address that makes it a multicast address.
const MAC_MULTICAST_BIT: u64 = 1;
/// The bit in the first byte of a MAC address that makes it locally administered.
const MAC_LOCAL_BIT: u64 = 2;

/// A handle on the programs' [`SharedState`], which is mapped into this process.
#[derive(Clone, Copy)]
pub struct StateMap {
    state: &'static SharedState,
}

impl StateMap {
    pub fn new(state: &'static SharedState) -> Self {
        Self { state }
    }

    /// Sets the tunnels' local address, the gateway's devices and a new secret.
    pub fn initialise(self, local_address: IpAddr, tun_index: u32, veth_index: u32) {
        store_bytes(&self.state.local_address, pad_address(local_address));
        // The secret takes the place of a destination MAC address, so it must look like unicast.
        let secret = (rand::random::<u64>() & !MAC_MULTICAST_BIT) | MAC_LOCAL_BIT;
        self.set_secret(u64::from_le(secret));
        self.state.tun_index.store(tun_index, SeqCst);
        self.set_veth_index(veth_index);
    }

    /// Sets the interface index of the segmentation veth's front end.
    pub fn set_veth_index(self, index: u32) {
        self.state.veth_index.store(index, SeqCst);
        self.invalidate_caches();
    }

    /// The value by which the programs recognise a self-test.
    pub fn secret(self) -> u64 {
        self.state.secret.load(SeqCst)
    }

    /// The interface index of the port at whose tc hook a self-test has last arrived.
    pub fn witnessed_port(self) -> u32 {
        self.state.witnessed_port.load(SeqCst)
    }

    /// Forgets [`Self::witnessed_port`].
    pub fn clear_witness(self) {
        self.state.witnessed_port.store(0, SeqCst);
    }

    /// Sets the value by which one program recognises a packet that another has handed to it.
    pub fn set_secret(self, secret: u64) {
        self.state.secret.store(secret, SeqCst);
    }

    /// Tells the programs that the pipeline is running.
    pub fn heartbeat(self) {
        let alive_until = (monotonic_now() + HEARTBEAT_TIMEOUT).as_nanos() as u64;
        self.state.alive_until.store(alive_until, SeqCst);
    }

    /// Puts a generation of zones and policy entries into force.
    pub fn set_generation(self, generation: u32) {
        self.state.generation.store(generation, SeqCst);
        self.invalidate_caches();
    }

    /// Tells the programs that an interface has them.
    pub fn set_port(self, port: &Port, has_xdp: bool) {
        let shared = self.shared_port(port);
        store_bytes(&shared.mac, port.mac);
        shared.has_xdp.store(has_xdp.into(), SeqCst);
        let carries_tunnels = port.carries_tunnels.into();
        shared.carries_tunnels.store(carries_tunnels, SeqCst);
        // The index comes last, because it makes the entry valid.
        shared.index.store(port.index, SeqCst);
        self.invalidate_caches();
    }

    /// Tells the programs to leave an interface alone.
    pub fn remove_port(self, port: &Port) {
        self.shared_port(port).index.store(0, SeqCst);
        self.invalidate_caches();
    }

    /// Stops the programs from touching any packet, for good.
    pub fn halt(self) {
        self.state.is_halted.store(1, SeqCst);
    }

    /// Whether [`Self::halt`] has been called.
    pub fn is_halted(self) -> bool {
        self.state.is_halted.load(SeqCst) != 0
    }

    /// Makes the programs forget the policy entries and routes that they have cached.
    fn invalidate_caches(self) {
        self.state.epoch.fetch_add(1, SeqCst);
    }

    /// Returns the entry in which the programs look for an interface.
    fn shared_port(self, port: &Port) -> &'static SharedPort {
        &self.state.ports[(port.index % MAX_PORTS) as usize]
    }
}

/// Writes bytes to shared memory, one by one.
fn store_bytes<const N: usize>(cells: &[AtomicU8; N], bytes: [u8; N]) {
    for (cell, byte) in cells.iter().zip(bytes) {
        cell.store(byte, SeqCst);
    }
}
