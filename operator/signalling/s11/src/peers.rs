//! MMEs' restart counters (TS 23.007 clause 18), and how much each may send.

use std::{collections::HashMap, convert::Infallible, net::IpAddr, sync::Arc, time::Duration};

use anyhow::Result;
use baton_gtpc::{Elements, Kind, Recovery};
use tokio::{sync::Notify, time::Instant};

use crate::Front;

/// The least that TS 29.274 allows.
const ECHO_PERIOD: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct Peers {
    counters: HashMap<IpAddr, u8>,
    /// When each bucket would be full again. Requests have their own, so that too many cannot make the path seem dead.
    buckets: HashMap<(IpAddr, bool), Instant>,
    /// A counter that went down, until an echo settles it.
    doubted: HashMap<IpAddr, u8>,
    doubts: HashMap<IpAddr, Arc<Notify>>,
}

impl Peers {
    pub fn counter(&self, mme: IpAddr) -> Option<u8> {
        self.counters.get(&mme).copied()
    }

    /// Whether the MME has not restarted since it had this counter. An unknown one becomes the present one.
    pub fn vouches_for(&self, mme: IpAddr, counter: &mut Option<u8>) -> bool {
        *counter = counter.or(self.counter(mme));
        self.counter(mme)
            .is_none_or(|known| *counter == Some(known))
            || *counter == self.doubted.get(&mme).copied()
    }

    /// A second's worth may come at once.
    pub fn allows(&mut self, mme: IpAddr, is_request: bool, rate: u32, now: Instant) -> bool {
        let full_at = self.buckets.entry((mme, is_request)).or_insert(now);
        let next = now.max(*full_at) + Duration::from_secs(1) / rate;
        (next - now <= Duration::from_secs(1))
            .then(|| *full_at = next)
            .is_some()
    }

    /// Returns what the counter was, if it has changed. One that went down may be in a message that was
    /// overtaken, so only the answer to a new echo is believed.
    fn hear(&mut self, mme: IpAddr, counter: u8, is_fresh: bool) -> Option<Option<u8>> {
        self.doubted.retain(|other, _| !is_fresh || *other != mme);
        match self
            .counter(mme)
            .map(|known| counter.wrapping_sub(known).cast_signed())
        {
            Some(0) => None,
            Some(..0) if !is_fresh => {
                self.doubted.insert(mme, counter);
                self.doubts.entry(mme).or_default().notify_one();
                None
            }
            _ => Some(self.counters.insert(mme, counter)),
        }
    }
}

impl Front {
    pub fn hear_counter(self: &Arc<Self>, mme: IpAddr, elements: &Elements, is_fresh: bool) {
        let mut state = self.state();
        let Some(before) = elements
            .get(0)
            .and_then(|Recovery(counter)| state.peers.hear(mme, counter, is_fresh))
        else {
            return;
        };
        if before.is_some() {
            tracing::warn!(%mme, "an MME has restarted; releasing its sessions");
            self.metrics.restarts.inc();
            self.link.forget(mme);
        }
        // Each context has the counter that it was made under, so this finds a restart from before the process too.
        for imsi in state.directory.attached() {
            self.rouse(&mut state, &imsi, None);
        }
    }

    pub fn recovery(&self) -> Elements {
        Elements::default()
            .with(0, Recovery(self.flags.restart_counter))
            .with(0, baton_gtpc::NodeFeatures::MODIFY_ACCESS_BEARERS)
    }
}

/// An MME that is silent keeps its sessions, since their traffic does not need it.
pub async fn probe(front: Arc<Front>) -> Result<()> {
    let each = async |mme: IpAddr| -> Infallible {
        let (doubt, mut was_heard) = (
            front.state().peers.doubts.entry(mme).or_default().clone(),
            true,
        );
        loop {
            let answer = front
                .ask(mme, Kind::ECHO_REQUEST, None, front.recovery())
                .await;
            answer
                .iter()
                .for_each(|answer| front.hear_counter(mme, &answer.elements, true));
            if std::mem::replace(&mut was_heard, answer.is_some()) && answer.is_none() {
                tracing::warn!(%mme, "an MME does not answer echoes");
            }
            let _ = tokio::time::timeout(ECHO_PERIOD, doubt.notified()).await;
        }
    };
    futures::future::join_all(front.flags.mmes.iter().copied().map(each)).await;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    const MME: IpAddr = IpAddr::V4(std::net::Ipv4Addr::LOCALHOST);

    #[test]
    fn a_counter_that_goes_down_is_believed_only_in_answer_to_an_echo() {
        let mut peers = Peers::default();
        assert_eq!(peers.hear(MME, 255, false), Some(None));
        assert_eq!(peers.hear(MME, 0, false), Some(Some(255)));
        assert_eq!(peers.hear(MME, 0, false), None);
        assert_eq!(peers.hear(MME, 255, false), None);
        assert_eq!(
            [255, 0, 9].map(|counter| peers.vouches_for(MME, &mut Some(counter))),
            [true, true, false]
        );
        assert_eq!(peers.hear(MME, 255, true), Some(Some(0)));
        assert_eq!(
            [255, 0].map(|counter| peers.vouches_for(MME, &mut Some(counter))),
            [true, false]
        );
    }

    #[test]
    fn requests_past_the_rate_are_dropped_and_leave_room_for_echoes() {
        let (mut peers, now) = (Peers::default(), Instant::now());
        let mut passed = |is_request, time| {
            (0..100)
                .filter(|_| peers.allows(MME, is_request, 10, time))
                .count()
        };
        assert_eq!(
            [
                passed(true, now),
                passed(false, now),
                passed(true, now + Duration::from_millis(500))
            ],
            [10, 10, 5]
        );
    }
}
