//! Attaching the programs. They are attached through netlink, which needs no BPF file system.

use std::{
    net::IpAddr,
    os::fd::{AsFd, AsRawFd, RawFd},
};

use anyhow::{Context, Result};
use aya::{
    Ebpf,
    programs::{
        Link, SchedClassifier, TcAttachType, Xdp,
        tc::{NlOptions, SchedClassifierLink, TcAttachOptions, TcHandle, qdisc_add_clsact},
    },
};
use baton_gateway::pipeline::Config;
use baton_proto::Engine;
use rtnetlink::{
    Handle, LinkUnspec,
    packet_route::link::{LinkAttribute, LinkXdp},
};

use super::{
    Mode, door,
    ports::{self, Port},
    state::State,
};
use crate::kernel::{DEVICE, Survey};

const PRIORITY: u16 = 2152;
/// A filter's handle tells whoever cleans up whether the XDP program beside it is the gateway's too.
const ALONE: TcHandle = TcHandle::new(0, 1);
const BESIDE_XDP: TcHandle = TcHandle::new(0, 2);
const XDP_UNLESS_TAKEN: u32 = 1;
const XDP_IN_DRIVER: u32 = 4;

pub struct Hooks {
    programs: Ebpf,
    mode: Mode,
    /// In sessions.
    room: u32,
    local: IpAddr,
    state: &'static State,
    netlink: Handle,
    attached: Vec<Attached>,
    has_ipsec: bool,
    has_xdp_loaded: bool,
}

struct Attached {
    port: Port,
    engine: Engine,
    /// Why it has less than was asked for.
    shortfall: Option<String>,
}

impl Hooks {
    pub(super) fn load(
        programs: Ebpf,
        mode: Mode,
        room: u32,
        local: IpAddr,
        state: &'static State,
        netlink: Handle,
    ) -> Result<Self> {
        let mut hooks = Self {
            programs,
            mode,
            room,
            local,
            state,
            netlink,
            attached: Vec::new(),
            has_ipsec: false,
            has_xdp_loaded: false,
        };
        for name in ["baton_port", "baton_door", "baton_routed", "baton_heir"] {
            hooks
                .classifier(name)?
                .load()
                .context("the kernel refuses the programs")?;
        }
        Ok(hooks)
    }

    /// Puts the programs in the places of any that an earlier process has left, with no gap.
    pub async fn take_over(
        &mut self,
        secret: Option<u64>,
        config: &Config,
        survey: &Survey,
    ) -> Result<()> {
        secret
            .into_iter()
            .for_each(|secret| self.state.inherit(secret));
        self.has_ipsec = ports::has_ipsec();
        for (program, interface, side) in [
            ("baton_door", door::BACK, TcAttachType::Ingress),
            ("baton_routed", DEVICE, TcAttachType::Egress),
        ] {
            self.replace_tc(program, interface, side, ALONE)
                .or_else(|_| self.attach_tc(program, interface, side, ALONE))?;
        }
        self.follow(config, survey).await;
        detach_ports(&self.netlink, |index| {
            self.attached.iter().all(|known| known.port.index != index)
        })
        .await
    }

    /// Lets the next process ask what these programs have counted.
    pub fn admit_heir(&mut self) -> Result<()> {
        self.attach_tc("baton_heir", DEVICE, TcAttachType::Ingress, ALONE)
    }

    /// Keeps the programs on the interfaces that should have them.
    pub async fn follow(&mut self, config: &Config, survey: &Survey) {
        let wanted = if self.has_ipsec {
            Vec::new()
        } else {
            ports::choose(self.mode, self.local, config, survey)
        };
        for Attached { port, .. } in Vec::from_iter(
            self.attached
                .extract_if(.., |known| !wanted.contains(&known.port)),
        ) {
            self.state.remove_port(&port);
            detach(&self.netlink, &port.name, port.index).await;
        }
        for port in wanted {
            if self.attached.iter().all(|known| known.port != port) {
                let attached = self.attach(port).await;
                tracing::info!(interface = attached.port.name, engine = ?attached.engine, "attached");
                self.attached.push(attached);
            }
        }
    }

    /// Returns whether to call [`Self::follow`] again.
    pub async fn look_around(&mut self) -> Result<bool> {
        ports::refresh_neighbours(&self.netlink, |index| {
            self.attached.iter().any(|known| known.port.index == index)
        })
        .await?;
        Ok(std::mem::replace(&mut self.has_ipsec, ports::has_ipsec()) != self.has_ipsec)
    }

    /// The best that carries tunnels, and what keeps traffic from the fast path.
    pub fn report(&self, sessions: i64) -> (Engine, Vec<String>) {
        let engine = self
            .attached
            .iter()
            .filter(|known| known.port.carries_tunnels)
            .map(|known| known.engine)
            .max();
        let cause = match engine {
            _ if self.state.is_halted() => "its maps could not be updated; restart the gateway",
            _ if self.has_ipsec => "this machine has IPsec policies, which it would bypass",
            Some(engine) => {
                let full = (sessions > self.room.into()).then(|| {
                    format!(
                        "the fast path has room for {} sessions (--fast-path-sessions)",
                        self.room
                    )
                });
                return (
                    engine,
                    self.attached
                        .iter()
                        .filter_map(|known| known.shortfall.clone())
                        .chain(full)
                        .collect(),
                );
            }
            None => "no Ethernet interface carries its tunnels",
        };
        (
            Engine::UserSpace,
            vec![format!("runs without the fast path: {cause}")],
        )
    }

    async fn attach(&mut self, port: Port) -> Attached {
        if self.inherit(&port).await.is_ok() {
            let engine = if port.wants_xdp {
                Engine::Xdp
            } else {
                Engine::Tc
            };
            return Attached {
                port,
                engine,
                shortfall: None,
            };
        }
        self.state.remove_port(&port);
        detach(&self.netlink, &port.name, port.index).await;
        let mut shortfall = None;
        if port.wants_xdp {
            let Err(error) = self.attach_xdp(&port).await else {
                return Attached {
                    port,
                    engine: Engine::Xdp,
                    shortfall,
                };
            };
            shortfall = Some(format!("{} has no XDP: {error:#}", port.name));
            // Whatever XDP program is there is someone else's.
            let _ = detach_tc(&port.name, BESIDE_XDP);
        }
        match self.attach_tc("baton_port", &port.name, TcAttachType::Ingress, ALONE) {
            Ok(()) => {
                self.state.set_port(&port, false);
                Attached {
                    port,
                    engine: Engine::Tc,
                    shortfall,
                }
            }
            Err(error) => {
                let shortfall = Some(format!("{} has no fast path: {error:#}", port.name));
                Attached {
                    port,
                    engine: Engine::UserSpace,
                    shortfall,
                }
            }
        }
    }

    /// Fails unless an earlier process has left the same kind of programs there.
    async fn inherit(&mut self, port: &Port) -> Result<()> {
        let xdp = port.wants_xdp.then(|| self.xdp()).transpose()?;
        self.state.set_port(port, port.wants_xdp);
        self.replace_tc(
            "baton_port",
            &port.name,
            TcAttachType::Ingress,
            if port.wants_xdp { BESIDE_XDP } else { ALONE },
        )?;
        match xdp {
            Some(program) => set_xdp(&self.netlink, port.index, program, 0).await,
            None => Ok(()),
        }
    }

    async fn attach_xdp(&mut self, port: &Port) -> Result<()> {
        self.attach_tc("baton_port", &port.name, TcAttachType::Ingress, BESIDE_XDP)?;
        let program = self.xdp()?;
        set_xdp(&self.netlink, port.index, program, XDP_UNLESS_TAKEN).await?;
        self.state.set_port(port, true);
        Ok(())
    }

    fn xdp(&mut self) -> Result<RawFd> {
        let program: &mut Xdp = self
            .programs
            .program_mut("baton_xdp")
            .context("no program")?
            .try_into()?;
        if !self.has_xdp_loaded {
            program.load()?;
            self.has_xdp_loaded = true;
        }
        Ok(program.fd()?.as_fd().as_raw_fd())
    }

    fn replace_tc(
        &mut self,
        program: &str,
        interface: &str,
        side: TcAttachType,
        handle: TcHandle,
    ) -> Result<()> {
        let (old, program) = (
            SchedClassifierLink::attached(interface, side, PRIORITY, handle, None)?,
            self.classifier(program)?,
        );
        let link = program.attach_to_link(old)?;
        std::mem::forget(program.take_link(link)?);
        Ok(())
    }

    fn attach_tc(
        &mut self,
        program: &str,
        interface: &str,
        side: TcAttachType,
        handle: TcHandle,
    ) -> Result<()> {
        // If it is missing after this, the next step says so.
        let _ = qdisc_add_clsact(interface);
        let options = TcAttachOptions::Netlink(NlOptions {
            priority: PRIORITY,
            handle,
            classid: None,
        });
        let program = self.classifier(program)?;
        let link = program
            .attach_with_options(interface, side, options)
            .with_context(|| format!("attaching to {interface}"))?;
        // It is detached by name, which also works for one that an earlier process left.
        std::mem::forget(program.take_link(link)?);
        Ok(())
    }

    fn classifier(&mut self, name: &str) -> Result<&mut SchedClassifier> {
        Ok(self
            .programs
            .program_mut(name)
            .context("no program")?
            .try_into()?)
    }
}

/// Removes the programs and the door, whichever process put them there.
pub async fn remove(netlink: &Handle) -> Result<()> {
    remove_heir();
    stand_down(netlink).await
}

/// Removes all that carries traffic. What it has counted can still be asked for.
pub async fn stand_down(netlink: &Handle) -> Result<()> {
    detach_ports(netlink, |_| true).await?;
    let _ = SchedClassifierLink::attached(DEVICE, TcAttachType::Egress, PRIORITY, ALONE, None)
        .map(Link::detach);
    door::remove(netlink).await
}

pub fn remove_heir() {
    let _ = detach_tc(DEVICE, ALONE);
}

async fn detach_ports(netlink: &Handle, is_unwanted: impl Fn(u32) -> bool) -> Result<()> {
    let interfaces = Vec::from_iter(
        nix::net::if_::if_nameindex()?
            .iter()
            .map(|i| (i.name().to_string_lossy().into_owned(), i.index())),
    );
    for (name, index) in interfaces
        .into_iter()
        .filter(|(name, index)| ![DEVICE, door::BACK].contains(&&**name) && is_unwanted(*index))
    {
        detach(netlink, &name, index).await;
    }
    Ok(())
}

async fn detach(netlink: &Handle, name: &str, index: u32) {
    // There may be nothing to detach.
    let _ = detach_tc(name, ALONE);
    if detach_tc(name, BESIDE_XDP).is_ok() {
        let _ = set_xdp(netlink, index, -1, 0).await;
    }
}

fn detach_tc(interface: &str, handle: TcHandle) -> Result<()> {
    Ok(
        SchedClassifierLink::attached(interface, TcAttachType::Ingress, PRIORITY, handle, None)?
            .detach()?,
    )
}

async fn set_xdp(netlink: &Handle, index: u32, program: RawFd, flags: u32) -> Result<()> {
    let xdp = LinkAttribute::Xdp(vec![
        LinkXdp::Fd(program),
        LinkXdp::Flags(flags | XDP_IN_DRIVER),
    ]);
    Ok(netlink
        .link()
        .set(
            LinkUnspec::new_with_index(index)
                .append_extra_attribute(xdp)
                .build(),
        )
        .execute()
        .await?)
}
