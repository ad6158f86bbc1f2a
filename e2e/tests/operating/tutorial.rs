//! The manual says what happens.

use std::{fs, process::Command};

use baton_crds::Reason;

use super::*;

const MARK: &str = "exit code: ";

/// A page's commands, each with the lines that it is shown to print.
fn transcript(page: &str) -> Vec<(String, Vec<&str>)> {
    let mut steps = Vec::<(String, Vec<&str>)>::new();
    for line in page
        .split("```console\n")
        .skip(1)
        .flat_map(|rest| rest.split("```").next())
        .flat_map(str::lines)
    {
        match (line.strip_prefix("$ "), steps.last_mut()) {
            (Some(command), _) => steps.push((command.into(), Vec::new())),
            (None, Some((_, shown))) => shown.push(line),
            (None, None) => panic!("{line} follows no command"),
        }
    }
    steps
}

/// Counts, times, UEs' addresses, TEIDs and the widths of columns differ from run to run.
fn gist(line: &str) -> String {
    let is_figure = |word: &&str| {
        word.trim_start_matches('(').parse::<f64>().is_ok()
            || word.starts_with("100.64.")
            || word.starts_with("0x")
    };
    let is_unit = |word: &&str| matches!(word.trim_end_matches(['.', ',']), "ms" | "s");
    Vec::from_iter(
        line.split_whitespace()
            .filter(|word| !is_figure(word) && !is_unit(word)),
    )
    .join(" ")
}

#[test]
fn the_tutorials_commands_print_what_it_shows() -> Result<()> {
    let (lab, page) = (
        Lab::campus(baton_e2e::handover_load::LONG_TIMEOUTS)?,
        fs::read_to_string(source("docs/tutorial.md"))?,
    );
    let (kubeconfig, folder) = (
        lab.apiserver.forward_api_port()?,
        lab.apiserver.scratch.path(),
    );
    std::os::unix::fs::symlink(source("examples"), folder.join("examples"))?;
    wait_for(|| Ok(lab.apiserver.baton("status")?.code == Some(0)))?;
    let steps = transcript(&page);
    assert!(steps.len() > 12);
    // One shell runs them all, since some run beside others. This lab's namespaces have their own names.
    let script = String::from_iter(
        steps
            .iter()
            .map(|(command, _)| format!("{command}\necho \"{MARK}$?\"\n")),
    );
    let script = script.replace(
        "netns exec baton-",
        &format!("netns exec {}", lab.host("").0),
    );
    let mut shell = Command::new("bash");
    shell
        .current_dir(folder)
        .env("KUBECONFIG", &kubeconfig)
        .env("PATH", baton_e2e::plugin::path()?);
    shell
        .env("KUBECACHEDIR", folder.join("kubectl"))
        .env("no_proxy", "127.0.0.1")
        .env("NO_PROXY", "127.0.0.1");
    let output = run(shell.args(["-c", &format!("exec 2>&1\n{script}")]), "")?;
    assert!(output.contains("200 received, 0% packet loss"), "{output}");
    let mut lines = output.lines();
    for (command, shown) in steps {
        let mut printed = Vec::new();
        let code = lines.find_map(|line| {
            line.strip_prefix(MARK).or_else(|| {
                printed.push(gist(line));
                None
            })
        });
        assert!(
            code == Some("0") || (code == Some("1") && command.contains(" trace ")),
            "{command}\n{output}"
        );
        let mut printed = printed.iter();
        for line in shown
            .iter()
            .map(|line| gist(line))
            .filter(|line| !line.is_empty() && line != "…")
        {
            let start = line.trim_end_matches(['…', ' ']);
            assert!(
                printed.any(|found| found.starts_with(start)),
                "{command}\nlacks: {line}\n{output}"
            );
        }
    }
    Ok(())
}

#[test]
fn every_example_applies_and_gives_the_paths_that_plan_foretells() -> Result<()> {
    let lab = campus()?;
    let mut manifests = String::new();
    for entry in fs::read_dir(source("examples"))? {
        let file = format!("examples/{}", entry?.file_name().to_string_lossy());
        manifests += "\n---\n";
        manifests += &match file.rsplit('.').next() {
            Some("yaml") => fs::read_to_string(source(&file))?,
            Some("csv") => lab
                .apiserver
                .baton(&format!("import {file}"))?
                .assert_prints(0, &[])
                .output
                .clone(),
            // The test of anchors runs it.
            Some("conf") => run(
                Command::new("bird").args(["-p", "-c"]).arg(source(&file)),
                "",
            )?,
            _ => panic!("nothing tests {file}"),
        };
    }
    let file = lab.apiserver.scratch.path().join("all.yaml");
    fs::write(&file, &manifests)?;
    let plan = lab
        .apiserver
        .baton(&format!("plan -f {} -o json", file.display()))?
        .assert_prints(0, &[])
        .json()?;
    lab.apply(&manifests)?;
    eventually(|| {
        let told = lab.apiserver.baton("status")?;
        (told.code == Some(0)).then_some(()).context(told.output)
    })?;
    let shape = |ue: &Value| {
        let (session, hop) = (&ue["sessions"][0], |hop: &Value| {
            json!([hop["gateway"], hop["role"]])
        });
        json!([
            session["path"]
                .as_array()
                .map(|path| Vec::from_iter(path.iter().map(hop))),
            session["localNetwork"]
        ])
    };
    for planned in plan["ues"].as_array().context("no UEs")? {
        let actual = lab
            .apiserver
            .baton(&format!(
                "describe {} -o json",
                planned["name"].as_str().context("no name")?
            ))?
            .json()?;
        assert_eq!(shape(planned), shape(&actual), "{}", planned["name"]);
    }
    Ok(())
}

#[test]
fn troubleshooting_covers_every_condition_reason() -> Result<()> {
    let (page, schema) = (
        fs::read_to_string(source("docs/troubleshooting.md"))?,
        json!(schemars::schema_for!(Reason)),
    );
    for reason in schema["oneOf"].as_array().context("no reasons")? {
        let name = reason["const"].as_str().context("no name")?;
        assert!(page.contains(&format!("`{name}`")), "{name}");
    }
    Ok(())
}

#[test]
fn every_link_leads_somewhere() -> Result<()> {
    let anchor = |title: &str| {
        title
            .trim()
            .to_lowercase()
            .replace(' ', "-")
            .replace(|c: char| c != '-' && !c.is_alphanumeric(), "")
    };
    let pages = run(
        Command::new("find")
            .current_dir(source(""))
            .args(["README.md", "docs", "-name", "*.md"]),
        "",
    )?;
    for page in pages.lines().map(source) {
        let text = fs::read_to_string(&page)?;
        for link in text
            .split("](")
            .skip(1)
            .filter_map(|rest| Some(rest.split_once(')')?.0))
            .filter(|link| !link.contains("://"))
        {
            let (file, place) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() {
                page.clone()
            } else {
                page.with_file_name(file)
            };
            let mut titles = fs::read_to_string(&target).unwrap_or_default();
            titles = String::from_iter(
                titles
                    .lines()
                    .filter(|line| line.starts_with('#'))
                    .map(|line| format!("<{}>", anchor(line.trim_start_matches('#')))),
            );
            assert!(
                target.exists() && (place.is_empty() || titles.contains(&format!("<{place}>"))),
                "{link} in {}",
                page.display()
            );
        }
    }
    Ok(())
}
