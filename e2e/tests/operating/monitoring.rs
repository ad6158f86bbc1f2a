//! Tests the metrics, the alert rules and the dashboard, with the help of Prometheus' promtool.

use std::{collections::BTreeSet, fs, process::Command};

use anyhow::{Context, Result, bail};
use baton_e2e::{
    lab::{Lab, Options},
    process::run,
    source,
};
use serde_json::{Value, json};

use crate::support::render_chart;

/// What the chart installs for monitoring.
struct Monitoring {
    /// Grafana's dashboard.
    dashboard: Value,
    /// The PrometheusRule with the alerts.
    alerts: Value,
}

impl Monitoring {
    fn render() -> Result<Self> {
        let rendered = render_chart(
            "--set dashboard.enabled=true,alerts.enabled=true \
             --show-only templates/monitoring.yaml",
        )?;
        let objects: Vec<Value> = serde_saphyr::from_multiple(&rendered)?;
        let [config_map, alerts] = &objects[..] else {
            bail!("these are not two objects:\n{rendered}");
        };
        let dashboard = config_map["data"]["baton.json"].as_str();
        Ok(Self {
            dashboard: dashboard.context("no dashboard")?.parse()?,
            alerts: alerts.clone(),
        })
    }

    /// The PromQL expressions of the dashboard's panels and of the alerts.
    fn queries(&self) -> Result<Vec<&str>> {
        let mut owners = Vec::new();
        for panel in items(&self.dashboard["panels"]) {
            owners.extend(items(&panel["targets"]));
        }
        owners.extend(items(&self.alerts["spec"]["groups"][0]["rules"]));
        owners
            .into_iter()
            .map(|owner| owner["expr"].as_str().context("a query has no expression"))
            .collect()
    }
}

/// The items of a JSON array. Any other value has none.
fn items(value: &Value) -> &[Value] {
    match value {
        Value::Array(items) => items,
        _ => &[],
    }
}

/// Runs promtool, and returns what it prints.
fn promtool(arguments: &[&str], input: &str) -> Result<String> {
    run(Command::new("promtool").args(arguments), input)
}

/// Splits text at every character that cannot be part of a metric's name.
fn identifiers(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_')
}

#[test]
fn the_dashboard_and_the_alerts_ask_only_for_metrics_that_exist() -> Result<()> {
    let lab = Lab::campus(Options {
        s11: Some(&[]),
        ..Options::default()
    })?;
    check_operator_counts(&lab)?;
    let metrics = scrape_all_programs(&lab)?;
    check_openmetrics_is_offered(&lab)?;
    check_manual_lists_metrics(&metrics)?;

    let monitoring = Monitoring::render()?;
    let queries = monitoring.queries()?;
    assert!(queries.len() > 30);
    check_queries_name_known_metrics(&queries, &metrics);
    check_rules(&lab, &as_recording_rules(&queries))?;
    check_rules(&lab, &monitoring.alerts["spec"])?;
    assert!(!monitoring.alerts.to_string().contains("namespace=~"));
    Ok(())
}

/// Makes one handover succeed and one fail, and checks what the operator counts. This also brings
/// into being the series that exist only once something has happened.
fn check_operator_counts(lab: &Lab) -> Result<()> {
    lab.host("east-0").ip("route del default")?;
    lab.patch("gatewaypool/east", json!({"spec": {"capacity": 10}}))?;
    lab.hand_over("phone-1", "enb-west")?;
    lab.edit_attachment("phone-2", json!({"baseStation": "enb-gone"}))?;
    for (series, expected) in [
        (
            r#"procedures_total{procedure="handover",outcome="Programmed"}"#,
            1,
        ),
        (
            r#"procedures_total{procedure="handover",outcome="BaseStationNotFound"}"#,
            1,
        ),
        (
            r#"procedure_duration_seconds_count{procedure="handover"}"#,
            1,
        ),
        (r#"unprogrammed_ues{reason="BaseStationNotFound"}"#, 1),
        (r#"pool_sessions{pool="west"}"#, 1),
        (r#"pool_capacity{pool="east"}"#, 10),
        (
            r#"gateway="east-0",place="DataNetwork",name="internet"}"#,
            1,
        ),
        (
            r#"addresses_taken{data_network="internet",pool="east",family="IPv4",cidr="100.64.0.0/16"}"#,
            2,
        ),
    ] {
        lab.wait_for_metric("operator", series, |value| value == expected)?;
    }
    Ok(())
}

/// Returns every program's metrics, after checking that they are well formed and name no UE.
fn scrape_all_programs(lab: &Lab) -> Result<String> {
    let mut metrics = String::new();
    for program in ["operator", "east-0", "s11"] {
        let page = lab.fetch(program, "/metrics")?;
        promtool(&["check", "metrics"], &page)?;
        assert!(
            !page.contains("phone-") && !page.contains("00101"),
            "a label names a UE:\n{page}"
        );
        metrics += &page;
    }
    Ok(metrics)
}

/// Checks that the operator answers in the OpenMetrics format when asked to.
fn check_openmetrics_is_offered(lab: &Lab) -> Result<()> {
    let mut curl = lab.apiserver.command("curl");
    curl.args(["-sH", "Accept: application/openmetrics-text"])
        .arg("http://127.0.0.1:9090/metrics");
    assert!(run(&mut curl, "")?.ends_with("# EOF\n"));
    Ok(())
}

/// Checks that the manual names each metric. It leaves out their prefix, `baton_<program>_`.
fn check_manual_lists_metrics(metrics: &str) -> Result<()> {
    let manual = fs::read_to_string(source("docs/monitoring.md"))?;
    let documented: BTreeSet<&str> = identifiers(&manual).collect();
    for name in metrics.lines().filter_map(declared_short_name) {
        assert!(documented.contains(name), "the manual lacks {name}");
    }
    Ok(())
}

/// The name in a line such as `# TYPE baton_<program>_<name> counter`.
fn declared_short_name(line: &str) -> Option<&str> {
    let (_program, rest) = line.strip_prefix("# TYPE baton_")?.split_once('_')?;
    rest.split(' ').next()
}

/// Checks that each query uses at least one of Baton's metrics, and only such as are exported.
fn check_queries_name_known_metrics(queries: &[&str], metrics: &str) {
    let samples = metrics.lines().filter(|line| !line.starts_with('#'));
    let exported: BTreeSet<&str> = samples
        .filter_map(|line| identifiers(line).next())
        .collect();
    for query in queries {
        let names: Vec<&str> = identifiers(query)
            .filter(|word| word.starts_with("baton"))
            .collect();
        assert!(!names.is_empty(), "{query}");
        for name in names {
            assert!(exported.contains(name), "{name} in {query}");
        }
    }
}

/// Wraps queries in recording rules, so that promtool parses the dashboard's too.
fn as_recording_rules(queries: &[&str]) -> Value {
    let mut groups = Vec::new();
    for (index, query) in queries.iter().enumerate() {
        let expression = query.replace("$__rate_interval", "1m");
        let rule = json!({"record": "query", "expr": expression});
        groups.push(json!({"name": index.to_string(), "rules": [rule]}));
    }
    json!({"groups": groups})
}

/// Has promtool check the content of a rule file.
fn check_rules(lab: &Lab, rules: &Value) -> Result<()> {
    let file = lab.apiserver.scratch.path().join("rules.json");
    fs::write(&file, rules.to_string())?;
    promtool(&["check", "rules", &file.to_string_lossy()], "")?;
    Ok(())
}
