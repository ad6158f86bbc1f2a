//! `kubectl baton`, run as a user would: through kubectl, which finds it on the path.

use std::process::Command;

use anyhow::{Context, Result};
use serde_json::Value;

use crate::{apiserver::ApiServer, program, source, tool};

#[derive(Debug)]
pub struct PluginOutput {
    pub code: Option<i32>,
    pub output: String,
    pub notes: String,
}

/// With kubectl and Baton's programs in front.
pub fn path() -> Result<String> {
    let (tools, programs) = (source("target/lab/bin"), program("kubectl-baton")?);
    Ok(format!(
        "{}:{}:{}",
        tools.display(),
        programs.parent().context("no folder")?.display(),
        std::env::var("PATH")?
    ))
}

impl PluginOutput {
    pub fn by(command: &mut Command) -> Result<Self> {
        let (ended, text) = (command.output()?, |bytes: &[u8]| {
            String::from_utf8_lossy(bytes).into_owned()
        });
        Ok(Self {
            code: ended.status.code(),
            output: text(&ended.stdout),
            notes: text(&ended.stderr),
        })
    }

    /// Checks the exit code, and that each of these is somewhere in what it printed.
    #[track_caller]
    pub fn assert_prints(&self, code: i32, parts: &[&str]) -> &Self {
        let has = |part: &&str| self.output.contains(part) || self.notes.contains(part);
        assert!(
            self.code == Some(code) && parts.iter().all(has),
            "not {code} and {parts:?}, but {:?}:\n{}{}",
            self.code,
            self.output,
            self.notes
        );
        self
    }

    pub fn json(&self) -> Result<Value> {
        self.output.parse().with_context(|| format!("{self:?}"))
    }
}

impl ApiServer {
    /// Arguments are split at white space.
    pub fn baton_command(&self, arguments: &str) -> Result<Command> {
        let mut command = self.command(tool("kubectl")?);
        command
            .current_dir(source(""))
            .env("PATH", path()?)
            .arg("baton")
            .args(arguments.split_whitespace());
        Ok(command)
    }

    pub fn baton(&self, arguments: &str) -> Result<PluginOutput> {
        PluginOutput::by(&mut self.baton_command(arguments)?)
    }
}
