//! A small web server for phones to reach, and its clients.

mod client;
mod download;
mod server;

pub use client::{fetch, visit};
pub use download::{Download, Downloaded};
pub use server::{PORT, serve};
