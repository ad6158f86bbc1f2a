//! Completion, for shells and for kubectl.

use std::{fmt::Write, time::Duration};

use anyhow::Result;
use baton_crds::{BaseStation, GatewayPool, UserEquipment};
use clap::{CommandFactory, FromArgMatches};
use kube::{ResourceExt, api::ListParams};

use crate::{Flags, cluster, output};

/// Cobra's directive not to fall back on file names.
const NO_FILES: u8 = 4;
const PATIENCE: Duration = Duration::from_secs(3);
/// Of a kind, so that a large fleet does not hold the shell up.
const NAMES: u32 = 2000;

pub fn script(shell: clap_complete::Shell) -> Result<bool> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Flags::command(), "kubectl-baton", &mut script);
    // For Bash, clap_complete spells a program's hyphen in two ways that must match.
    let script = String::from_utf8(script)?.replace("kubectl__subcmd__baton", "kubectl__baton");
    output::emit(&script).map(|()| true)
}

/// The last word is the one being typed.
pub async fn candidates(mut words: Vec<String>) -> Result<bool> {
    let partial = words.pop().unwrap_or_default();
    words.insert(0, "kubectl-baton".into());
    let mut found = match tokio::time::timeout(PATIENCE, names(&words)).await {
        Ok(Ok(names)) => {
            Vec::from_iter(names.into_iter().filter(|name| name.starts_with(&partial)))
        }
        _ => Vec::new(),
    };
    if found.is_empty() {
        let (index, line) = (
            words.len(),
            words.iter().chain([&partial]).map(Into::into).collect(),
        );
        let here = std::env::current_dir().ok();
        let own =
            clap_complete::engine::complete(&mut Flags::command(), line, index, here.as_deref());
        let shown = own
            .into_iter()
            .flatten()
            .filter(|candidate| !candidate.is_hide_set());
        found.extend(shown.map(|candidate| candidate.get_value().to_string_lossy().into_owned()));
    }
    let mut page = String::new();
    found
        .iter()
        .try_for_each(|candidate| writeln!(page, "{candidate}"))?;
    output::emit(&format!("{page}:{NO_FILES}\n")).map(|()| true)
}

/// Of the objects that the next argument may name.
async fn names(words: &[String]) -> Result<Vec<String>> {
    const NEXT: &str = "\0";
    let line = words.iter().map(String::as_str).chain([NEXT]);
    let matches = Flags::command()
        .ignore_errors(true)
        .try_get_matches_from(line)?;
    let Some((_, verb)) = matches.subcommand() else {
        return Ok(Vec::new());
    };
    let is_next = |id| {
        verb.try_get_one::<String>(id)
            .ok()
            .flatten()
            .is_some_and(|word| word == NEXT)
    };
    let Some(argument) = ["ue", "station", "gateway"]
        .into_iter()
        .find(|id| is_next(id))
    else {
        return Ok(Vec::new());
    };
    let (cluster, some) = (
        cluster::Flags::from_arg_matches(verb)?.connect().await?,
        ListParams::default().limit(NAMES),
    );
    Ok(match argument {
        "ue" => cluster
            .api::<UserEquipment>()
            .list_metadata(&some)
            .await?
            .iter()
            .map(|o| o.name_any())
            .collect(),
        "station" => cluster
            .api::<BaseStation>()
            .list_metadata(&some)
            .await?
            .iter()
            .map(|o| o.name_any())
            .collect(),
        _ => cluster
            .all::<GatewayPool>()
            .await?
            .iter()
            .flat_map(GatewayPool::members)
            .map(|name| name.0)
            .collect(),
    })
}
