//! Compiles, loads and attaches the XDP programs of `baselines.c`.

use std::{num::NonZero, os::fd::AsFd, path::PathBuf, process::Command, sync::atomic::AtomicU64};

use anyhow::{Context, Result, bail};
use aya::{
    Ebpf, EbpfLoader,
    maps::Map,
    programs::{Xdp, XdpMode},
};
use baton_e2e::{
    process::run,
    source,
    testbed::{Side, Testbed},
};
use nix::{
    net::if_::if_nametoindex,
    sys::mman::{MapFlags, ProtFlags, mmap},
};

/// A program of `baselines.c`.
#[derive(Clone, Copy)]
pub enum Program {
    /// Counts the load's packets and drops them.
    Sink,
    /// Redirects the load's packets to the other link, unchanged.
    BareRedirect,
}

impl Program {
    /// The name of the C function.
    fn name(self) -> &'static str {
        match self {
            Self::Sink => "sink",
            Self::BareRedirect => "bare",
        }
    }
}

/// At which end of a testbed's two links a program is attached.
#[derive(Clone, Copy)]
pub enum LinkEnd {
    /// In the gateway's network namespace.
    Gateway,
    /// At the hosts that play the radio side and the internet.
    Far,
}

/// One testbed's copy of the programs. Dropping it detaches them.
pub struct Baselines(Ebpf);

impl Baselines {
    /// Compiles and loads the programs for a testbed, without attaching any.
    pub fn load(testbed: &Testbed) -> Result<Self> {
        let object = compile(testbed)?;
        let mut opposite = [0u32; 2];
        for side in Side::BOTH {
            let other_link = side.other().link();
            opposite[side as usize] = testbed.gateway.run(|| if_nametoindex(other_link))?;
        }
        let ebpf = EbpfLoader::new()
            .override_global("opposite", &opposite, true)
            .load_file(object)?;
        Ok(Self(ebpf))
    }

    /// Maps into memory the counter of the packets that have reached [`Program::Sink`].
    pub fn map_arrivals(&self) -> Result<&'static AtomicU64> {
        let Some(Map::Array(map)) = self.0.map("arrivals") else {
            bail!("no map")
        };
        let length = NonZero::new(size_of::<u64>()).context("no length")?;
        let protection = ProtFlags::PROT_READ;
        let descriptor = map.fd().as_fd();
        // SAFETY: the mapping is aligned, holds one counter, is never unmapped, and is only read.
        unsafe {
            let mapping = mmap(
                None,
                length,
                protection,
                MapFlags::MAP_SHARED,
                descriptor,
                0,
            )?;
            Ok(mapping.cast().as_ref())
        }
    }

    /// Attaches a program to one end of both of the testbed's links.
    pub fn attach(&mut self, testbed: &Testbed, program: Program, end: LinkEnd) -> Result<()> {
        let program = self.0.program_mut(program.name()).context("no program")?;
        let program: &mut Xdp = program.try_into()?;
        program.load()?;
        for side in Side::BOTH {
            let host = match end {
                LinkEnd::Gateway => testbed.gateway.clone(),
                LinkEnd::Far => testbed.host(side),
            };
            host.run(|| program.attach(side.link(), XdpMode::Driver))?;
        }
        Ok(())
    }
}

/// Compiles `baselines.c` with the fast path's flags, and returns the object file's path.
fn compile(testbed: &Testbed) -> Result<PathBuf> {
    let object = testbed.instance.folder.join("baselines.o");
    let flags_file = source("dataplane/bpf/compile_flags.txt");
    let mut clang = Command::new("clang");
    clang.arg(format!("@{}", flags_file.display()));
    clang.arg("-c").arg(source("e2e/bench/baselines.c"));
    clang.arg("-o").arg(&object);
    run(&mut clang, "")?;
    Ok(object)
}
