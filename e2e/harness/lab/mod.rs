//! The lab: an API server, operators, gateways and the simulator, as processes in network
//! namespaces.
//!
//! docs/lab.md lists its hosts, addresses and files. The methods of [`Lab`] are grouped by topic:
//!
//! | file | methods that |
//! | --- | --- |
//! | `lifecycle` | start and stop the lab and its programs |
//! | `objects` | edit objects, move phones, and wait for status |
//! | `hosts` | find hosts, and open traffic between them |
//! | `monitoring` | read metrics and usage records |
//! | `faults` | break things, and mend them |
//!
//! The lab has no nodes. A thread in `gateways` does a kubelet's part, and a router's.

mod faults;
mod gateways;
mod hosts;
mod inspection;
mod layout;
mod lifecycle;
mod monitoring;
mod objects;
mod operators;
mod options;
mod router;

pub use faults::DropRule;
pub use layout::{ENGINEERING, FINANCE, INTERNET};
pub use lifecycle::{CAMPUS, Lab};
pub use options::{Options, engine};
