//! Relays' hops that a snapshot has left out work a little longer; see `Update.linger_ms`.
//!
//! They only pass packets from tunnel to tunnel, so no access to a network outlasts the snapshot.

use std::sync::Arc;

use super::{
    Output, Pipeline,
    access::{Access, Onward},
    rules::MAX_HOPS,
    session::{Hop, Session, Sharing},
    update::StagedUpdate,
};

/// `new`, or nothing, with the hops of `old` that linger. With `begins`, any relay's hop may.
pub fn extend(
    new: Option<Session>,
    old: &Session,
    begins: bool,
    sharing: &mut impl Sharing,
) -> Option<Session> {
    let is_replaced = |hop: &Hop| {
        let mut teids = new
            .iter()
            .flat_map(Session::tunnels)
            .map(|(teid, ..)| Some(teid));
        teids.any(|teid| teid == hop.uplink_teid || teid == hop.downlink_teid)
    };
    let candidates = old
        .hops
        .iter()
        .filter(|hop| (begins || hop.lingers) && hop.downlink_teid.is_some() && !is_replaced(hop));
    let room = MAX_HOPS - new.as_ref().map_or(0, |new| new.hops.len());
    let extra = Vec::from_iter(candidates.take(room).map(|hop| {
        let onward = if hop.upstream.is_some() {
            Onward::Tunnel
        } else {
            Onward::Nowhere
        };
        let access = sharing.access(Access {
            network: hop.access.network.clone(),
            onward,
            breakout: None,
        });
        Hop {
            access,
            lingers: true,
            ..*hop
        }
    }));
    if extra.is_empty() {
        return new;
    }
    let base = new.unwrap_or_else(|| Session {
        hops: [].into(),
        referral: None,
        ..old.clone()
    });
    Some(Session {
        hops: base.hops.into_iter().chain(extra).collect(),
        ..base
    })
}

impl Pipeline {
    pub(super) fn end_lingering(&mut self, out: &mut Output) {
        let mut staged = StagedUpdate::default();
        for old in self
            .rules
            .sessions()
            .values()
            .filter(|session| session.hops.iter().any(|hop| hop.lingers))
        {
            let hops = Box::from_iter(old.hops.iter().filter(|hop| !hop.lingers).cloned());
            match hops.is_empty() && old.referral.is_none() {
                true => staged.gone.push(old.id.clone()),
                false => staged.put.push((
                    old.id.clone(),
                    Ok(Arc::new(Session {
                        hops,
                        ..Session::clone(old)
                    })),
                )),
            }
        }
        self.commit_update(staged, out);
    }
}
