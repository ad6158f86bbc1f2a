//! Measuring the machine, and printing Markdown.

use std::{fmt, fs, time::Instant};

use anyhow::{Context, Result};

#[derive(Clone, Default)]
pub struct Samples(pub Vec<f64>);

impl Samples {
    pub fn quantile(&self, share: f64) -> f64 {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        sorted.get(((sorted.len() as f64 - 1.0) * share).round() as usize).copied().unwrap_or(f64::NAN)
    }

    pub fn median(&self) -> f64 {
        self.quantile(0.5)
    }

    /// Round by round, so that what disturbs a whole round cancels out.
    pub fn over(&self, others: &Self) -> Self {
        Self(self.0.iter().zip(&others.0).map(|(one, other)| one / other).collect())
    }
}

/// The median, and half of the distance between the quartiles.
impl fmt::Display for Samples {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (digits, spread) =
            (f.precision().unwrap_or(0), (self.quantile(0.75) - self.quantile(0.25)) / 2.0);
        if self.0.is_empty() { Ok(()) } else { write!(f, "{:.digits$} ±{spread:.digits$}", self.median()) }
    }
}

pub fn table(title: &str, columns: impl IntoIterator<Item = impl fmt::Display>) {
    let columns = Vec::from_iter(columns.into_iter().map(|column| column.to_string()));
    println!();
    row(title, &columns);
    row("---", columns.iter().map(|_| "---"));
}

pub fn row(name: &str, cells: impl IntoIterator<Item = impl fmt::Display>) {
    println!("| {name} |{}", String::from_iter(cells.into_iter().map(|cell| format!(" {cell} |"))));
}

/// Runs `work`, and also returns the seconds that it took and that all processors were busy meanwhile.
pub fn timed<T>(work: impl FnOnce() -> Result<T>) -> Result<(T, f64, f64)> {
    let (began, (_, idle)) = (Instant::now(), idleness()?);
    let result = work()?;
    let (elapsed, (processors, after)) = (began.elapsed().as_secs_f64(), idleness()?);
    Ok((result, elapsed, processors * elapsed - (after - idle)))
}

/// How many processors there are, and their idle seconds. Those are measured, where busy ones are only sampled.
fn idleness() -> Result<(f64, f64)> {
    let text = fs::read_to_string("/proc/stat")?;
    let hundredths =
        text.split_whitespace().skip(4).take(2).map(str::parse::<f64>).sum::<Result<f64, _>>()?;
    Ok((text.lines().filter(|line| line.starts_with("cpu")).count() as f64 - 1.0, hundredths / 100.0))
}

/// A process's own memory in bytes: what it has allocated, and its eBPF maps and programs.
pub fn memory_of(process: u32) -> Result<f64> {
    let field = |text: &str, name: &str| {
        text.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next()?.parse::<f64>().ok())
    };
    let heap =
        field(&fs::read_to_string(format!("/proc/{process}/status"))?, "RssAnon:").context("no RssAnon")?;
    let descriptors = fs::read_dir(format!("/proc/{process}/fdinfo"))?
        .flatten()
        .flat_map(|entry| fs::read_to_string(entry.path()));
    Ok(1024.0 * heap + descriptors.filter_map(|text| field(&text, "memlock:")).sum::<f64>())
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
        if cfg!(debug_assertions) { "development" } else { "release" },
    );
    println!(
        "{} × {model}, Linux {}, {build} build. Medians, ± half the interquartile range.",
        idleness()?.0,
        kernel.trim()
    );
    Ok(())
}
