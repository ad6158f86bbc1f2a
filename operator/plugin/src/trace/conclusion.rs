//! Decides whether a trace passes, and says why in a sentence.

use std::time::Duration;

use anyhow::{Context, Result};
use baton_operator_core::Explanation;

use super::{
    answer::Answer,
    live::Outcome,
    report::{Step, Trace, Verdict},
};
use crate::output::format_duration;

/// Concludes from the last gateway's verdict.
pub fn from_verdicts(trace: &mut Trace) -> Result<()> {
    let last = trace.last_step().context("no gateway was asked")?;
    let gateway = &last.gateway;
    let packet = if trace.reply.is_empty() {
        "The packet"
    } else {
        "The reply"
    };
    let is_stuck = last.verdict == Verdict::Buffered && !last.pages;
    let passes = last.is_success() && !is_stuck;

    let conclusion = if last.verdict == Verdict::NoAnswer {
        format!("{gateway} cannot be asked.")
    } else if last.is_missing() {
        format!("{packet} is lost on its way to {gateway}.")
    } else if last.dropped {
        format!("{packet} is dropped at {gateway}: {}.", last.verdict)
    } else if is_stuck {
        format!("{packet} is stuck at {gateway}: the base station has given no TEID.")
    } else if last.verdict == Verdict::Buffered {
        format!("{packet} waits at {gateway} while the UE is paged.")
    } else if Step::any_provisional(&trace.uplink) {
        "The connection opens, and lasts only if it names an exempt server or is SIP.".into()
    } else if trace.reply.is_empty() {
        "Baton carries the packet.".into()
    } else {
        "Baton carries the packet and its reply.".into()
    };
    trace.passes = passes;
    trace.conclusion = conclusion;
    Ok(())
}

/// Puts what has become of a live probe in place of what the rules have foretold.
pub fn from_probe(trace: &mut Trace, outcome: Outcome, timeout: Duration) -> Result<()> {
    trace.live = true;
    trace.uplink = outcome.steps.uplink;
    trace.reply = outcome.steps.reply;
    // A probe leaves no trace of its connection, without which data off refuses the reply.
    if Step::any_provisional(&trace.uplink) {
        trace.reply.clear();
    }
    from_verdicts(trace)?;
    if !trace.passes {
        return Ok(());
    }

    let destination = trace.destination;
    let last = &trace
        .last_step()
        .context("no gateway has seen the probe")?
        .gateway;
    let (passes, conclusion) = match outcome.answer {
        None => {
            let timeout = format_duration(timeout);
            (
                false,
                format!("The packet left {last}, and no reply came within {timeout}."),
            )
        }
        Some(Answer::Error { from, what }) => (
            false,
            format!("The packet got as far as {from}, which answered with {what}."),
        ),
        Some(Answer::PortClosed) => (
            true,
            format!("{destination} answered that the port is closed."),
        ),
        Some(Answer::Reply) if trace.reply.is_empty() => return Ok(()),
        Some(Answer::Reply) => (
            true,
            format!("{destination} answered, and the reply came back to {last}."),
        ),
    };
    trace.passes = passes;
    trace.conclusion = conclusion;
    Ok(())
}

/// Adds the planner's reasons for the subnets and local networks that hold the destination.
///
/// A packet for a subnet that the UE does not reach can go out to the data network, if its anchor
/// does not know the subnet. No gateway sees anything wrong in that, but the packet will not
/// arrive, so the trace fails.
pub fn explain_subnets(trace: &mut Trace, subnets: &[Explanation]) {
    for subnet in subnets {
        let note = format!("{} {}: {}", subnet.kind, subnet.name, subnet.why);
        trace.notes.push(note);
    }

    let last_verdict = trace.uplink.last().map(|step| &step.verdict);
    if let Some(subnet) = subnets.first()
        && trace.passes
        && last_verdict == Some(&Verdict::ToDataNetwork)
    {
        trace.passes = false;
        trace.conclusion = format!(
            "{} is in {} {}, which the UE does not reach, \
             so the packet goes out to the data network instead.",
            trace.destination, subnet.kind, subnet.name
        );
    }
}
