//! The operator's rules, checked, made small and indexed. Nothing here touches a packet.
//!
//! A [`Config`] describes the networks around the gateway, and divides all addresses into zones.
//! A [`Session`] has a [`Hop`] for each of its paths that crosses this gateway, and a [`Policy`].
//! A hop's [`Access`] decides where its packets may go. The [`SessionTable`] finds a session by
//! what a packet carries.

mod access;
mod config;
mod error;
mod exemptions;
mod interner;
pub mod linger;
mod networks;
mod policy;
mod session;
mod session_id;
mod session_table;
mod tunnel;
mod ue_addresses;
mod zones;

pub use access::{Access, UplinkRoute};
pub use config::Config;
pub use error::RuleError;
pub use exemptions::{Exemptions, FlowRule};
pub use interner::{Interned, Interner};
pub use networks::{DataNetwork, Peering, Subnet, SubnetScope};
pub use policy::Policy;
pub use session::{Hop, Intern, Session, Slot};
pub use session_id::SessionId;
pub use session_table::SessionTable;
pub use tunnel::{Framing, Tunnel};
pub use ue_addresses::UeAddresses;
pub use zones::Zone;
