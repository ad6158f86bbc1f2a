//! Metrics, alert rules and the dashboard, with promtool as their judge.

use std::{collections::BTreeSet, fs, process::Command};

use super::*;

fn promtool(arguments: &[&str], input: &str) -> Result<String> {
    run(
        Command::new("promtool")
            .current_dir(source("e2e/tests/operating"))
            .args(arguments),
        input,
    )
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_')
}

#[test]
fn the_dashboard_and_the_alerts_ask_only_for_metrics_that_exist() -> Result<()> {
    let lab = Lab::campus(Options {
        s11: Some(&[]),
        ..Options::default()
    })?;
    lab.patch("gatewaypool/east", json!({"spec": {"capacity": 10}}))?;
    lab.hand_over("phone-1", "enb-west")?;
    lab.edit_attachment("phone-2", json!({"baseStation": "enb-gone"}))?;
    for (series, value) in [
        (
            "procedures_total{procedure=\"handover\",outcome=\"Programmed\"}",
            1,
        ),
        (
            "procedures_total{procedure=\"handover\",outcome=\"BaseStationNotFound\"}",
            1,
        ),
        (
            "procedure_duration_seconds_count{procedure=\"handover\"}",
            1,
        ),
        ("unprogrammed_ues{reason=\"BaseStationNotFound\"}", 1),
        ("pool_sessions{pool=\"west\"}", 1),
        ("pool_capacity{pool=\"east\"}", 10),
        (
            "addresses_taken{data_network=\"internet\",pool=\"east\",family=\"IPv4\",cidr=\"100.64.0.0/16\"}",
            2,
        ),
    ] {
        lab.until_metric("operator", series, |found| found == value)?;
    }
    let mut pages = String::new();
    for program in ["operator", "east-0", "s11"] {
        let page = lab.fetch(program, "/metrics")?;
        promtool(&["check", "metrics"], &page)?;
        assert!(
            !page.contains("phone-") && !page.contains("00101"),
            "a label names a UE:\n{page}"
        );
        pages += &page;
    }
    let mut curl = lab.apiserver.command("curl");
    curl.args([
        "-sH",
        "Accept: application/openmetrics-text",
        "http://127.0.0.1:9090/metrics",
    ]);
    assert!(run(&mut curl, "")?.ends_with("# EOF\n"));

    let rendered = chart(
        "--set dashboard.enabled=true,alerts.enabled=true --show-only templates/monitoring.yaml",
    )?;
    let [dashboard, alerts] = &serde_saphyr::from_multiple::<Value>(&rendered)?[..] else {
        panic!("{rendered}")
    };
    let dashboard: Value = dashboard["data"]["baton.json"]
        .as_str()
        .context("no dashboard")?
        .parse()?;
    let list = |value: &Value| value.as_array().cloned().unwrap_or_default();
    let targets = list(&dashboard["panels"])
        .into_iter()
        .flat_map(|panel| list(&panel["targets"]));
    let queries = targets
        .chain(list(&alerts["spec"]["groups"][0]["rules"]))
        .map(|query| query["expr"].as_str().map(String::from));
    let queries = queries
        .collect::<Option<Vec<_>>>()
        .context("a query has no expression")?;
    let series = pages.lines().filter(|line| !line.starts_with('#'));
    let known = BTreeSet::from_iter(series.filter_map(|line| words(line).next()));
    for query in &queries {
        let names = Vec::from_iter(words(query).filter(|word| word.starts_with("baton")));
        assert!(
            !names.is_empty() && names.iter().all(|name| known.contains(name)),
            "{query}"
        );
    }
    let manual = fs::read_to_string(source("docs/monitoring.md"))?;
    for name in pages.lines().filter_map(|line| {
        line.strip_prefix("# TYPE baton_")?
            .split_once('_')?
            .1
            .split(' ')
            .next()
    }) {
        assert!(
            words(&manual).any(|word| word == name),
            "the manual lacks {name}"
        );
    }

    // As recording rules, the dashboard's queries are parsed too.
    let record = |query: &String| json!({"record": "query", "expr": query.replace("$__rate_interval", "1m")});
    let groups = queries
        .iter()
        .enumerate()
        .map(|(name, query)| json!({"name": name.to_string(), "rules": [record(query)]}));
    let file = lab.apiserver.scratch.path().join("rules.json");
    for rules in [
        json!({"groups": Vec::from_iter(groups)}),
        alerts["spec"].clone(),
    ] {
        fs::write(&file, rules.to_string())?;
        promtool(&["check", "rules", &file.to_string_lossy()], "")?;
    }
    assert!(queries.len() > 30 && !alerts.to_string().contains("namespace=~"));
    Ok(())
}

#[test]
fn each_alert_fires_for_its_trouble_and_for_nothing_else() -> Result<()> {
    promtool(&["test", "rules", "alerts.yaml"], "")?;
    let [rules, cases] = [
        "charts/baton/files/alerts.yaml",
        "e2e/tests/operating/alerts.yaml",
    ]
    .map(|file| fs::read_to_string(source(file)));
    let (rules, cases) = (rules?, cases?);
    assert_eq!(
        words(&rules)
            .find(|word| word.len() > 5 && word.starts_with("Baton") && !cases.contains(word)),
        None
    );
    Ok(())
}
