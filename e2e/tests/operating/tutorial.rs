//! Runs the tutorial's commands in a lab, and compares their output with what the page shows.

use std::{fs, mem, os::unix::fs::symlink, path::Path, process::Command};

use anyhow::Result;
use baton_e2e::{handover_load::LONG_TIMEOUTS, lab::Lab, plugin, process::run, source, wait_for};

/// The start of the line that the shell prints after each command, before the exit code.
const EXIT_CODE_PREFIX: &str = "exit code: ";

/// A command of the tutorial.
struct Step<'a> {
    command: &'a str,
    /// The lines that the page shows as the command's output.
    shown: Vec<&'a str>,
}

/// What a command has really done.
struct StepResult<'a> {
    exit_code: &'a str,
    printed: Vec<&'a str>,
}

/// Extracts the commands and their output from a page's `console` blocks.
fn parse_steps(page: &str) -> Vec<Step<'_>> {
    let mut steps: Vec<Step> = Vec::new();
    for rest in page.split("```console\n").skip(1) {
        let block = rest.split("```").next().unwrap_or(rest);
        for line in block.lines() {
            if let Some(command) = line.strip_prefix("$ ") {
                steps.push(Step {
                    command,
                    shown: Vec::new(),
                });
            } else if let Some(step) = steps.last_mut() {
                step.shown.push(line);
            } else {
                panic!("{line} follows no command");
            }
        }
    }
    steps
}

/// Runs all steps in one shell, since some run beside others, and returns all that it prints.
fn run_steps(lab: &Lab, kubeconfig: &Path, steps: &[Step]) -> Result<String> {
    let mut script = String::from("exec 2>&1\n");
    for step in steps {
        script += &format!("{}\necho \"{EXIT_CODE_PREFIX}$?\"\n", step.command);
    }
    // This lab's network namespaces have a prefix of their own.
    let own_namespaces = format!("netns exec {}", lab.host("").0);
    let script = script.replace("netns exec baton-", &own_namespaces);

    let folder = lab.apiserver.scratch.path();
    let mut shell = Command::new("bash");
    shell
        .current_dir(folder)
        .env("KUBECONFIG", kubeconfig)
        .env("PATH", plugin::path()?)
        .env("KUBECACHEDIR", folder.join("kubectl"))
        .env("no_proxy", "127.0.0.1")
        .env("NO_PROXY", "127.0.0.1")
        .args(["-c", &script]);
    run(&mut shell, "")
}

/// Splits the shell's output into the results of the single commands.
fn parse_results(output: &str) -> Vec<StepResult<'_>> {
    let mut results = Vec::new();
    let mut printed = Vec::new();
    for line in output.lines() {
        match line.strip_prefix(EXIT_CODE_PREFIX) {
            Some(exit_code) => results.push(StepResult {
                exit_code,
                printed: mem::take(&mut printed),
            }),
            None => printed.push(line),
        }
    }
    results
}

/// Removes from a line what differs from run to run, including the widths of columns.
fn normalize(line: &str) -> String {
    let words = line.split_whitespace().filter(|word| !varies(word));
    words.collect::<Vec<_>>().join(" ")
}

/// Whether a word is a count, a time or its unit, a UE's address or a TEID.
fn varies(word: &str) -> bool {
    let is_number = word.trim_start_matches('(').parse::<f64>().is_ok();
    let is_unit = matches!(word.trim_end_matches(['.', ',']), "ms" | "s");
    is_number || is_unit || word.starts_with("100.64.") || word.starts_with("0x")
}

/// The first line that the page shows and the command has not printed in that order.
///
/// The page may leave lines out, and may cut a line short with an ellipsis.
fn first_missing_line(step: &Step, result: &StepResult) -> Option<String> {
    let mut printed = result.printed.iter().map(|line| normalize(line));
    for line in &step.shown {
        let line = normalize(line);
        if line.is_empty() || line == "…" {
            continue;
        }
        let start = line.trim_end_matches(['…', ' ']);
        if !printed.any(|found| found.starts_with(start)) {
            return Some(line);
        }
    }
    None
}

#[test]
fn the_tutorials_commands_print_what_it_shows() -> Result<()> {
    let lab = Lab::campus(LONG_TIMEOUTS)?;
    let page = fs::read_to_string(source("docs/tutorial.md"))?;
    let kubeconfig = lab.apiserver.forward_api_port()?;
    let folder = lab.apiserver.scratch.path();
    symlink(source("examples"), folder.join("examples"))?;
    wait_for(|| Ok(lab.apiserver.baton("status")?.code == Some(0)))?;

    let steps = parse_steps(&page);
    assert!(steps.len() > 12);
    let output = run_steps(&lab, &kubeconfig, &steps)?;
    assert!(output.contains("200 received, 0% packet loss"), "{output}");

    let results = parse_results(&output);
    assert_eq!(results.len(), steps.len(), "{output}");
    for (step, result) in steps.iter().zip(&results) {
        let command = step.command;
        // The tutorial also traces packets that do not pass.
        let is_failed_trace = result.exit_code == "1" && command.contains(" trace ");
        assert!(
            result.exit_code == "0" || is_failed_trace,
            "{command}\n{output}"
        );
        if let Some(line) = first_missing_line(step, result) {
            panic!("{command}\nlacks: {line}\n{output}");
        }
    }
    Ok(())
}
