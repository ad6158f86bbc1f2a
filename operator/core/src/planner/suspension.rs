//! The resume ID of a suspended UE, for the Connection Suspend and Resume procedures of TS 23.401.

use baton_crds::{Attachment, Name, Reason, ResumeId, State, UserEquipmentStatus};
use jiff::Timestamp;

use super::context::PlanInputs;
use crate::{
    allocator::Allocator,
    problem::{Problem, api_time},
};

/// A UE's present suspension, or how its last one ended.
#[derive(Default)]
pub struct Suspension {
    /// The resume ID, until it expires or is used.
    id: Option<ResumeId>,
    /// When the ID expires. This outlasts the ID, so that an expired one is not replaced.
    expires: Option<Timestamp>,
    /// The ID that the UE presented to resume, which stays valid while its attachment shows it.
    resumed_with: Option<ResumeId>,
}

impl Suspension {
    /// Takes over the suspension that an earlier operator recorded in a UE's status.
    pub fn from_status(ue: &Name, status: &UserEquipmentStatus, allocator: &mut Allocator) -> Self {
        if let Some(id) = &status.resume_id {
            allocator.hold_resume_id(ue, id);
        }
        Self {
            id: status.resume_id.clone(),
            expires: status.resume_expires.as_ref().map(|time| time.0),
            resumed_with: status.resumed_with.clone(),
        }
    }

    /// Brings the suspension in line with the attachment. On an error, the UE's sessions must stay
    /// as they are.
    pub fn update(
        &mut self,
        ue: &Name,
        attachment: Option<&Attachment>,
        allocator: &mut Allocator,
        inputs: PlanInputs,
    ) -> Result<(), Problem> {
        if self.expires.is_some_and(|expires| expires <= inputs.now) {
            self.release_id(allocator);
        }
        match attachment {
            Some(attachment) if attachment.state == State::Suspended => {
                self.suspend(ue, &attachment.base_station, allocator, inputs)
            }
            Some(attachment) => self.resume(attachment.resume_id.as_ref(), allocator),
            None => self.resume(None, allocator),
        }
    }

    /// Gives the UE a resume ID, unless it has had one in this suspension.
    fn suspend(
        &mut self,
        ue: &Name,
        base_station: &Name,
        allocator: &mut Allocator,
        inputs: PlanInputs,
    ) -> Result<(), Problem> {
        if self.expires.is_some() {
            return Ok(());
        }
        let Some(station) = inputs.topology.base_stations.get(base_station) else {
            return Ok(());
        };
        let Some(id) = allocator.allocate_resume_id(ue, station.site_id) else {
            let message = format!("BaseStation {base_station} has no resume ID left");
            return Err(Problem::new(Reason::ResumeIdsExhausted, message));
        };
        *self = Self {
            id: Some(id),
            expires: Some(api_time(inputs.now + inputs.timing.resume_lifetime).0),
            resumed_with: None,
        };
        Ok(())
    }

    /// Ends any suspension, unless the UE presents an ID that is not its own.
    fn resume(
        &mut self,
        presented: Option<&ResumeId>,
        allocator: &mut Allocator,
    ) -> Result<(), Problem> {
        if let Some(id) = presented
            && presented != self.id.as_ref()
            && presented != self.resumed_with.as_ref()
        {
            let why = match self.expires {
                Some(expired) if self.id.is_none() => format!("the UE's own expired at {expired}"),
                _ => "the UE does not hold it".to_owned(),
            };
            let message = format!("cannot resume with ID {id}: {why}");
            return Err(Problem::new(Reason::UnknownResumeId, message));
        }
        self.release_id(allocator);
        self.expires = None;
        self.resumed_with = presented.cloned();
        Ok(())
    }

    /// Frees the resume ID, if the UE has one.
    pub fn release_id(&mut self, allocator: &mut Allocator) {
        if let Some(id) = self.id.take() {
            allocator.release_resume_id(&id);
        }
    }

    /// When the resume ID will expire, if the UE has one.
    pub fn expiry(&self) -> Option<Timestamp> {
        self.id.as_ref().and(self.expires)
    }

    /// Shows the suspension in a UE's status.
    pub fn write_status(&self, status: &mut UserEquipmentStatus) {
        status.resume_id = self.id.clone();
        status.resume_expires = self.expires.map(api_time);
        status.resumed_with = self.resumed_with.clone();
    }
}
