//! A real kube-apiserver and etcd on a private network, on which the lab and the cluster are built.

mod control_plane;
mod instance;
mod port_forward;
mod reuse;
mod server;

pub use control_plane::{CORE, SERVICE_RANGE};
pub use instance::Instance;
pub use server::ApiServer;
