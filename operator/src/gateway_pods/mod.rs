//! Gives each gateway a Secret with its credentials and, unless its pool is External, a pod.
//!
//! `reconciler` is the loop. Each pass lists the gateways that the pools ask for (`member`), and
//! brings their Secrets (`secrets`) and then their pods (`pods`, `template`) into line. `ownership`
//! makes sure that only objects which a pool owns are deleted.
//!
//! The pools own their pods directly, not through a StatefulSet. Each gateway mounts only its own
//! Secret, which a shared pod template could not express.

mod flags;
mod member;
mod ownership;
mod pods;
mod reconciler;
mod secrets;
mod template;

pub use flags::PodFlags;
pub use reconciler::run;
