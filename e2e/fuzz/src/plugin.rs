//! The targets for the files that `kubectl baton` reads.

/// Runs `kubectl baton plan` on the input. That checks manifests against the CRDs' rules, and then
/// runs the planner on them, with their schedules and times of day.
pub fn manifests(input: &[u8]) {
    kubectl_baton::plan_of(input);
}

/// Checks that the manifests that `kubectl baton import` makes from a SIM vendor's list are valid,
/// whatever the list holds.
pub fn sheet(input: &[u8]) {
    let Some(imported) = kubectl_baton::import_of(input) else {
        return;
    };
    if imported.is_empty() {
        return;
    }
    let mut manifests = String::new();
    for line in imported.lines() {
        if let Some(name) = line.trim().strip_prefix("dataNetwork: ") {
            manifests += &data_network(name);
        }
    }
    manifests += &imported;
    let plan = kubectl_baton::plan_of(manifests.as_bytes());
    assert!(plan.is_some(), "{manifests}");
}

/// The manifest of an empty DataNetwork, for imported sessions to refer to.
fn data_network(name: &str) -> String {
    let kind = "apiVersion: baton.dev/v1alpha1, kind: DataNetwork";
    format!("---\n{{{kind}, metadata: {{name: {name}}}, spec: {{}}}}\n")
}
