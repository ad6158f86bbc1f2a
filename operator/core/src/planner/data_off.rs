//! What 3GPP PS Data Off means for a session, and which of its traffic is exempt.

use baton_crds::{DataOffMode, Exemption, Registration};

use super::context::SessionContext;

/// The exemptions of the data network and of the UE that apply to the session now.
pub fn exemptions(session: SessionContext<'_>) -> impl Iterator<Item = &Exemption> {
    let of_network = &session.data_network().object.spec.data_off.exemptions;
    let of_ue = session.ue.spec.exemptions.iter().filter(move |exemption| {
        let only_in = exemption.data_network.as_ref();
        only_in.is_none_or(|name| *name == session.spec.data_network)
    });
    let is_ims_registered = session.attachment.registration == Some(Registration::Ims);
    of_network
        .iter()
        .chain(of_ue)
        .filter(move |exemption| is_ims_registered || !exemption.requires_ims)
}

/// Whether gateways recognise an exemption's traffic from earlier packets: SIP, DNS or TLS.
pub fn needs_app_detection(exemption: &Exemption) -> bool {
    exemption.sip || !exemption.dns_names.is_empty() || !exemption.server_names.is_empty()
}

/// Whether one gateway must see both directions, to recognise the session's exempt traffic.
pub fn forbids_split_uplink(session: SessionContext) -> bool {
    session.ue.spec.data_off && exemptions(session).any(needs_app_detection)
}

/// Whether the session is to be released, because data is off and its data network asks for that.
pub fn releases_session(session: SessionContext) -> bool {
    session.ue.spec.data_off
        && session.data_network().object.spec.data_off.mode == DataOffMode::Release
        && !exemptions(session).any(|exemption| exemption.whole_network)
}
