//! Where a UE is, and the ways in which an area can name that.

use std::fmt;

use baton_crds::{Area, Attachment, Cell, Name, Path, TrackingArea};

/// A base station, and the cell if the signalling side has named one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Location<'a> {
    pub base_station: &'a Name,
    pub cell: Option<Cell>,
}

impl<'a> From<&'a Attachment> for Location<'a> {
    fn from(attachment: &'a Attachment) -> Self {
        Self {
            base_station: &attachment.base_station,
            cell: attachment.cell,
        }
    }
}

impl<'a> From<&'a Path> for Location<'a> {
    fn from(path: &'a Path) -> Self {
        Self {
            base_station: &path.base_station,
            cell: path.cell,
        }
    }
}

/// One entry of an [`Area`], such as a pool's service area or an access rule's locations.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Place {
    Cell(Cell),
    BaseStation(Name),
    TrackingArea(TrackingArea),
}

impl Place {
    /// Every entry of an area.
    pub fn all_in(area: &Area) -> impl Iterator<Item = Self> {
        let cells = area.cells.iter().copied().map(Self::Cell);
        let stations = area.base_stations.iter().cloned().map(Self::BaseStation);
        let tracking_areas = area.tracking_areas.iter().copied().map(Self::TrackingArea);
        cells.chain(stations).chain(tracking_areas)
    }

    /// Whether an area lists this place.
    pub fn is_in(&self, area: &Area) -> bool {
        match self {
            Self::Cell(cell) => area.cells.contains(cell),
            Self::BaseStation(name) => area.base_stations.contains(name),
            Self::TrackingArea(code) => area.tracking_areas.contains(code),
        }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cell(cell) => write!(f, "cell {cell}"),
            Self::BaseStation(name) => write!(f, "base station {name}"),
            Self::TrackingArea(code) => write!(f, "tracking area {code}"),
        }
    }
}
