//! Areas of the radio network, which pools serve and access rules name.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    base_station::BaseStation,
    scalar::{Cell, Name, TrackingArea},
    schema::set,
};

/// A set of places in the radio network: tracking areas, base stations and cells.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Area {
    /// The tracking area codes (TACs) of the tracking areas that are part of this area.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(4096))]
    pub tracking_areas: Vec<TrackingArea>,
    /// The names of the BaseStations that are part of this area, with all their cells.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(4096))]
    pub base_stations: Vec<Name>,
    /// The identities of the cells that are part of this area: ECIs in 4G, NCIs in 5G.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schemars(transform = set(4096))]
    pub cells: Vec<Cell>,
}

impl Area {
    /// Whether the area names a base station's tracking area, its name, or any of its cells.
    pub fn includes(&self, station: &BaseStation) -> bool {
        if self.tracking_areas.contains(&station.spec.tracking_area) {
            return true;
        }
        if let Some(name) = &station.metadata.name
            && self.base_stations.iter().any(|listed| listed.0 == *name)
        {
            return true;
        }
        let cells = &station.spec.cells;
        cells.iter().any(|cell| self.cells.contains(cell))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_area_includes_a_base_station_by_tracking_area_name_or_cell() {
        let spec = "{trackingArea: 1, cells: [10, 11]}";
        let station = BaseStation::new("enb-east", serde_saphyr::from_str(spec).unwrap());
        for (yaml, expected) in [
            ("{}", false),
            ("trackingAreas: [1]", true),
            ("baseStations: [enb-east]", true),
            ("cells: [11, 12]", true),
            (
                "{trackingAreas: [2], baseStations: [enb], cells: [12]}",
                false,
            ),
        ] {
            let area: Area = serde_saphyr::from_str(yaml).unwrap();
            assert_eq!(area.includes(&station), expected, "{yaml}");
        }
    }
}
