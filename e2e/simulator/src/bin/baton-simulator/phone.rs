//! Where a phone is on the air. Packets pass through here without waiting for signalling.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use baton_crds::Name;
use baton_gtpu::Message;
use tokio::sync::Notify;

use crate::{bearer::Bearer, device::Device, station::Station};

pub struct Phone {
    air: Mutex<Air>,
    buffering: bool,
    marker_timeout: Duration,
    /// Rung when signalling has something new to do.
    pub bell: Notify,
}

#[derive(Default)]
pub struct Air {
    /// By session.
    pub bearers: BTreeMap<Name, Bearer>,
    /// The station that the phone is at, or is on its way to. Absent: it sleeps, or is detached.
    pub heading: Option<Name>,
    /// A handover is under way, so the station that the phone left must keep its legs.
    pub moving: bool,
    in_gap: bool,
    moves: u64,
}

/// A panic ends the program, so poison needs no handling.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Phone {
    pub fn new(buffering: bool, marker_timeout: Duration) -> Arc<Self> {
        Arc::new(Self {
            air: Mutex::default(),
            buffering,
            marker_timeout,
            bell: Notify::new(),
        })
    }

    /// Makes a change, then moves the packets that it releases.
    pub fn with<T>(&self, change: impl FnOnce(&mut Air) -> T) -> T {
        let air = &mut *lock(&self.air);
        let result = change(air);
        let at = air.heading.as_ref().filter(|_| !air.in_gap);
        air.bearers
            .values_mut()
            .for_each(|bearer| bearer.pump(at, self.buffering));
        let done = |bearer: &Bearer| {
            at.and_then(|at| bearer.legs.get(at))
                .is_some_and(|leg| !leg.awaits_marker)
        };
        if air.moving && air.bearers.values().all(done) {
            air.moving = false;
            self.bell.notify_one();
        }
        result
    }

    pub fn receive(&self, station: &Station, message: &Message) {
        self.with(|air| {
            let legs = air
                .bearers
                .values_mut()
                .flat_map(|bearer| bearer.legs.values_mut());
            legs.for_each(|leg| leg.receive(station, message));
        });
    }

    /// Carries what the phone sends in one session.
    pub async fn transmit(self: Arc<Self>, session: Name, device: Arc<Device>) {
        let mut space = vec![0; 1 << 16];
        while let Ok(length) = device.read(&mut space).await {
            self.with(|air| {
                if let Some(bearer) = air.bearers.get_mut(&session) {
                    bearer.unsent.push(&space[..length]);
                }
                if air.heading.is_none() {
                    self.bell.notify_one();
                }
            });
        }
    }

    /// Between two stations the phone hears nothing for `gap`. Returns whether this is a handover.
    pub fn head_for(self: &Arc<Self>, station: Option<&Name>, gap: Duration) -> bool {
        let handover = self.with(|air| {
            if air.heading.as_ref() == station {
                return None;
            }
            let from = std::mem::replace(&mut air.heading, station.cloned());
            for (name, leg) in air.bearers.values_mut().flat_map(|bearer| &mut bearer.legs) {
                leg.left = Some(name) != station && (leg.left || Some(name) == from.as_ref());
            }
            air.moves += 1;
            air.moving = from.is_some() && station.is_some();
            air.in_gap = air.moving;
            air.moving.then_some(air.moves)
        });
        handover
            .map(|number| tokio::spawn(self.clone().cross(number, gap)))
            .is_some()
    }

    async fn cross(self: Arc<Self>, number: u64, gap: Duration) {
        tokio::time::sleep(gap).await;
        self.with(|air| air.in_gap &= air.moves != number);
        tokio::time::sleep(self.marker_timeout).await;
        self.with(|air| {
            if air.moves == number && std::mem::take(&mut air.moving) {
                let legs = air
                    .bearers
                    .values_mut()
                    .filter_map(|b| b.legs.get_mut(air.heading.as_ref()?));
                legs.for_each(|leg| leg.awaits_marker = false);
                self.bell.notify_one();
            }
        });
    }
}
