//! Measuring the machine, and printing Markdown.

use std::{fmt, fs, time::Instant};

use anyhow::{Context, Result};
use nix::{
    sched::{CpuSet, sched_getaffinity, sched_setaffinity},
    unistd::Pid,
};

#[derive(Clone, Default)]
pub struct Samples(pub Vec<f64>);

impl Samples {
    pub fn quantile(&self, share: f64) -> f64 {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        sorted
            .get(((sorted.len() as f64 - 1.0) * share).round() as usize)
            .copied()
            .unwrap_or(f64::NAN)
    }

    pub fn median(&self) -> f64 {
        self.quantile(0.5)
    }

    pub fn in_units_of(&self, unit: f64) -> Self {
        Self(self.0.iter().map(|sample| sample / unit).collect())
    }

    /// Round by round, so that what disturbs a whole round cancels out.
    pub fn over(&self, others: &Self) -> Self {
        Self(
            self.0
                .iter()
                .zip(&others.0)
                .map(|(one, other)| one / other)
                .collect(),
        )
    }
}

/// The median, and half of the distance between the quartiles.
impl fmt::Display for Samples {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (digits, spread) = (
            f.precision().unwrap_or(0),
            (self.quantile(0.75) - self.quantile(0.25)) / 2.0,
        );
        if self.0.is_empty() {
            Ok(())
        } else {
            write!(f, "{:.digits$} ±{spread:.digits$}", self.median())
        }
    }
}

pub fn table(title: &str, columns: impl IntoIterator<Item = impl fmt::Display>) {
    let columns = Vec::from_iter(columns.into_iter().map(|column| column.to_string()));
    println!();
    row(title, &columns);
    row("---", columns.iter().map(|_| "---"));
}

pub fn row(name: &str, cells: impl IntoIterator<Item = impl fmt::Display>) {
    println!(
        "| {name} |{}",
        String::from_iter(cells.into_iter().map(|cell| format!(" {cell} |")))
    );
}

/// Runs `work`, and also returns the seconds that it took and that all processors were busy meanwhile.
pub fn timed<T>(work: impl FnOnce() -> Result<T>) -> Result<(T, f64, f64)> {
    let (before, began) = (busy_seconds()?, Instant::now());
    let result = work()?;
    Ok((
        result,
        began.elapsed().as_secs_f64(),
        busy_seconds()? - before,
    ))
}

/// Idle time is measured, where busy time is only sampled. `/proc/stat` rounds it to hundredths,
/// and the list of timers has it right only for a processor that is awake.
fn busy_seconds() -> Result<f64> {
    let (own, mut nanoseconds) = (sched_getaffinity(Pid::from_raw(0))?, 0.0);
    for processor in (0..CpuSet::count()).filter(|processor| own.is_set(*processor) == Ok(true)) {
        let mut only = CpuSet::new();
        only.set(processor)
            .and_then(|()| sched_setaffinity(Pid::from_raw(0), &only))?;
        let timers = fs::read_to_string("/proc/timer_list")?;
        let number = |text: &str, label| {
            text.split_once(label)?
                .1
                .split_whitespace()
                .next()?
                .parse::<f64>()
                .ok()
        };
        let idle = timers
            .split_once(&format!("cpu: {processor}\n"))
            .and_then(|(_, rest)| number(rest, ".idle_sleeptime :"));
        nanoseconds += number(&timers, "now at")
            .zip(idle)
            .map(|(now, idle)| now - idle)
            .context("the kernel does not tell idle time")?;
    }
    sched_setaffinity(Pid::from_raw(0), &own)?;
    Ok(nanoseconds / 1e9)
}

/// A process's own memory in bytes: what it has allocated, and its eBPF maps and programs.
pub fn memory_of(process: &baton_e2e::process::Process) -> Result<f64> {
    let field = |text: &str, name: &str| {
        text.lines().find_map(|line| {
            line.strip_prefix(name)?
                .split_whitespace()
                .next()?
                .parse::<f64>()
                .ok()
        })
    };
    let descriptors = fs::read_dir(format!("/proc/{}/fdinfo", process.id()))?
        .flatten()
        .flat_map(|entry| fs::read_to_string(entry.path()));
    Ok(process.memory()? as f64
        + descriptors
            .filter_map(|text| field(&text, "memlock:"))
            .sum::<f64>())
}

/// Ticks since boot in which a processor had work: those that the hypervisor withheld, and all.
pub fn stolen_ticks() -> Result<(u64, u64)> {
    let text = fs::read_to_string("/proc/stat")?;
    let ticks = Vec::from_iter(
        text.split_whitespace()
            .skip(1)
            .map_while(|word| word.parse::<u64>().ok()),
    );
    let &[user, nice, system, _, _, hard, soft, stolen] =
        ticks.first_chunk().context("/proc/stat is too short")?;
    Ok((stolen, user + nice + system + hard + soft + stolen))
}

pub fn describe_machine() -> Result<()> {
    let processors = fs::read_to_string("/proc/cpuinfo")?;
    let model = processors
        .lines()
        .find_map(|line| line.strip_prefix("model name")?.split_once(": "))
        .unwrap_or_default()
        .1;
    let (kernel, build) = (
        fs::read_to_string("/proc/sys/kernel/osrelease")?,
        if cfg!(debug_assertions) {
            "development"
        } else {
            "release"
        },
    );
    println!(
        "{} × {model}, Linux {}, {build} build. Medians, ± half the interquartile range.",
        std::thread::available_parallelism()?,
        kernel.trim()
    );
    Ok(())
}
