//! Sets up the kernel, which routes, resolves neighbours, reassembles and does NAT for the gateway.
//!
//! | what the gateway adds | purpose | module |
//! | --- | --- | --- |
//! | routes to the TUN device `baton0` | bring downlink to the gateway | [`ue_routes`] |
//! | routing tables 2151 and 2152 | route uplink, and return what NAT refuses | [`egress`] |
//! | routing table 2153 | lists prefixes for a routing daemon | [`announcements`] |
//! | nftables tables `ip baton` and `ip6 baton` | NAT and filters | [`nftables`], [`ruleset`] |
//! | the nftables table `inet baton` | counts for the self-tests | [`witness`] |
//! | settings of interfaces | turn forwarding on | [`forwarding`] |
//! | the veth pair `baton0-front` | splits segments for the fast path | [`segmentation_veth`] |
//!
//! All of these outlast a process that is killed. The next process finds them by their names and
//! numbers, which must therefore stay the same in every release.

mod announcements;
mod changes;
mod conntrack;
mod drops;
pub mod egress;
mod forwarding;
mod host_state;
pub mod interfaces;
pub mod ipsec;
mod machine_routes;
pub mod neighbours;
mod netlink;
pub mod nft;
mod nftables;
pub mod route_lookup;
mod ruleset;
pub mod segmentation_veth;
mod setup;
mod sysfs;
mod ue_routes;
pub mod witness;

pub use drops::KernelDrops;
pub use forwarding::Forwarding;
pub use host_state::HostState;
pub use machine_routes::MachineRoutes;
pub use setup::Kernel;
