//! How one gateway's health changes over time, as it fails or drains.

use baton_crds::{GatewayName, GatewayPool, GatewayState};
use jiff::{SignedDuration, Timestamp};

use super::inputs::HealthInputs;
use crate::{
    problem::api_time,
    topology::{Gateway, Pool},
};

/// The health of one gateway. The default is that of a gateway in normal service.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct GatewayHealth {
    /// Since when the gateway's neighbours have not heard it.
    pub down_since: Option<Timestamp>,
    /// When a draining gateway's remaining sessions are moved by force.
    pub drain_deadline: Option<Timestamp>,
    /// Whether even the sessions that the gateway anchors move to a sibling.
    ///
    /// This begins when the gateway has been down for `--failover-after`, reaches its drain
    /// deadline, or is drained. It lasts until the gateway is ready and serving again.
    pub evacuating: bool,
    /// Whether the gateway is draining and has no session left.
    pub drained: bool,
    /// Whether a draining gateway may exit, since nothing more is gained by its staying.
    pub dismissed: bool,
}

impl GatewayHealth {
    /// The health that an earlier operator recorded for a gateway in its pool's status.
    pub(super) fn from_status(pool: &GatewayPool, name: &GatewayName, now: Timestamp) -> Self {
        let mut health = Self::default();
        let Some(status) = &pool.status else {
            return health;
        };
        let Some(stored) = status.gateways.iter().find(|stored| stored.name == *name) else {
            return health;
        };
        if matches!(stored.state, GatewayState::Unreachable | GatewayState::Lost) {
            health.down_since = Some(now);
        }
        health.drain_deadline = stored.drain_deadline.as_ref().map(|time| time.0);
        health.evacuating = stored.state == GatewayState::Lost;
        health
    }

    /// The health that follows this one, apart from `dismissed`, which depends on the siblings.
    pub(super) fn next(
        &self,
        pool: &Pool,
        gateway: &Gateway,
        is_down: bool,
        inputs: HealthInputs,
    ) -> Self {
        let now = inputs.now;
        let mut next = Self::default();
        if is_down {
            let since = self.down_since.unwrap_or(now);
            next.down_since = Some(since);
            next.evacuating |= since + inputs.timing.failover_after <= now;
        }
        if self.should_drain(pool, gateway, inputs) {
            // An edit of `drainSeconds` can bring the deadline forward, and never puts it off.
            let latest = api_time(now + drain_period(pool)).0;
            let deadline = self.drain_deadline.unwrap_or(latest).min(latest);
            next.drain_deadline = Some(deadline);
            next.drained =
                inputs.all_ues_planned && inputs.outboxes.session_count(&gateway.name) == 0;
            next.evacuating |= next.drained || deadline <= now;
        }
        let has_recovered = gateway.ready && next.is_serving();
        next.evacuating |= self.evacuating && !has_recovered;
        next
    }

    /// Whether the gateway is stopping, has been scaled away, or is listed in `spec.drain`.
    fn should_drain(&self, pool: &Pool, gateway: &Gateway, inputs: HealthInputs) -> bool {
        let is_stopping = match inputs.observed.gateways.get(&gateway.name) {
            Some(hello) => hello.health.leaving,
            // Until it has dialled a new operator, a gateway is taken to be doing what it was.
            None => self.is_draining(),
        };
        is_stopping || gateway.is_departing || pool.object.spec.drain.contains(&gateway.name)
    }

    /// Whether the gateway is draining, and nothing more is gained by its staying.
    ///
    /// `has_successor` tells whether some gateway of the pool can take its sessions.
    pub(super) fn may_exit(
        &self,
        pool: &Pool,
        gateway: &Gateway,
        has_successor: bool,
        inputs: HealthInputs,
    ) -> bool {
        let Some(deadline) = self.drain_deadline else {
            return false;
        };
        // This allows for one switch of path, and for the old path to be used and then removed.
        let time_to_move = inputs.timing.ack_timeout + 2 * inputs.timing.grace;
        if self.drained || self.is_down() || inputs.now >= deadline + time_to_move {
            return true;
        }
        if gateway.is_departing {
            return pool.object.spec.replicas == 0;
        }
        if has_successor {
            return false;
        }
        // With no sibling, the sessions have nowhere to go. But some paths may have been rebuilt
        // through other pools, and their old hops here are still in use for the grace period.
        let load = inputs.allocator.gateway_load(&gateway.name) as usize;
        let has_retiring_hops = inputs.outboxes.session_count(&gateway.name) > load;
        let drain_began = deadline - drain_period(pool);
        !has_retiring_hops || inputs.now >= drain_began + time_to_move
    }

    pub fn is_down(&self) -> bool {
        self.down_since.is_some()
    }

    pub fn is_draining(&self) -> bool {
        self.drain_deadline.is_some()
    }

    /// Whether the gateway is neither down nor draining.
    pub fn is_serving(&self) -> bool {
        !self.is_down() && !self.is_draining()
    }

    /// The state that the pool's status shows.
    pub fn state(&self) -> GatewayState {
        if self.drained {
            GatewayState::Drained
        } else if self.is_down() && self.evacuating {
            GatewayState::Lost
        } else if self.is_down() {
            GatewayState::Unreachable
        } else if self.is_draining() {
            GatewayState::Draining
        } else {
            GatewayState::Serving
        }
    }
}

fn drain_period(pool: &Pool) -> SignedDuration {
    SignedDuration::from_secs(pool.object.spec.drain_seconds.into())
}
