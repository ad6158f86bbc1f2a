//! The harness of Baton's end-to-end tests and benchmarks.
//!
//! A test chooses one of three environments. All of them live in network namespaces with no route
//! out, and need root.
//!
//! | environment | runs | is for |
//! | --- | --- | --- |
//! | [`lab::Lab`] | an API server, and Baton's programs as plain processes | most tests |
//! | [`testbed::Testbed`] | one gateway, with the test as its operator | the packet engines |
//! | [`cluster::Cluster`] | two Kubernetes nodes with real kubelets | the chart and the images |
//!
//! They are built from [`apiserver`], [`network`] and [`process`]. [`traffic`] and [`web`] send
//! packets through them, and [`capture`] records those. [`fake_gateway`], [`ggsn`] and [`s11`] play
//! Baton's peers, and [`plugin`] and [`browser`] its users. [`handover_load`] and [`soak`] are
//! whole scenarios, which both the tests and `baton-lab` run.

pub mod apiserver;
pub mod browser;
pub mod capture;
pub mod cluster;
pub mod fake_gateway;
pub mod ggsn;
pub mod handover_load;
pub mod lab;
mod metrics;
pub mod network;
mod paths;
pub mod plugin;
pub mod process;
pub mod s11;
pub mod soak;
mod sync;
pub mod testbed;
pub mod traffic;
mod wait;

pub use baton_simulator::{mobility::WAIT_TIMEOUT, netns::Netns, web};
pub use metrics::sample;
pub use paths::{program, source, tool};
pub use wait::{eventually, wait_for};
