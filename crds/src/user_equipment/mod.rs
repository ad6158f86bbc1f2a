//! The kind UserEquipment: a subscriber, its sessions, and where it is now.
//!
//! Three parties write to a UserEquipment. An administrator writes the identity (`spec`) and the
//! sessions (`session`). The signalling side writes where the UE is (`attachment`). The operator
//! writes what the gateways hold for it (`status`), with the paths of each session (`path`).

mod attachment;
mod path;
mod session;
mod spec;
mod status;

pub use attachment::{
    Attachment, ForeignAnchor, ForeignRelay, S11_CONTEXT, SessionRequest, State, Tunnel,
    UplinkChanges,
};
pub use path::{ForwardingHop, Hop, MAX_PATH, NotSplitReason, Path, Role, Target};
pub use session::{BitRates, Session, SessionType};
pub use spec::{Preference, UserEquipment, UserEquipmentSpec};
pub use status::{
    Procedure, Reactivation, ReleaseReason, Released, SessionStatus, UserEquipmentStatus,
};
