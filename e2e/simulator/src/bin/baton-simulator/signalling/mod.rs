//! The control plane of one phone: the parts of the UE, the base stations, and the MME or AMF.
//!
//! No NAS, S1AP or NGAP message is sent. Instead one task for each phone compares the phone's
//! objects with its radio state, and changes whichever of the two is behind. Each file plays the
//! user-plane side of some procedures:
//!
//! | file | procedures | 4G (TS 23.401) | 5G (TS 23.502) |
//! | --- | --- | --- | --- |
//! | [`devices`] | attach, session establishment | 5.3.2, 5.10.2 | 4.3.2 |
//! | [`bearer_setup`] | handover; release to idle | 5.5.1; 5.3.5 | 4.9.1; 4.2.6 |
//! | [`service_request`] | service request, paging; resume | 5.3.4; 5.3.5A | 4.2.3 |
//! | [`interworking`] | a move between EPS and 5GS without N26 | | 4.11.2 |
//!
//! [`reconcile`] runs them in order, on the state in [`state`].

mod bearer_setup;
mod devices;
mod interworking;
mod reconcile;
mod service_request;
mod state;

pub use reconcile::run;
