//! A short soak with a fixed seed. `make soak` runs longer ones.

use anyhow::Result;
use baton_e2e::soak::{self, Plan};

#[test]
fn status_rules_and_the_kernel_agree_after_random_faults() -> Result<()> {
    soak::run(Plan::SHORT)
}
