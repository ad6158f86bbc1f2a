//! Decides whether a session keeps its path or gets a new one, and completes the path's radio end.

use baton_crds::{
    Address, Continuity, Endpoint, ForeignRelay, Path, Reason, Role, State, System, Target,
};

use super::{
    context::{Anchoring, PathContext},
    forwarding::with_forwarding_tunnel,
    hops::{has_cut_link, has_foreign_anchor, uplink_endpoint},
    pinning::pinned_path,
    route::routes,
    tunnels::allocate_tunnels,
};
use crate::{allocator::Allocator, problem::Problem, topology::Location};

/// The QFI on a 5G leg of a session that names none.
const DEFAULT_QFI: u8 = 1;

/// Selects the paths of one session.
pub struct PathSelector<'a> {
    context: PathContext<'a>,
    /// What keeps the UE from a local network. The selected paths work without it.
    pub local_network_problems: Vec<Problem>,
}

/// A path that has been selected.
pub struct Selection {
    pub path: Path,
    /// Why the session keeps its gateways, if no others were even considered.
    pub kept: Option<KeepReason>,
}

/// Why a session keeps its gateways, whatever else would suit it better.
#[derive(Clone, Copy, PartialEq)]
pub enum KeepReason {
    /// The session has moved to another control domain, and only its anchor is here.
    InOtherDomain,
    /// The UE is suspended, and may resume with the uplink endpoint that it has.
    Suspended,
    /// The signalling side cannot give the base station a new uplink endpoint now.
    Pinned,
}

impl<'a> PathSelector<'a> {
    pub fn new(context: PathContext<'a>) -> Self {
        Self {
            context,
            local_network_problems: Vec::new(),
        }
    }

    /// The path that the session should have with its UE at `location`.
    pub fn select(
        &mut self,
        location: Location,
        allocator: &mut Allocator,
    ) -> Result<Selection, Problem> {
        if let Some(selection) = self.path_without_radio() {
            return Ok(selection);
        }
        let session = self.context.session;
        self.check_split_uplink()?;
        let station = session.inputs.topology.base_station(location)?;
        let station_address = station.address.clone()?.map(Address);
        let system = station.object.spec.system;

        let mut anchoring = Anchoring::Keep;
        let mut transferred = false;
        if self.context.continuity() == Continuity::Reanchor {
            // A session that comes from the other system keeps its anchor until its next move.
            transferred = self.comes_from_other_system(location, system);
            if !transferred {
                anchoring = Anchoring::Reanchor;
            }
        }
        let mut selection = self.select_gateways(location, anchoring, allocator)?;

        let path = &mut selection.path;
        path.base_station = location.base_station.clone();
        path.cell = location.cell;
        path.transferred = transferred;
        path.qfi = match system {
            System::FiveGs => Some(session.spec.qfi.unwrap_or(DEFAULT_QFI)),
            _ => None,
        };
        if let Some(address) = station_address {
            check_ip_version(path, address)?;
        }
        self.set_downlink(path, station_address);
        Ok(selection)
    }

    /// The path and the forwarding tunnel for a handover from `serving` to `location`.
    pub fn select_target(
        &mut self,
        location: Location,
        serving: &Path,
        existing_targets: &[&Target],
        allocator: &mut Allocator,
    ) -> Result<Target, Problem> {
        let path = self.select(location, allocator)?.path;
        let session = self.context.session;
        let target = with_forwarding_tunnel(session, path, serving, existing_targets, allocator);
        Ok(target)
    }

    /// The path of a session that is in another control domain or suspended, and so does not
    /// depend on where its UE is.
    fn path_without_radio(&self) -> Option<Selection> {
        let session = self.context.session;
        let health = session.inputs.health;
        let current = self.context.current_path()?;
        if let Some(relay) = session.attachment.foreign_relay(&session.spec.name)
            && let Some(anchor) = self.context.current_anchor()
            && health.gateway(anchor).is_some()
        {
            return Some(Selection {
                path: anchor_only(current, relay),
                kept: Some(KeepReason::InOtherDomain),
            });
        }
        let mut hops = current.hops.iter();
        if session.attachment.state == State::Suspended
            && hops.all(|hop| health.is_serving(&hop.gateway))
            && !has_cut_link(current, health)
        {
            let path = Path {
                idle: true,
                downlink: None,
                ..current.clone()
            };
            let kept = Some(KeepReason::Suspended);
            return Some(Selection { path, kept });
        }
        None
    }

    /// Checks that a session with split uplink has routed egress. With NAT, the two directions
    /// would use different public addresses.
    fn check_split_uplink(&self) -> Result<(), Problem> {
        let session = self.context.session;
        let asks_for_split = self.context.continuity() == Continuity::SplitUplink;
        if asks_for_split && !session.data_network().is_routed() {
            let network = &session.spec.data_network;
            let message =
                format!("SplitUplink needs routed egress, and DataNetwork {network} has NAT");
            return Err(Problem::new(Reason::SplitUplinkWithNat, message));
        }
        Ok(())
    }

    /// Whether the session's last change of base station was one between 4G and 5G.
    fn comes_from_other_system(&self, location: Location, system: System) -> bool {
        match self.context.current_path() {
            Some(current) if current.base_station == *location.base_station => current.transferred,
            Some(current) => current.system() != system,
            None => false,
        }
    }

    /// The gateways and tunnels of the path: the pinned ones, or else those of the best route.
    fn select_gateways(
        &mut self,
        location: Location,
        anchoring: Anchoring,
        allocator: &mut Allocator,
    ) -> Result<Selection, Problem> {
        if let Some(path) = pinned_path(self.context, location, anchoring, allocator) {
            let kept = Some(KeepReason::Pinned);
            return Ok(Selection { path, kept });
        }
        // A failure to shorten the path must not keep the UE from going idle.
        if anchoring == Anchoring::Keep
            && self.context.reanchors_while_idle()
            && let Ok(path) = self.first_feasible(location, Anchoring::Reanchor, allocator)
        {
            return Ok(Selection { path, kept: None });
        }
        let path = self.first_feasible(location, anchoring, allocator)?;
        Ok(Selection { path, kept: None })
    }

    /// The path along the first route that can be given addresses, or else the first problem.
    fn first_feasible(
        &mut self,
        location: Location,
        anchoring: Anchoring,
        allocator: &mut Allocator,
    ) -> Result<Path, Problem> {
        let mut first_problem = None;
        for route in routes(self.context, location, anchoring, allocator) {
            let problem = match route {
                Ok(route) => match allocate_tunnels(self.context, &route, allocator) {
                    Ok(path) => {
                        self.local_network_problems
                            .extend(route.local_network_problem);
                        return Ok(path);
                    }
                    Err(problem) => problem,
                },
                Err(problem) => problem,
            };
            first_problem.get_or_insert(problem);
        }
        Err(first_problem
            .unwrap_or_else(|| Problem::new(Reason::NoServingPool, "no GatewayPool serves the UE")))
    }

    /// Points a path's downlink at the base station's tunnel, or makes the path idle.
    fn set_downlink(&self, path: &mut Path, station_address: Option<Address>) {
        let session = self.context.session;
        let attachment = session.attachment;
        let mut downlink = None;
        if let Some(address) = station_address
            && let Some(tunnel) = attachment.tunnel(&session.spec.name, &path.base_station)
        {
            let teid = tunnel.teid;
            downlink = Some(Endpoint { address, teid });
        }
        let is_lost = downlink.is_some() && downlink == self.context.lost_tunnel;
        path.idle = attachment.state != State::Connected || is_lost;
        path.downlink = if path.idle { None } else { downlink };
    }
}

/// Checks that all of a path's tunnels are in the same version of IP as its base station.
fn check_ip_version(path: &Path, station_address: Address) -> Result<(), Problem> {
    let gateways = path.hops.iter().map(|hop| hop.address);
    let foreign_anchor = path.foreign_uplink.map(|endpoint| endpoint.address);
    for other in gateways.chain(foreign_anchor) {
        if other.0.is_ipv4() != station_address.0.is_ipv4() {
            let message = format!(
                "BaseStation {} has the address {station_address}, and cannot share a path with {other}",
                path.base_station
            );
            return Err(Problem::new(Reason::NoPath, message));
        }
    }
    Ok(())
}

/// The last hop of a path alone, which sends to another control domain as if to a base station.
fn anchor_only(current: &Path, relay: &ForeignRelay) -> Path {
    let mut last = current.hops[current.hops.len() - 1].clone();
    last.role = if has_foreign_anchor(current) {
        Role::Relay
    } else {
        Role::Anchor
    };
    Path {
        ipv4: current.ipv4,
        ipv6: current.ipv6,
        base_station: current.base_station.clone(),
        uplink: uplink_endpoint(&last),
        downlink: Some(relay.downlink),
        qfi: current.qfi,
        foreign_uplink: current.foreign_uplink,
        hops: vec![last],
        ..Path::default()
    }
}
