//! The S11 front end, driven by an MME that has none of Baton's code.

mod faults;
mod gtpv2;
mod handset;
mod mme;
mod restarts;
mod sessions;
mod story;
mod wire;

use handset::{IMSI, with_enbs};
use mme::Mme;

use crate::support::status::programmed;
