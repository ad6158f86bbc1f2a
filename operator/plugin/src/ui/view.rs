//! What a page is told; `web/view.d.ts` has its side of these shapes. Its size does not grow with the UEs.

use std::collections::{BTreeMap, HashMap};

use baton_crds::*;
use serde_json::{Value, json};

use crate::{
    cluster::{has_address, is_troubled, sessions, trouble, ue_trouble},
    drawing,
    output::word,
};

/// UEs in the list.
const LISTED: usize = 100;

pub struct Table<K> {
    pub objects: BTreeMap<String, K>,
    /// Why they cannot be trusted.
    pub notice: Option<String>,
}

impl<K> Default for Table<K> {
    fn default() -> Self {
        Self {
            objects: BTreeMap::new(),
            notice: Some("Loading…".into()),
        }
    }
}

#[derive(Default)]
pub struct Objects {
    pub namespace: String,
    pub pools: Table<GatewayPool>,
    pub stations: Table<BaseStation>,
    pub data_networks: Table<DataNetwork>,
    pub local_networks: Table<LocalNetwork>,
    pub subnets: Table<Subnet>,
    pub ues: Table<UserEquipment>,
}

#[derive(Default, serde::Deserialize)]
#[serde(default)]
pub struct Wish {
    search: String,
    ue: String,
}

macro_rules! problem {
    ($object:expr) => {
        trouble(
            $object.status.as_ref().map(|status| &status.conditions),
            $object.metadata.generation,
        )
        .map(|(_, message)| message)
    };
}

impl Objects {
    pub fn view(&self, wish: &Wish) -> [(&'static str, Value); 3] {
        let selected = self.ues.objects.get_key_value(&wish.ue).map(|(name, ue)| {
            let mut detail = summary(name, ue);
            detail["sessions"] = json!(sessions(ue));
            detail
        });
        [
            ("map", self.map()),
            ("list", self.list(wish.search.trim())),
            ("ue", json!(selected)),
        ]
    }

    fn map(&self) -> Value {
        let mut camped = HashMap::<&str, u32>::new();
        let attachments = || {
            self.ues
                .objects
                .values()
                .filter_map(|ue| ue.spec.attachment.as_ref())
        };
        attachments()
            .for_each(|attachment| *camped.entry(&attachment.base_station.0).or_default() += 1);
        let warning = |gateway: &GatewayStatus| {
            Some(format!("{}: {}", gateway.name, gateway.warnings.first()?))
        };
        let pools = self.pools.objects.iter().map(|(name, pool)| {
            let gateways = pool
                .status
                .as_ref()
                .map_or(&[][..], |status| &status.gateways);
            json!({
                "name": name,
                "links": Vec::from_iter(pool.spec.links.iter().map(|link| &link.pool)),
                "gateways": gateways,
                "problem": problem!(pool).or_else(|| gateways.iter().find_map(warning)),
            })
        });
        let stations = self.stations.objects.iter().map(|(name, station)| {
            json!({
                "name": name,
                "pool": self.pool_of(name, &station.spec),
                "system": station.spec.system,
                "ues": camped.get(name.as_str()).unwrap_or(&0),
                "problem": problem!(station),
            })
        });
        let data_networks = self.data_networks.objects.iter().map(|(name, network)| {
            let pools = Vec::from_iter(network.spec.address_pools.iter().map(|range| &range.pool));
            json!({"name": name, "title": name, "pools": pools, "subnets": [], "problem": problem!(network)})
        });
        let local_networks = self.local_networks.objects.iter().map(|(name, network)| {
            let subnets = self
                .subnets
                .objects
                .iter()
                .filter(|(_, subnet)| subnet.spec.local_network.0 == *name);
            let of_subnet = subnets
                .clone()
                .find_map(|(name, subnet)| Some(format!("{name}: {}", problem!(subnet)?)));
            json!({
                "name": name,
                "title": network.spec.display_name.as_ref().unwrap_or(name),
                "pools": [network.spec.gateway_pool],
                "subnets": Vec::from_iter(subnets.map(|(name, _)| name)),
                "problem": problem!(network).or(of_subnet),
            })
        });
        let Self {
            pools: a,
            stations: b,
            data_networks: c,
            local_networks: d,
            subnets: e,
            ues: f,
            ..
        } = self;
        let notices = [
            &a.notice, &b.notice, &c.notice, &d.notice, &e.notice, &f.notice,
        ];
        json!({
            "namespace": self.namespace,
            "notice": notices.into_iter().flatten().next(),
            "pools": Vec::from_iter(pools),
            "stations": Vec::from_iter(stations),
            "dataNetworks": Vec::from_iter(data_networks),
            "localNetworks": Vec::from_iter(local_networks),
            "ues": self.ues.objects.len(),
            "connected": attachments().filter(|attachment| attachment.state == State::Connected).count(),
            "troubled": self.ues.objects.values().filter(|ue| is_troubled(ue)).count(),
        })
    }

    /// Where to draw a base station.
    fn pool_of(&self, name: &str, station: &BaseStationSpec) -> Option<&String> {
        let closeness = |area: &Area| {
            let has_cell = || station.cells.iter().any(|cell| area.cells.contains(cell));
            let has_name = area.base_stations.iter().any(|listed| listed.0 == name);
            [
                has_name,
                area.tracking_areas.contains(&station.tracking_area),
                has_cell(),
            ]
            .iter()
            .position(|has| *has)
        };
        let serving = self
            .pools
            .objects
            .iter()
            .filter_map(|(name, pool)| Some((closeness(&pool.spec.service_area)?, name)));
        Some(serving.min()?.1)
    }

    /// Those in trouble come first.
    fn list(&self, search: &str) -> Value {
        let (search, address) = (search.to_lowercase(), search.parse().ok());
        let matches = |(name, ue): &(&String, &UserEquipment)| match address {
            Some(address) => has_address(ue, address),
            None => {
                name.contains(&search)
                    || ue.spec.imsi.0.contains(&search)
                    || ue
                        .spec
                        .attachment
                        .as_ref()
                        .is_some_and(|attachment| attachment.base_station.0 == search)
                    || sessions(ue)
                        .iter()
                        .any(|session| drawing::addresses(&session.serving).contains(&search))
            }
        };
        let mut found = Vec::from_iter(self.ues.objects.iter().filter(matches));
        // So that phone-9 comes before phone-10.
        let stem = |name: &'_ str| name.trim_end_matches(|c: char| c.is_ascii_digit()).len();
        found.sort_by_cached_key(|(name, ue)| {
            (
                **name != search,
                !is_troubled(ue),
                &name[..stem(name)],
                name.len(),
            )
        });
        json!({"total": found.len(), "ues": Vec::from_iter(found.iter().take(LISTED).map(|(name, ue)| summary(name, ue)))})
    }
}

fn summary(name: &str, ue: &UserEquipment) -> Value {
    let attachment = ue.spec.attachment.as_ref();
    json!({
        "name": name,
        "imsi": ue.spec.imsi,
        "state": attachment.map_or("Detached".into(), |attachment| word(attachment.state)),
        "station": attachment.map(|attachment| &attachment.base_station),
        "address": sessions(ue).first().map(|session| drawing::addresses(&session.serving)),
        "problem": ue_trouble(ue).filter(|_| is_troubled(ue)).map(|(_, message)| message),
    })
}
