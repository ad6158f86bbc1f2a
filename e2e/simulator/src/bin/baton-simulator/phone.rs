//! A phone's radio state, through which its packets pass without waiting for signalling.
//!
//! Every change to that state, including the arrival of a packet, goes through [`Phone::update`].
//! That function then moves whatever packets can move, so no queue needs a task of its own.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex},
    time::Duration,
};

use baton_crds::Name;
use baton_gtpu::Message;
use tokio::sync::Notify;

use crate::{
    bearer::Bearer,
    device::Device,
    station::{MAX_DATAGRAM_BYTES, Station, TunnelReceiver},
    sync::lock,
};

/// The user plane of one phone, shared by the stations, its devices' readers and its signalling.
pub struct Phone {
    state: Mutex<RadioState>,
    /// Whether a handover's target keeps the downlink that comes before the phone does.
    stations_buffer: bool,
    /// The time for which a handover's target waits for the End Marker.
    end_marker_timeout: Duration,
    /// Notified when the phone's signalling task has something new to do.
    pub signalling_needed: Notify,
}

/// A phone's bearers, and its place among the base stations.
#[derive(Default)]
pub struct RadioState {
    /// Each session's bearer, by the session's name.
    pub bearers: BTreeMap<Name, Bearer>,
    /// The station that the phone is at, or is on its way to. A phone that sleeps or is detached
    /// has none.
    pub station: Option<Name>,
    /// Whether a handover is under way, so that the source station must keep its contexts.
    pub in_handover: bool,
    /// Whether the phone is between two stations, and hears neither.
    in_radio_gap: bool,
    /// The number of changes of `station`, by which a handover's timers tell that they are stale.
    station_changes: u64,
}

impl Phone {
    pub fn new(stations_buffer: bool, end_marker_timeout: Duration) -> Arc<Self> {
        Arc::new(Self {
            state: Mutex::default(),
            stations_buffer,
            end_marker_timeout,
            signalling_needed: Notify::new(),
        })
    }

    /// Reads or changes the radio state, and then moves the packets that can move.
    pub fn update<T>(&self, change: impl FnOnce(&mut RadioState) -> T) -> T {
        let state = &mut *lock(&self.state);
        let result = change(state);

        let audible = if state.in_radio_gap {
            None
        } else {
            state.station.as_ref()
        };
        for bearer in state.bearers.values_mut() {
            bearer.flush(audible, self.stations_buffer);
        }

        let mut bearers = state.bearers.values();
        if state.in_handover && bearers.all(|bearer| has_completed_handover(bearer, audible)) {
            state.in_handover = false;
            self.signalling_needed.notify_one();
        }
        result
    }

    /// Carries the uplink of one session from its device to its bearer, until the device fails.
    pub async fn carry_uplink(self: Arc<Self>, session: Name, device: Arc<Device>) {
        let mut buffer = vec![0; MAX_DATAGRAM_BYTES];
        while let Ok(length) = device.read(&mut buffer).await {
            self.update(|state| {
                if let Some(bearer) = state.bearers.get_mut(&session) {
                    bearer.unsent_uplink.push(&buffer[..length]);
                }
                // A sleeping phone needs a service request before it can send.
                if state.station.is_none() {
                    self.signalling_needed.notify_one();
                }
            });
        }
    }

    /// Takes the phone to a station, or off the air. Returns whether this began a handover.
    ///
    /// Between two stations the phone hears nothing for `radio_gap`.
    pub fn move_to(self: &Arc<Self>, station: Option<&Name>, radio_gap: Duration) -> bool {
        let Some(handover) = self.update(|state| state.change_station(station)) else {
            return false;
        };
        tokio::spawn(self.clone().run_handover_timers(handover, radio_gap));
        true
    }

    /// Ends a handover's radio gap, and later its wait for the End Marker if that has not come.
    ///
    /// `handover` is the count of station changes at which the handover began.
    async fn run_handover_timers(self: Arc<Self>, handover: u64, radio_gap: Duration) {
        tokio::time::sleep(radio_gap).await;
        self.update(|state| {
            if state.station_changes == handover {
                state.in_radio_gap = false;
            }
        });

        tokio::time::sleep(self.end_marker_timeout).await;
        self.update(|state| {
            if state.station_changes == handover && state.in_handover {
                state.in_handover = false;
                state.stop_awaiting_end_markers();
                self.signalling_needed.notify_one();
            }
        });
    }
}

impl TunnelReceiver for Phone {
    fn receive(&self, station: &Station, message: &Message) {
        self.update(|state| {
            for bearer in state.bearers.values_mut() {
                for context in bearer.contexts.values_mut() {
                    context.receive(station, message);
                }
            }
        });
    }
}

impl RadioState {
    /// Sets the phone's station. If this begins a handover, returns the count of station changes.
    fn change_station(&mut self, target: Option<&Name>) -> Option<u64> {
        if self.station.as_ref() == target {
            return None;
        }
        let source = self.station.take();
        self.station = target.cloned();
        for bearer in self.bearers.values_mut() {
            for (station, context) in &mut bearer.contexts {
                if Some(station) == target {
                    context.phone_has_left = false;
                } else if Some(station) == source.as_ref() {
                    context.phone_has_left = true;
                }
            }
        }
        self.station_changes += 1;

        let is_handover = source.is_some() && target.is_some();
        self.in_handover = is_handover;
        self.in_radio_gap = is_handover;
        if !is_handover {
            return None;
        }
        Some(self.station_changes)
    }

    /// Lets the phone's station deliver the packets that it holds for the End Marker.
    fn stop_awaiting_end_markers(&mut self) {
        let Some(station) = &self.station else {
            return;
        };
        for bearer in self.bearers.values_mut() {
            if let Some(context) = bearer.contexts.get_mut(station) {
                context.awaits_end_marker = false;
            }
        }
    }
}

/// Whether a bearer is set up at the station that the phone hears, and awaits no End Marker there.
fn has_completed_handover(bearer: &Bearer, audible: Option<&Name>) -> bool {
    audible
        .and_then(|station| bearer.contexts.get(station))
        .is_some_and(|context| !context.awaits_end_marker)
}
