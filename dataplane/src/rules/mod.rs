//! The operator's rules, checked and indexed.

mod session_id;

pub use session_id::SessionId;
