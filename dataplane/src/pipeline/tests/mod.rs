//! Tests of one gateway's pipeline, with one UE that a subnet admits.

mod access;
mod buffering;
mod data_off;
mod echo;
mod faults;
mod fixtures;
mod gateway;
mod inspection;
mod ipv6;
mod local_dns;
mod metering;
mod probes;
mod punt_order;
mod tunnels;
mod ue_to_ue;
mod updates;
