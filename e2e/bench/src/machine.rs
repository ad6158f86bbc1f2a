//! Measures the machine's processor time and a process's memory, through `/proc`.

use std::{fs, time::Instant};

use anyhow::{Context, Result};
use baton_e2e::process::Process;
use nix::{
    sched::{CpuSet, sched_getaffinity, sched_setaffinity},
    unistd::Pid,
};

/// The bytes in a kibibyte.
pub const KIB: f64 = 1024.0;
/// The bytes in a mebibyte.
pub const MIB: f64 = 1024.0 * KIB;

/// The process ID that stands for the calling thread in the scheduler's system calls.
const THIS_THREAD: Pid = Pid::from_raw(0);

/// What a piece of work took.
pub struct Timing {
    /// The time on the clock.
    pub seconds: f64,
    /// The time that processors were busy meanwhile, summed over all of them.
    pub busy_seconds: f64,
}

/// Runs `work`, and measures what it takes of the whole machine.
pub fn timed(work: impl FnOnce() -> Result<()>) -> Result<Timing> {
    let busy_before = busy_seconds()?;
    let start = Instant::now();
    work()?;
    Ok(Timing {
        seconds: start.elapsed().as_secs_f64(),
        busy_seconds: busy_seconds()? - busy_before,
    })
}

/// The time since boot that processors have been busy, summed over those that this thread may use.
///
/// This is the time that they were not idle, because the kernel measures idle time but only samples
/// busy time. `/proc/stat` rounds idle time to hundredths of a second. `/proc/timer_list` is exact,
/// but only for a processor that is awake, so this thread moves to each processor to read it.
fn busy_seconds() -> Result<f64> {
    let allowed = sched_getaffinity(THIS_THREAD)?;
    let mut nanoseconds = 0.0;
    for processor in 0..CpuSet::count() {
        if allowed.is_set(processor) != Ok(true) {
            continue;
        }
        let mut only_this = CpuSet::new();
        only_this.set(processor)?;
        sched_setaffinity(THIS_THREAD, &only_this)?;
        let timer_list = fs::read_to_string("/proc/timer_list")?;
        let now =
            number_after(&timer_list, "now at").context("the kernel does not tell the time")?;
        nanoseconds += match exact_idle_nanoseconds(&timer_list, processor) {
            Some(idle) => now - idle,
            None => now - rounded_idle_nanoseconds(processor)?,
        };
    }
    sched_setaffinity(THIS_THREAD, &allowed)?;
    Ok(nanoseconds / 1e9)
}

/// One processor's idle time since boot, from `/proc/timer_list`. Some kernels leave it out there.
fn exact_idle_nanoseconds(timer_list: &str, processor: usize) -> Option<f64> {
    let (_, section) = timer_list.split_once(&format!("cpu: {processor}\n"))?;
    number_after(section, ".idle_sleeptime :")
}

/// One processor's idle time since boot, from `/proc/stat`.
fn rounded_idle_nanoseconds(processor: usize) -> Result<f64> {
    const NANOSECONDS_PER_TICK: f64 = 1e7;
    let text = fs::read_to_string("/proc/stat")?;
    let (_, line) = text
        .split_once(&format!("\ncpu{processor} "))
        .context("no such processor")?;
    // Idle time comes after user, nice and system time.
    let idle = line
        .split_whitespace()
        .nth(3)
        .context("/proc/stat is too short")?;
    Ok(idle.parse::<f64>()? * NANOSECONDS_PER_TICK)
}

/// The number that follows the first `label` in a text.
fn number_after(text: &str, label: &str) -> Option<f64> {
    let (_, rest) = text.split_once(label)?;
    rest.split_whitespace().next()?.parse().ok()
}

/// A process's own memory in bytes: what it has allocated, and its eBPF maps and programs.
pub fn memory_of(process: &Process) -> Result<f64> {
    let mut ebpf_bytes = 0.0;
    // A descriptor may be closed while the folder is read.
    for descriptor in fs::read_dir(format!("/proc/{}/fdinfo", process.id()))?.flatten() {
        if let Ok(details) = fs::read_to_string(descriptor.path())
            && let Some(bytes) = number_after(&details, "\nmemlock:")
        {
            ebpf_bytes += bytes;
        }
    }
    Ok(process.memory()? as f64 + ebpf_bytes)
}

/// The clock ticks since boot in which a processor had work.
pub struct BusyTicks {
    /// The ticks in which the hypervisor ran something else instead.
    stolen: u64,
    /// All such ticks, the stolen ones included.
    total: u64,
}

impl BusyTicks {
    /// Reads the sums over all processors, from the first line of `/proc/stat`.
    pub fn read() -> Result<Self> {
        let text = fs::read_to_string("/proc/stat")?;
        let words = text.split_whitespace().skip(1);
        let ticks: Vec<u64> = words.map_while(|word| word.parse().ok()).collect();
        let &[user, nice, system, _idle, _iowait, irq, softirq, stolen] =
            ticks.first_chunk().context("/proc/stat is too short")?;
        Ok(Self {
            stolen,
            total: user + nice + system + irq + softirq + stolen,
        })
    }

    /// The percentage of the busy time since `earlier` that the hypervisor withheld.
    pub fn percent_stolen_since(&self, earlier: &Self) -> u64 {
        let stolen = self.stolen - earlier.stolen;
        let total = self.total - earlier.total;
        100 * stolen / total.max(1)
    }
}

/// Prints the processors, the kernel and the kind of build that the figures hold for.
pub fn print_description() -> Result<()> {
    let cpu_info = fs::read_to_string("/proc/cpuinfo")?;
    let (_, model) = cpu_info
        .lines()
        .find_map(|line| line.strip_prefix("model name")?.split_once(": "))
        .unwrap_or_default();
    let kernel = fs::read_to_string("/proc/sys/kernel/osrelease")?;
    let build = if cfg!(debug_assertions) {
        "development"
    } else {
        "release"
    };
    println!(
        "{} × {model}, Linux {}, {build} build. Medians, ± half the interquartile range.",
        std::thread::available_parallelism()?,
        kernel.trim()
    );
    Ok(())
}
