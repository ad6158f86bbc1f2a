//! What gateways tell the domain.

use super::*;

impl Domain {
    pub(super) fn handle_report(&mut self, gateway: &GatewayName, report: report::Kind) {
        match report {
            report::Kind::Ack(ack) => {
                let outbox = self.outboxes.of(gateway);
                self.topology_stale |= !outbox.is_ready();
                for SessionId { ue, .. } in outbox.acknowledge(ack) {
                    if let Some(record) = self.records.get(&ue) {
                        self.agenda.add(ue, record.priority);
                    }
                }
            }
            report::Kind::Health(health) => {
                if let Some(GatewayHello { health: known, .. }) =
                    self.observed.gateways.get_mut(gateway)
                {
                    self.topology_stale |= (&known.unreachable, known.leaving)
                        != (&health.unreachable, health.leaving);
                    // Who is heard matters only while someone is not.
                    let is_news = std::mem::replace(known, health).heard != known.heard;
                    self.topology_stale |= is_news && self.topology.has_trouble();
                }
            }
            report::Kind::DownlinkWaiting(waiting) => {
                self.concern(gateway, &waiting.session, Priority::Move, |record, _| {
                    record.state.request_paging()
                });
            }
            report::Kind::TunnelLost(lost) => {
                let Some(address) = wire::decode_address(&lost.address).map(Address) else {
                    return;
                };
                self.concern(gateway, &lost.session, Priority::Edit, |record, session| {
                    record.state.lose_tunnel(
                        session,
                        Endpoint {
                            address,
                            teid: Teid(lost.teid),
                        },
                        &record.object,
                    );
                });
            }
            report::Kind::Hello(_) | report::Kind::Usage(_) => {}
        }
    }

    /// A gateway is heard only about UEs whose rules it holds.
    fn concern(
        &mut self,
        gateway: &GatewayName,
        id: &str,
        priority: Priority,
        note: impl FnOnce(&mut Record, &str),
    ) {
        let (ue, session) = id.split_once('/').unwrap_or_default();
        if let Some(record) = self
            .records
            .get_mut(ue)
            .filter(|record| record.placed.iter().any(|(_, at)| at == gateway))
        {
            note(record, session);
            record.priority = record.priority.min(priority);
            self.agenda.add(Name(ue.to_owned()), record.priority);
        }
    }

    /// For the gateways that have asked to leave and may. Each is told again until it has gone.
    pub(super) fn dismissals(&self) -> impl Iterator<Item = (GatewayName, Vec<wire::Update>)> {
        let may_go = |name| {
            self.topology
                .gateway(name)
                .is_none_or(|gateway| gateway.standing.dismissed)
        };
        let going = self
            .observed
            .gateways
            .iter()
            .filter(move |(name, greeting)| greeting.health.leaving && may_go(name));
        going.map(|(name, _)| {
            (
                name.clone(),
                vec![wire::Update {
                    dismissed: true,
                    ..Default::default()
                }],
            )
        })
    }
}
