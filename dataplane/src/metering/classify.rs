//! Enforcing 3GPP PS Data Off: choosing each packet's traffic class, or dropping it.
//!
//! | mode | an exempt packet | any other |
//! | --- | --- | --- |
//! | `On` | counts as usual | counts as usual |
//! | `Flag` | counts as usual, and flags the record | counts as usual |
//! | `ZeroRate` | counts as exempt | counts as usual |
//! | `Filter` | counts as exempt | is dropped, unless its connection may yet prove exempt |

use std::net::IpAddr;

use baton_gtpu::Direction;
use baton_proto::DataOff;

use super::{
    app_detection::AppDetection, exemption_match::match_packet, flow::ExemptionMatch,
    meters::Meters,
};
use crate::{
    ip::{DNS_PORT, IpPacket},
    layout::{PuntFlags, Rate, TrafficClass},
    rules::{Policy, Session, Slot},
    verdict::DropReason,
};

/// The rate limit on DHCP and undecided handshakes while data is off. They pass with any host, and
/// so could be made to carry anything.
const ALLOWANCE_RATE: Rate = Rate::from_bits_per_second(32_000);
/// The depth of that limit's bucket, as time at its rate.
const ALLOWANCE_BURST_NS: u64 = 16_000_000_000;

impl Meters {
    /// Applies data off to a packet that enters or leaves the path, and returns how to count it.
    ///
    /// `usual_class` is the packet's class unless it is exempt.
    pub fn classify(
        &mut self,
        session: &Session,
        direction: Direction,
        packet: &IpPacket,
        usual_class: TrafficClass,
    ) -> Result<TrafficClass, DropReason> {
        let Some(policy) = session.policy.as_deref() else {
            return Ok(usual_class);
        };
        if !policy.needs_inspection() {
            return Ok(usual_class);
        }
        let slot = session.slot;
        let found = self.inspect(slot, policy, direction, packet);
        match policy.data_off {
            DataOff::On => Ok(usual_class),
            DataOff::Flag => {
                if found == ExemptionMatch::Exempt {
                    self.counters(slot, direction).set_exempt_used();
                }
                Ok(usual_class)
            }
            DataOff::ZeroRate => match found {
                ExemptionMatch::Exempt => Ok(TrafficClass::Exempt),
                ExemptionMatch::Dhcp if self.take_allowance(slot, packet) => {
                    Ok(TrafficClass::Exempt)
                }
                _ => Ok(usual_class),
            },
            DataOff::Filter => match found {
                ExemptionMatch::Exempt => Ok(TrafficClass::Exempt),
                ExemptionMatch::Dhcp if self.take_allowance(slot, packet) => {
                    Ok(TrafficClass::Exempt)
                }
                ExemptionMatch::Undecided if self.take_allowance(slot, packet) => {
                    Ok(TrafficClass::Handshake)
                }
                _ => Err(DropReason::DataOff),
            },
        }
    }

    /// Learns from a downlink DNS answer that a gateway nearer the anchor has classified.
    pub fn snoop_dns(&mut self, session: &Session, packet: &IpPacket) {
        if let Some(policy) = session.policy.as_deref()
            && policy.snoops_dns()
            && packet.ports().is_some_and(|ports| ports.source == DNS_PORT)
        {
            self.inspect(session.slot, policy, Direction::Downlink, packet);
        }
    }

    /// Whether the next gateway should be told that DNS gave this address for an exempt name.
    pub fn is_resolved(&mut self, session: &Session, server: IpAddr) -> bool {
        session.has_policy_that(Policy::shares_resolved_addresses)
            && self.detection(session.slot).is_resolved(server)
    }

    /// Takes an earlier gateway's word that DNS gave this address for an exempt name.
    pub fn add_resolved(&mut self, session: &Session, server: IpAddr) {
        if session.has_policy_that(Policy::shares_resolved_addresses) {
            self.detection(session.slot).add_resolved(server);
        }
    }

    /// Forgets every application that has been detected in a session.
    pub(super) fn reset_app_detection(&mut self, slot: Slot) {
        *self.detection(slot) = AppDetection::default();
        self.set_punt_flags(slot, PuntFlags::TLS, false);
    }

    /// Matches a packet against the exemptions, and has TLS punted while a handshake is pending.
    fn inspect(
        &mut self,
        slot: Slot,
        policy: &Policy,
        direction: Direction,
        packet: &IpPacket,
    ) -> ExemptionMatch {
        let clock_ns = self.clock_ns();
        let detection = self.detection(slot);
        let had_handshakes = detection.has_handshakes();
        detection.advance(clock_ns);
        let found = match_packet(&policy.exemptions, detection, direction, packet);
        let has_handshakes = detection.has_handshakes();
        if has_handshakes != had_handshakes {
            self.set_punt_flags(slot, PuntFlags::TLS, has_handshakes);
        }
        found
    }

    /// Takes a packet's tokens from the session's allowance. Returns whether there were any.
    fn take_allowance(&mut self, slot: Slot, packet: &IpPacket) -> bool {
        let clock_ns = self.clock_ns();
        let bytes = packet.bytes.len();
        let allowance = &self.exemption_state(slot).allowance;
        allowance.try_take(bytes, ALLOWANCE_RATE, ALLOWANCE_BURST_NS, clock_ns)
    }

    /// What has been detected in a session.
    fn detection(&mut self, slot: Slot) -> &mut AppDetection {
        &mut self.exemption_state(slot).detection
    }
}
