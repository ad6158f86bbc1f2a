//! Runs `kubectl baton` as a user would: through kubectl, which finds the plugin on the path.

use std::process::Command;

use anyhow::{Context, Result};
use serde_json::Value;

use crate::{apiserver::ApiServer, paths::tools_folder, program, source, tool};

/// The exit code and the output of one run of the plugin.
#[derive(Debug)]
pub struct PluginOutput {
    /// The exit code, unless a signal ended the run.
    pub code: Option<i32>,
    /// The standard output.
    pub stdout: String,
    /// The standard error.
    pub stderr: String,
}

/// The value of `PATH` with the folders of kubectl and of Baton's programs in front.
pub fn path() -> Result<String> {
    let plugin = program("kubectl-baton")?;
    let programs = plugin.parent().context("no folder")?.display();
    let inherited = std::env::var("PATH")?;
    Ok(format!(
        "{}:{programs}:{inherited}",
        tools_folder().display()
    ))
}

impl PluginOutput {
    /// Runs a command to its end, and collects its output whatever its exit code is.
    pub fn run(command: &mut Command) -> Result<Self> {
        let output = command.output()?;
        Ok(Self {
            code: output.status.code(),
            stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
            stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
        })
    }

    /// Asserts the exit code, and that each of `parts` is in the standard output or error.
    #[track_caller]
    pub fn assert_prints(&self, code: i32, parts: &[&str]) -> &Self {
        let prints_all = parts
            .iter()
            .all(|part| self.stdout.contains(part) || self.stderr.contains(part));
        assert!(
            self.code == Some(code) && prints_all,
            "not {code} and {parts:?}, but {:?}:\n{}{}",
            self.code,
            self.stdout,
            self.stderr
        );
        self
    }

    /// Parses the standard output as JSON.
    pub fn json(&self) -> Result<Value> {
        self.stdout.parse().with_context(|| format!("{self:?}"))
    }
}

impl ApiServer {
    /// A command for `kubectl baton` in the checkout. Arguments are split at white space.
    pub fn baton_command(&self, arguments: &str) -> Result<Command> {
        let mut command = self.command(tool("kubectl")?);
        command
            .current_dir(source(""))
            .env("PATH", path()?)
            .arg("baton")
            .args(arguments.split_whitespace());
        Ok(command)
    }

    /// Runs [`Self::baton_command`] to its end.
    pub fn baton(&self, arguments: &str) -> Result<PluginOutput> {
        PluginOutput::run(&mut self.baton_command(arguments)?)
    }
}
