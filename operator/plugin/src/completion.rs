//! Completes the command line: a script for shells, and candidates for kubectl.

use std::{ffi::OsString, process::ExitCode, time::Duration};

use anyhow::Result;
use baton_crds::{BaseStation, GatewayPool, UserEquipment};
use clap::{ArgMatches, CommandFactory, FromArgMatches};
use clap_complete::Shell;
use kube::{ResourceExt, api::ListParams};
use strum::IntoEnumIterator;
use tokio::time::timeout;

use crate::{
    cli::Cli,
    cluster::{self, Cluster},
    kind::Object,
    output::write_stdout,
};

/// The name under which shells know the plugin.
const PROGRAM: &str = "kubectl-baton";
/// Cobra's `ShellCompDirectiveNoFileComp`, which tells kubectl not to fall back on file names.
const NO_FILE_COMPLETION: u8 = 4;
/// How long completion waits for the cluster.
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(3);
/// The most names of one kind that are fetched, so that a large fleet does not hold the shell up.
const MAX_NAMES: u32 = 2000;
/// A word that stands for the one being typed. No real argument can hold a NUL.
const PLACEHOLDER: &str = "\0";

/// An argument that names something in the cluster. A variant's name is the argument's ID in clap.
#[derive(Clone, Copy, strum::EnumIter, strum::IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
enum NameArgument {
    Ue,
    Station,
    Gateway,
}

/// Prints the script that completes `kubectl-baton` in a shell.
pub fn print_script(shell: Shell) -> Result<ExitCode> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), PROGRAM, &mut script);
    // For Bash, clap_complete spells a program's hyphen in two ways that must match.
    let script = String::from_utf8(script)?.replace("kubectl__subcmd__baton", "kubectl__baton");
    write_stdout(&script)?;
    Ok(ExitCode::SUCCESS)
}

/// Prints the completions of the last of `words`, in the form that kubectl expects.
pub async fn print_candidates(mut words: Vec<String>) -> Result<ExitCode> {
    let partial = words.pop().unwrap_or_default();
    words.insert(0, PROGRAM.into());

    let mut candidates = match timeout(LOOKUP_TIMEOUT, names_in_cluster(&words)).await {
        Ok(Ok(names)) => names,
        _ => Vec::new(),
    };
    candidates.retain(|name| name.starts_with(&partial));
    if candidates.is_empty() {
        candidates = clap_candidates(&words, &partial);
    }

    let mut text = String::new();
    for candidate in candidates {
        text += &format!("{candidate}\n");
    }
    text += &format!(":{NO_FILE_COMPLETION}\n");
    write_stdout(&text)?;
    Ok(ExitCode::SUCCESS)
}

/// The verbs, flags, values and files with which clap would complete `partial` after `words`.
fn clap_candidates(words: &[String], partial: &str) -> Vec<String> {
    let mut line: Vec<OsString> = words.iter().map(OsString::from).collect();
    line.push(partial.into());
    let folder = std::env::current_dir().ok();
    let candidates =
        clap_complete::engine::complete(&mut Cli::command(), line, words.len(), folder.as_deref());
    candidates
        .unwrap_or_default()
        .iter()
        .filter(|candidate| !candidate.is_hide_set())
        .map(|candidate| candidate.get_value().to_string_lossy().into_owned())
        .collect()
}

/// The names of the UEs, base stations or gateways that the argument after `words` may be.
async fn names_in_cluster(words: &[String]) -> Result<Vec<String>> {
    let line = words.iter().map(String::as_str).chain([PLACEHOLDER]);
    let matches = Cli::command()
        .ignore_errors(true)
        .try_get_matches_from(line)?;
    let Some((_, verb_matches)) = matches.subcommand() else {
        return Ok(Vec::new());
    };
    let Some(argument) = argument_being_typed(verb_matches) else {
        return Ok(Vec::new());
    };
    let flags = cluster::Flags::from_arg_matches(verb_matches)?;
    let cluster = flags.connect().await?;
    match argument {
        NameArgument::Ue => object_names::<UserEquipment>(&cluster).await,
        NameArgument::Station => object_names::<BaseStation>(&cluster).await,
        NameArgument::Gateway => gateway_names(&cluster).await,
    }
}

/// The argument to which clap has given the placeholder, if that argument takes a name.
fn argument_being_typed(matches: &ArgMatches) -> Option<NameArgument> {
    NameArgument::iter().find(|argument| {
        let value = matches.try_get_one::<String>(argument.into());
        matches!(value, Ok(Some(word)) if word == PLACEHOLDER)
    })
}

/// The names of the first objects of a kind.
async fn object_names<K: Object>(cluster: &Cluster) -> Result<Vec<String>> {
    let params = ListParams::default().limit(MAX_NAMES);
    let objects = cluster.api::<K>().list_metadata(&params).await?;
    Ok(objects.iter().map(ResourceExt::name_any).collect())
}

/// The names of all pools' gateways.
async fn gateway_names(cluster: &Cluster) -> Result<Vec<String>> {
    let pools = cluster.list::<GatewayPool>().await?;
    let gateways = pools.iter().flat_map(GatewayPool::members);
    Ok(gateways.map(|gateway| gateway.0).collect())
}
