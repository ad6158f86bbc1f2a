//! The benchmarks of forwarding.
//!
//! A `contender` is one way to forward packets, such as one of Baton's engines or the kernel's
//! routing. Each has a testbed of its own, and all testbeds are alike. The contenders take short
//! turns (`rotation`), so that whatever disturbs the machine hits them all. In a turn, `load` sends
//! the packets of one `scenario`, and an XDP program at the far end counts them (`baselines`).
//!
//! `costs`, `churn`, `sockets` and `memory` are the benchmarks themselves.

mod baselines;
mod churn;
mod contender;
mod costs;
mod frames;
mod load;
mod memory;
mod rotation;
mod scenario;
mod sessions;
mod sockets;

pub use churn::measure_churn;
pub use costs::measure_costs;
pub use memory::measure_memory;
pub use rotation::{PacketFlags, Rotation};
pub use sockets::measure_sockets;
