//! Measures a gateway's memory, with no sessions and with many.

use std::time::Duration;

use anyhow::Result;
use baton_e2e::testbed::{GATEWAY, Testbed};

use super::{
    contender::BatonEngine,
    scenario::MANY_SESSIONS,
    sessions::{Nat, anchored_session, gateway_config},
};
use crate::{
    machine::{MIB, memory_of},
    table::{print_header, print_row},
};

/// The time that a gateway gets to compact its checkpoint after a large snapshot.
const COMPACTION_TIME: Duration = Duration::from_secs(3);

/// Runs the benchmark and prints its table.
pub fn measure_memory() -> Result<()> {
    print_header(
        "a gateway's memory",
        [
            "empty, MiB",
            "with 100,000 sessions, MiB",
            "all of that for each session, bytes",
        ],
    );
    for engine in [BatonEngine::TC, BatonEngine::USER_SPACE] {
        let testbed = Testbed::new("bench-memory")?;
        let gateway = testbed.start(engine.fast_path_flag, GATEWAY.into(), &[])?;
        gateway.put(Some(gateway_config(Nat::On)), Vec::new())?;
        let empty = memory_of(&gateway.process)?;

        let sessions = (0..MANY_SESSIONS).map(|number| anchored_session(number, 1 + number));
        gateway.put(Some(gateway_config(Nat::On)), sessions.collect())?;
        std::thread::sleep(COMPACTION_TIME);
        let full = memory_of(&gateway.process)?;

        let figures = [empty / MIB, full / MIB, full / f64::from(MANY_SESSIONS)];
        print_row(engine.name, figures.map(|figure| format!("{figure:.0}")));
    }
    Ok(())
}
