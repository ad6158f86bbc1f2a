//! Creates the two engines, and falls back to the pipeline alone if the fast path does not work.

use std::{os::fd::BorrowedFd, time::Instant};

use baton_gateway::pipeline::{Limits, Pipeline};
use rtnetlink::Handle;

use crate::{
    ebpf::{self, FastPath, FastPathMode, Hooks, Maps, Statistics},
    flags::Flags,
    state::CounterFile,
    tunnel_link::TunnelLink,
};

/// The pipeline and the parts of the fast path, with no rules yet.
pub struct Engines {
    pub pipeline: Pipeline,
    pub fast_path: FastPathState,
    /// The fast path's maps, if it is loaded.
    pub maps: Option<Maps>,
    /// The fast path's statistics, if it is loaded.
    pub statistics: Option<Statistics>,
}

/// Whether this gateway has a fast path.
pub enum FastPathState {
    Loaded(Box<Hooks>),
    /// The gateway runs with `--fast-path=disabled`.
    Disabled,
    /// The programs could not be loaded or attached.
    Failed {
        /// The reason, for the pool's status.
        warning: String,
    },
}

impl Engines {
    /// Loads the fast path if it is wanted and possible, and creates a pipeline to go with it.
    pub async fn load(
        flags: &Flags,
        link: &TunnelLink,
        tun: BorrowedFd<'_>,
        tun_index: u32,
        netlink: &Handle,
        counter_file: &CounterFile,
    ) -> Self {
        let limits = flags.limits(link.mtu);
        let mode = flags.fast_path;
        let max_sessions = flags.fast_path_sessions;
        let mut fast_path = FastPathState::Disabled;
        if mode != FastPathMode::Disabled {
            match FastPath::load(
                mode,
                max_sessions,
                link.bind_address,
                tun,
                tun_index,
                netlink,
            )
            .await
            {
                Ok(loaded) => return Self::with_fast_path(limits, loaded),
                Err(error) => fast_path = FastPathState::failed(&error),
            }
        }
        let now = Instant::now();
        // Without the file, the pipeline counts in its own memory. The journal reports a folder
        // that cannot be written.
        let counters = counter_file.create(max_sessions).unwrap_or_default();
        Self {
            pipeline: Pipeline::with_counters(limits, now, counters),
            fast_path,
            maps: None,
            statistics: None,
        }
    }

    /// Creates a pipeline that shares its counters with a fast path.
    fn with_fast_path(limits: Limits, loaded: FastPath) -> Self {
        let now = Instant::now();
        let fast_path_now = ebpf::monotonic_now();
        Self {
            pipeline: Pipeline::with_fast_path(limits, now, fast_path_now, loaded.counters),
            fast_path: FastPathState::Loaded(Box::new(loaded.hooks)),
            maps: Some(loaded.maps),
            statistics: Some(loaded.statistics),
        }
    }
}

impl FastPathState {
    /// Logs why the fast path cannot be used, and keeps a shorter form for the pool's status.
    pub(super) fn failed(error: &anyhow::Error) -> Self {
        tracing::warn!("running without the fast path: {error:#}");
        let cause = error.root_cause();
        Self::Failed {
            warning: format!("runs without the fast path: {error}: {cause}"),
        }
    }

    /// Returns the hooks, if there is a fast path.
    pub(super) fn hooks(&mut self) -> Option<&mut Hooks> {
        match self {
            Self::Loaded(hooks) => Some(hooks),
            Self::Disabled | Self::Failed { .. } => None,
        }
    }
}
