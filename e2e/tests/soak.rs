use baton_e2e::soak::{Plan, run};

#[test]
fn status_rules_and_the_kernel_agree_after_random_faults() -> anyhow::Result<()> {
    run(Plan::SHORT)
}
