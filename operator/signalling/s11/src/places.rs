//! Which BaseStation an MME means. It names a UE's cell first, and the eNB's address only later.

use std::net::IpAddr;

use baton_crds::*;
use baton_gtpc::{Cause, Elements, Fteid, Location};
use kube::{ResourceExt, api::Patch};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{
    Front,
    directory::Directory,
    subscriber::{Failure, Outcome, edit_parameters},
};

/// Marks a BaseStation that the front end made, and keeps up to date.
const LEARNED: &str = "s11.baton.dev/learned";

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Place {
    pub tracking_area: u16,
    pub cell: Option<u32>,
}

/// A BaseStation's name, and the UE's cell if the BaseStation lists it.
pub type Site = (Name, Option<Cell>);

impl Place {
    pub fn of(elements: &Elements) -> Option<Self> {
        let location: Location = elements.get(0)?;
        Some(Self {
            tracking_area: location.tracking_area?.1,
            cell: location.cell.map(|(_, cell)| cell),
        })
    }

    /// The first 20 bits of its cell's 28.
    fn enb(self) -> Option<u32> {
        Some(self.cell? >> 8)
    }

    fn at(self, station: &BaseStation) -> Site {
        (
            Name(station.name_any()),
            self.cell
                .map(|cell| Cell(cell.into()))
                .filter(|cell| station.spec.cells.contains(cell)),
        )
    }
}

fn address_of(station: &BaseStation) -> Option<IpAddr> {
    station
        .spec
        .address
        .or(station.status.as_ref()?.address)
        .map(|address| address.0)
}

impl Directory {
    fn enbs(&self) -> impl Iterator<Item = &BaseStation> {
        self.stations()
            .values()
            .filter(|station| station.spec.system == System::Eps)
    }

    /// The one that lists the cell, or else another cell of the same eNB.
    fn by_cell(&self, place: Place) -> Option<&BaseStation> {
        let cell = u64::from(place.cell?);
        let lists = |shift: u8| {
            self.enbs().find(|station| {
                station
                    .spec
                    .cells
                    .iter()
                    .any(|own| own.0 >> shift == cell >> shift)
            })
        };
        lists(0).or_else(|| lists(8))
    }

    /// Among those that list no cells, the tracking area is all there is to go by until an address is heard.
    pub fn by_place(&self, place: Place) -> Option<Site> {
        let is_candidate =
            |station: &&BaseStation| station.spec.tracking_area.0 == u32::from(place.tracking_area);
        let remembered = || {
            self.stations()
                .get(self.sites.get(&place.enb()?)?)
                .filter(is_candidate)
        };
        let any = || {
            self.enbs()
                .filter(is_candidate)
                .find(|station| station.spec.cells.is_empty())
        };
        Some(place.at(self.by_cell(place).or_else(remembered).or_else(any)?))
    }

    fn by_address(&self, enb: &Fteid, place: Option<Place>) -> Option<&BaseStation> {
        let has_address = |station: &&BaseStation| {
            enb.addresses()
                .any(|address| address_of(station) == Some(address))
        };
        let in_area = |station: &&BaseStation| {
            place
                .is_some_and(|place| station.spec.tracking_area.0 == u32::from(place.tracking_area))
        };
        let sharing = || self.enbs().filter(has_address);
        place
            .and_then(|place| self.by_cell(place))
            .filter(has_address)
            .or_else(|| sharing().find(in_area))
            .or_else(|| sharing().next())
    }
}

impl Front {
    pub async fn site_of_place(&self, place: Place) -> Outcome<Site> {
        if let Some(site) = self.state().directory.by_place(place) {
            return Ok(site);
        }
        let name = place
            .enb()
            .filter(|_| self.flags.learn_base_stations)
            .map(|enb| format!("enb-{enb:05x}"));
        let name = name.ok_or_else(|| undeclared(format_args!("{place:?}")))?;
        let spec = json!({"awaitsAddress": true, "trackingArea": place.tracking_area, "cells": [place.cell]});
        Ok(place.at(&self.learn(&name, spec).await?))
    }

    /// `place` is where the UE is, if that is known to be this eNB's. `area` is where it last was.
    pub async fn site_of_enb(&self, enb: &Fteid, place: Option<Place>, area: u16) -> Outcome<Site> {
        let is_learned = |station: &BaseStation| {
            self.flags.learn_base_stations && station.labels().contains_key(LEARNED)
        };
        let (known, named) = {
            let directory = &self.state().directory;
            (
                directory.by_address(enb, place).cloned(),
                place.and_then(|place| directory.by_cell(place)).cloned(),
            )
        };
        let address = enb
            .addresses()
            .next()
            .ok_or(Cause::MANDATORY_IE_INCORRECT)?;
        let (area, cells) = place.map_or((area, Vec::new()), |place| {
            (place.tracking_area, Vec::from_iter(place.cell))
        });
        let station = match (known, named) {
            (Some(known), None)
                if is_learned(&known) && known.spec.cells.is_empty() && !cells.is_empty() =>
            {
                self.amend(&known, json!({"trackingArea": area, "cells": cells}))
                    .await?
            }
            (Some(known), _) => known,
            (None, Some(named))
                if is_learned(&named)
                    || (named.spec.awaits_address && address_of(&named).is_none()) =>
            {
                self.amend(&named, json!({"address": address, "awaitsAddress": null}))
                    .await?
            }
            (None, None) if self.flags.learn_base_stations => {
                let name = format!(
                    "enb-{}",
                    address
                        .to_string()
                        .replace(['.', ':'], "-")
                        .trim_end_matches('-')
                );
                self.learn(
                    &name,
                    json!({"address": address, "trackingArea": area, "cells": cells}),
                )
                .await?
            }
            (None, _) => return Err(undeclared(address)),
        };
        let site = place
            .unwrap_or(Place {
                tracking_area: area,
                cell: None,
            })
            .at(&station);
        self.state()
            .directory
            .sites
            .extend(place.and_then(Place::enb).map(|enb| (enb, site.0.clone())));
        Ok(site)
    }

    async fn learn(&self, name: &str, spec: Value) -> Outcome<BaseStation> {
        let station =
            json!({"metadata": {"name": name, "labels": {LEARNED: "true"}}, "spec": spec});
        let parameters = kube::api::PostParams {
            field_manager: edit_parameters().field_manager,
            dry_run: false,
        };
        match self
            .api::<BaseStation>()
            .create(&parameters, &serde_json::from_value(station)?)
            .await
        {
            // Another UE of the same eNB was quicker.
            Err(kube::Error::Api(status)) if status.code == 409 => {}
            created => created.map(|_| tracing::info!(name, %spec, "learned a base station"))?,
        }
        self.until_seen(name, None).await
    }

    async fn amend(&self, station: &BaseStation, spec: Value) -> Outcome<BaseStation> {
        let (name, patch) = (station.name_any(), Patch::Merge(json!({"spec": spec})));
        let written = self
            .api::<BaseStation>()
            .patch(&name, &edit_parameters(), &patch)
            .await?;
        self.until_seen(&name, written.metadata.generation).await
    }

    async fn until_seen(&self, name: &str, generation: Option<i64>) -> Outcome<BaseStation> {
        loop {
            let changed = self.stations_changed.notified();
            if let Some(station) = self
                .state()
                .directory
                .stations()
                .get(name)
                .filter(|s| s.metadata.generation >= generation)
            {
                return Ok(station.clone());
            }
            changed.await;
        }
    }
}

fn undeclared(what: impl std::fmt::Display) -> Failure {
    Failure::new(
        Cause::SERVICE_DENIED,
        format!("no BaseStation is declared for {what}"),
    )
}
