//! The bodies of the fuzz targets, which `targets/` hands to libFuzzer.
//!
//! Each public function is the target of the same name. It takes any bytes, and panics if Baton
//! panics on them or breaks the property that the function's comment states. The tests in `seeds`
//! run each target on its starting inputs, and on every input in `findings/`.

mod checkpoint;
mod codecs;
mod fixture;
mod headers;
mod pipeline;
mod plugin;
#[cfg(test)]
mod seeds;
mod steps;

pub use checkpoint::checkpoint;
pub use codecs::{gtpc, gtpu};
pub use headers::headers;
pub use pipeline::{rules, traffic};
pub use plugin::{manifests, sheet};
