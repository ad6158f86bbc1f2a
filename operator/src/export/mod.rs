//! What the operator exports to other systems: usage records, and changes of 3GPP PS Data Off.

mod data_off;
mod flags;
mod retry;
mod usage;
mod webhook;

pub use data_off::DataOffNotifier;
pub use flags::ExportFlags;
pub use usage::UsageExporter;
