//! The ways in which one lab can differ from another.

use baton_crds::Engine;

/// The differences of a lab from the standard one. Build this with `..Default::default()`.
#[derive(Clone, Copy, Default)]
pub struct Options<'a> {
    /// The simulated base stations after `enb-east` and `enb-west`, from 198.18.0.13 on.
    pub stations: &'a [&'a str],
    /// The namespaces after `default`, each a control domain with an operator of its own.
    pub domains: &'a [&'a str],
    /// Further flags for every operator.
    pub operator_flags: &'a [&'a str],
    /// Further flags for every gateway.
    pub gateway_flags: &'a [&'a str],
    /// Further flags for the simulator.
    pub simulator_flags: &'a [&'a str],
    /// Whether gateways take GTP-U on their IPv6 addresses.
    pub ipv6_transport: bool,
    /// Whether `default` has a second operator.
    pub standby: bool,
    /// Whether the lab leaves the internet's routes to address pools to a routing daemon.
    pub no_routes: bool,
    /// Further flags for the S11 front end, which runs only if this is set. The front end accepts
    /// MMEs at the addresses of the host `spare`.
    pub s11: Option<&'a [&'a str]>,
}

impl Options<'_> {
    /// The default options, for use in constants.
    pub const STANDARD: Self = Self {
        stations: &[],
        domains: &[],
        operator_flags: &[],
        gateway_flags: &[],
        simulator_flags: &[],
        ipv6_transport: false,
        standby: false,
        no_routes: false,
        s11: None,
    };
}

/// The engine that the lab's gateways should forward with.
///
/// The variable `BATON_FAST_PATH` decides it, which the gateways inherit from this process.
pub fn engine() -> Engine {
    if std::env::var("BATON_FAST_PATH").is_ok_and(|mode| mode == "disabled") {
        Engine::UserSpace
    } else {
        Engine::Tc
    }
}

/// Copies a list of flags or names from [`Options`], which only borrows them.
pub(super) fn to_strings(texts: &[&str]) -> Vec<String> {
    texts.iter().map(ToString::to_string).collect()
}
