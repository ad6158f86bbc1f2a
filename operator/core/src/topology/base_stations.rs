//! The base stations, with their addresses and site IDs.

use std::{collections::BTreeMap, net::IpAddr, sync::Arc};

use baton_crds::{ACCEPTED, BaseStation, Name, Reason};

use crate::{digest::digest, objects::Objects, observed::ObservedState, problem::Problem};

/// The width of a site ID, which is the first half of a resume ID.
const SITE_ID_BITS: u32 = 20;

/// A BaseStation, resolved.
pub struct ResolvedBaseStation {
    pub object: Arc<BaseStation>,
    /// The station's GTP-U address. It is `None` if the spec gives neither an address nor a host,
    /// and a problem if the host cannot be resolved.
    pub address: Result<Option<IpAddr>, Problem>,
    /// The number with which the resume IDs of UEs suspended here begin.
    pub site_id: u32,
}

impl ResolvedBaseStation {
    /// The station's GTP-U address, if it has one.
    pub fn known_address(&self) -> Option<IpAddr> {
        *self.address.as_ref().ok()?
    }
}

/// Resolves every BaseStation.
pub fn resolve(objects: &Objects, observed: &ObservedState) -> BTreeMap<Name, ResolvedBaseStation> {
    let mut stations = BTreeMap::new();
    for (name, stored) in objects.base_stations.iter() {
        let object = &stored.object;
        let site_id = match object.spec.site_id {
            Some(site_id) => site_id,
            None => digest(&name.0) >> (u32::BITS - SITE_ID_BITS),
        };
        let station = ResolvedBaseStation {
            object: object.clone(),
            address: address(name, object, observed),
            site_id,
        };
        stations.insert(name.clone(), station);
    }
    stations
}

/// A station's address: the one in its spec, else that of its host, else the one in its status.
fn address(
    name: &Name,
    station: &BaseStation,
    observed: &ObservedState,
) -> Result<Option<IpAddr>, Problem> {
    if let Some(address) = station.spec.address {
        return Ok(Some(address.0));
    }
    let host = station.spec.host.as_ref();
    if let Some(address) = host.and_then(|host| observed.hosts.get(host)) {
        return Ok(Some(*address));
    }
    // With the stored address, a new operator keeps paths as they are without waiting for DNS.
    if let Some(status) = &station.status
        && status
            .conditions
            .holds(ACCEPTED, station.metadata.generation)
        && let Some(address) = status.address
    {
        return Ok(Some(address.0));
    }
    match host {
        Some(host) => {
            let message = format!("host {host} of BaseStation {name} has no address");
            Err(Problem::new(Reason::HostNotResolved, message))
        }
        None => Ok(None),
    }
}
