//! Tests of what people operate Baton with: `kubectl baton`, the map, the metrics, the tutorial and
//! the examples. None of them depends on which engine forwards the packets.

mod examples;
mod map;
mod monitoring;
mod support;
mod tutorial;
mod verbs;
