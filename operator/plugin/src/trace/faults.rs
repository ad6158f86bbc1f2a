//! Finds the faults that gateways report on a traced packet's way.

use baton_crds::{Fault, FaultPlace, SessionStatus};
use baton_operator_core::Explanation;

use super::{
    gateways::Gateways,
    report::{Step, Trace, Verdict},
};

/// Says, in one sentence each, which faults lie on a trace's way.
///
/// `subnets` are the subnets and local networks that hold the destination.
pub fn faults_on_the_way(
    trace: &Trace,
    session: &SessionStatus,
    subnets: &[Explanation],
    gateways: &Gateways,
) -> Vec<String> {
    let mut sentences = Vec::new();
    for step in trace.uplink.iter().chain(&trace.reply) {
        let Some(gateway) = gateways.named(&step.gateway) else {
            continue;
        };
        for fault in &gateway.faults {
            let sentence = format!("{} reports a fault: {}.", gateway.name, fault.message);
            if concerns(fault, step, trace, session, subnets) && !sentences.contains(&sentence) {
                sentences.push(sentence);
            }
        }
    }
    sentences
}

/// Whether a fault of a step's gateway is one that the traced traffic would meet.
fn concerns(
    fault: &Fault,
    step: &Step,
    trace: &Trace,
    session: &SessionStatus,
    subnets: &[Explanation],
) -> bool {
    let ip_version = if trace.destination.is_ipv4() { 4 } else { 6 };
    if fault.ip_version.is_some_and(|lost| lost != ip_version) {
        return false;
    }
    match fault.place {
        FaultPlace::Link => are_neighbours(trace, &step.gateway, &fault.name),
        FaultPlace::DataNetwork => {
            step.verdict == Verdict::ToDataNetwork && fault.name == session.data_network.0
        }
        FaultPlace::Subnet | FaultPlace::LocalNetwork => {
            let mut subnets = subnets.iter();
            step.verdict == Verdict::ToSubnet && subnets.any(|subnet| subnet.name == fault.name)
        }
        // A fault of the gateway's tunnels concerns all of its traffic.
        _ => true,
    }
}

/// Whether the packet or its reply goes straight from one of two gateways to the other.
fn are_neighbours(trace: &Trace, one: &str, other: &str) -> bool {
    let mut pairs = trace.uplink.windows(2).chain(trace.reply.windows(2));
    pairs.any(|pair| {
        let ends = [pair[0].gateway.as_str(), pair[1].gateway.as_str()];
        ends == [one, other] || ends == [other, one]
    })
}
