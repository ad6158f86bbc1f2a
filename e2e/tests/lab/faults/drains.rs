//! Gateways that are drained, scaled away or stopped.

use super::*;

const BRIEF: Options = Options {
    operator_flags: &["--grace=2s"],
    ..LONG_TIMEOUTS
};

#[test]
fn relays_and_local_gateways_are_drained_scaled_away_and_upgraded_with_no_loss() -> Result<()> {
    let lab = Lab::campus(BRIEF)?;
    lab.hand_over("phone-2", "enb-west")?;
    scale(&lab, "west", json!({"replicas": 2})).and(scale(
        &lab,
        "office",
        json!({"replicas": 2}),
    ))?;
    let streams = [
        stream(&lab, "phone-1", INTERNET)?,
        stream(&lab, "phone-2", INTERNET)?,
    ];
    let until_on = |ordinal: u32| {
        until_path(
            &lab,
            "phone-1",
            &format!("office-{ordinal}:Local east-0:Anchor"),
        )?;
        until_path(
            &lab,
            "phone-2",
            &format!("west-{ordinal}:Relay east-0:Anchor"),
        )
    };
    let pools = ["west", "office"];
    pools
        .iter()
        .try_for_each(|pool| scale(&lab, pool, json!({"drain": [format!("{pool}-0")]})))?;
    until_on(1)?;
    pools
        .iter()
        .try_for_each(|pool| until_column(&lab, pool, "state", "Drained Serving"))?;

    pools
        .iter()
        .try_for_each(|pool| scale(&lab, pool, json!({"drain": null, "replicas": 1})))?;
    until_on(0)?;
    pools
        .iter()
        .try_for_each(|pool| until_column(&lab, pool, "state", "Serving"))?;
    eventually(|| {
        ensure!(
            pools
                .iter()
                .all(|pool| lab.process(&format!("{pool}-1"), |_| Ok(())).is_err())
        );
        Ok(())
    })?;

    // An upgrade or an eviction stops the process, and the lab starts another.
    pools
        .iter()
        .try_for_each(|pool| scale(&lab, pool, json!({"replicas": 2})))?;
    let stopped = lab.process("west-0", |process| Ok(process.id()))?;
    pools
        .iter()
        .try_for_each(|pool| lab.signal(&format!("{pool}-0"), Signal::SIGTERM))?;
    until_on(1)?;
    wait_for(|| Ok(lab.process("west-0", |process| Ok(process.id()))? != stopped))?;
    pools
        .iter()
        .try_for_each(|pool| until_column(&lab, pool, "state", "Serving Serving"))?;
    for streams in streams {
        assert_eq!(outage("drain, scale-down and upgrade", streams)?, NONE);
    }
    ping(&lab.host("phone-1"), ENGINEERING)
}

#[test]
fn anchored_sessions_leave_when_they_are_idle_or_at_the_deadline() -> Result<()> {
    let lab = Lab::campus(BRIEF)?;
    let before = [lab.settled("phone-1")?, lab.settled("phone-2")?];
    let streams = stream(&lab, "phone-1", INTERNET)?;
    scale(
        &lab,
        "east",
        json!({"replicas": 2, "drain": ["east-0"], "drainSeconds": 3600}),
    )?;
    until_column(&lab, "east", "state", "Draining Serving")?;
    lab.edit_attachment("phone-2", json!({"state": "Idle"}))?;
    assert_eq!(
        address(&until_path(&lab, "phone-2", "east-1:Anchor")?),
        address(&before[1])
    );
    until_column(&lab, "east", "sessions", "1 1")?;
    assert_eq!(
        (
            outage("anchor draining", streams)?,
            &lab.settled("phone-1")?
        ),
        (NONE, &before[0])
    );

    // Its NAT bindings stay behind, but the office is not reached through them.
    let streams = stream(&lab, "phone-1", ENGINEERING)?;
    lab.patch("gatewaypool/east", json!({"spec": {"drainSeconds": 1}}))?;
    assert_eq!(
        address(&until_path(
            &lab,
            "phone-1",
            "office-0:Local east-1:Anchor"
        )?),
        address(&before[0])
    );
    until_column(&lab, "east", "state", "Drained Serving")?;
    assert_eq!(outage("anchor drained, to the office", streams)?, NONE);
    ping(&lab.host("phone-1"), INTERNET).and(ping(&lab.host("phone-2"), INTERNET))
}
