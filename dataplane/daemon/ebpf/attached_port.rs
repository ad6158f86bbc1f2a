//! Keeps one port on the best engine that its packets really reach.
//!
//! Another owner's tc or tcx program can come before the gateway's, and end the chain. The tc
//! program then sees nothing, and whatever the XDP program hands to it is lost. The gateway does
//! not push in front, since that program may be a firewall. It stands aside instead.

use std::time::Duration;

use baton_proto::Engine;

use super::{injector::Injector, ports::Port};
use crate::kernel::interfaces::has_carrier;

/// How long a test may take before the port loses an engine.
const DEMOTION_TIMEOUT: Duration = Duration::from_millis(100);
/// How long a test may take before the port gets an engine back. Updates wait meanwhile.
const RECOVERY_TIMEOUT: Duration = Duration::from_millis(1);

/// A port, and what came of attaching the programs to it.
pub(super) struct AttachedPort {
    /// The way into the port, which also says whether its XDP program is in use.
    pub injector: Injector,
    /// The best engine that is attached.
    pub attached: Engine,
    /// The engine that carries the port's packets.
    pub engine: Engine,
    /// Why the port has a slower engine attached than was asked for.
    attach_warning: Option<String>,
    /// Why the last test could not be made.
    test_warning: Option<String>,
}

impl AttachedPort {
    pub fn new(injector: Injector, attached: Engine, attach_warning: Option<String>) -> Self {
        Self {
            injector,
            attached,
            engine: attached,
            attach_warning,
            test_warning: None,
        }
    }

    pub fn port(&self) -> &Port {
        &self.injector.port
    }

    /// Why the port has a slower engine than was asked for, or cannot be tested.
    pub fn warning(&self) -> Option<String> {
        if self.engine == self.attached {
            return self.test_warning.clone().or(self.attach_warning.clone());
        }
        let name = &self.port().name;
        Some(match self.engine {
            Engine::UserSpace => format!(
                "{name} has no fast path: another tc or tcx program takes its packets first"
            ),
            Engine::Tc | Engine::Xdp => format!(
                "{name} has no XDP: another tc or tcx program takes the frames that XDP hands on"
            ),
        })
    }

    /// Tests the port, and moves it to the best engine that passes.
    pub async fn check_engine(&mut self) {
        // An interface that is down takes no frame, whichever programs it has.
        if self.attached == Engine::UserSpace || !has_carrier(&self.port().name) {
            return;
        }
        let before = self.engine;
        if self.engine == Engine::UserSpace && self.passes_test(Engine::Tc, RECOVERY_TIMEOUT).await
        {
            self.set_engine(Engine::Tc);
        }
        if self.engine == Engine::Tc
            && self.attached == Engine::Xdp
            && self.passes_test(Engine::Xdp, RECOVERY_TIMEOUT).await
        {
            self.set_engine(Engine::Xdp);
        }
        if self.engine == Engine::Xdp && !self.passes_test(Engine::Xdp, DEMOTION_TIMEOUT).await {
            self.set_engine(Engine::Tc);
        }
        if self.engine == Engine::Tc && !self.passes_test(Engine::Tc, DEMOTION_TIMEOUT).await {
            self.set_engine(Engine::UserSpace);
        }
        if self.engine != before {
            let interface = &self.port().name;
            tracing::warn!(interface, engine = ?self.engine, "has changed its engine");
        }
    }

    /// Whether an engine's frames get through. A frame that cannot be sent changes no engine.
    async fn passes_test(&mut self, engine: Engine, timeout: Duration) -> bool {
        let injector = Injector {
            via_xdp: engine == Engine::Xdp,
            ..self.injector.clone()
        };
        match injector.reaches_tc(timeout).await {
            Ok(has_passed) => {
                self.test_warning = None;
                has_passed
            }
            Err(error) => {
                let name = &self.port().name;
                self.test_warning = Some(format!("cannot test the fast path on {name}: {error:#}"));
                engine == self.engine
            }
        }
    }

    /// Tells the programs whether to use XDP. The tc program can stay, since it sees nothing.
    fn set_engine(&mut self, engine: Engine) {
        self.engine = engine;
        let injector = &mut self.injector;
        injector.via_xdp = engine == Engine::Xdp;
        injector.state.set_port(&injector.port, injector.via_xdp);
    }
}
