//! Defines the values of `--fast-path`.

/// The kernel hook at which the fast path takes packets from an interface.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum FastPathMode {
    /// XDP on network cards that are known to do it well, and tc elsewhere
    Auto,
    /// XDP wherever the driver takes it. On veth, the far end needs GRO on and checksum offload off
    Xdp,
    /// tc on every interface
    Tc,
    /// Every packet goes through user space
    Disabled,
}
