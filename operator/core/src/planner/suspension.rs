//! A suspended UE's resume ID.

use baton_crds::{Attachment, Name, Reason, ResumeId, State, UserEquipmentStatus};
use jiff::Timestamp;

use super::World;
use crate::{
    allocator::Allocator,
    problem::{Problem, api_time},
};

#[derive(Default)]
pub struct Suspension {
    id: Option<ResumeId>,
    /// Outlives the ID, so that an expired one is not replaced.
    expires: Option<Timestamp>,
    resumed_with: Option<ResumeId>,
}

impl Suspension {
    pub fn adopt(ue: &Name, status: &UserEquipmentStatus, allocator: &mut Allocator) -> Self {
        allocator.replace_resume_id(ue, None, status.resume_id.as_ref());
        Self {
            id: status.resume_id.clone(),
            expires: status.resume_expires.as_ref().map(|time| time.0),
            resumed_with: status.resumed_with.clone(),
        }
    }

    /// On an error, the UE's sessions must stay as they are.
    pub fn follow(
        &mut self,
        ue: &Name,
        attachment: Option<&Attachment>,
        allocator: &mut Allocator,
        world: World,
    ) -> Result<(), Problem> {
        if self.expires.is_some_and(|expires| expires <= world.now) {
            allocator.replace_resume_id(ue, self.id.take().as_ref(), None);
        }
        let presented = attachment.and_then(|attachment| attachment.resume_id.as_ref());
        if let Some(attachment) =
            attachment.filter(|attachment| attachment.state == State::Suspended)
        {
            let site = world
                .topology
                .stations
                .get(&attachment.base_station)
                .filter(|_| self.expires.is_none());
            if let Some(site) = site {
                let id = allocator.free_resume_id(site.site_id).ok_or_else(|| {
                    let message = format!(
                        "BaseStation {} has no resume ID left",
                        attachment.base_station
                    );
                    Problem::new(Reason::ResumeIdsExhausted, message)
                })?;
                allocator.replace_resume_id(ue, None, Some(&id));
                let expires = api_time(world.now + world.timing.resume_lifetime).0;
                *self = Self {
                    id: Some(id),
                    expires: Some(expires),
                    resumed_with: None,
                };
            }
        } else if let Some(id) = presented
            .filter(|_| presented != self.id.as_ref() && presented != self.resumed_with.as_ref())
        {
            let why = match self.expires.filter(|_| self.id.is_none()) {
                Some(expired) => format!("the UE's own expired at {expired}"),
                None => "the UE does not hold it".to_owned(),
            };
            return Err(Problem::new(
                Reason::UnknownResumeId,
                format!("cannot resume with ID {id}: {why}"),
            ));
        } else {
            self.end(ue, allocator);
            self.resumed_with = presented.cloned();
        }
        Ok(())
    }

    pub fn end(&mut self, ue: &Name, allocator: &mut Allocator) {
        allocator.replace_resume_id(ue, std::mem::take(self).id.as_ref(), None);
    }

    pub fn expiry(&self) -> Option<Timestamp> {
        self.expires.filter(|_| self.id.is_some())
    }

    pub fn report(&self, status: &mut UserEquipmentStatus) {
        status.resume_id = self.id.clone();
        status.resume_expires = self.expires.map(api_time);
        status.resumed_with = self.resumed_with.clone();
    }
}
