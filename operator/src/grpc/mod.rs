//! The gRPC server that gateways dial, and the questions that `kubectl baton` asks them through it.
//!
//! `server` accepts TLS connections, and `service` authenticates each call on them. A gateway keeps
//! one control stream open (`control_stream`), which carries its reports up and its rules down.
//!
//! A question arrives over HTTP (`inspection`) and goes down the control streams (`questions`).
//! Each gateway answers on a new gRPC stream, so that a capture delays no acknowledgement.

mod control_stream;
mod inspection;
mod questions;
mod server;
mod service;
mod state;

pub use inspection::inspection_routes;
pub use questions::QuestionRouter;
pub use server::serve;
pub use state::ServerState;
