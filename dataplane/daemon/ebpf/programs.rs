//! Attaches, replaces and detaches single programs at tc and XDP hooks.
//!
//! A tc filter is identified by its interface, direction, priority and handle. Any process can
//! therefore replace or remove a filter that another has left, as long as these numbers stay the
//! same in every release.

use std::{
    os::fd::{AsFd, AsRawFd, RawFd},
    pin::pin,
};

use anyhow::{Context, Result};
use aya::{
    Ebpf,
    programs::{
        Link, Program, SchedClassifier, TcAttachType, Xdp,
        tc::{NlOptions, SchedClassifierLink, TcAttachOptions, TcHandle, qdisc_add_clsact},
    },
};
use nix::net::if_::if_nametoindex;
use rtnetlink::{
    Handle, LinkUnspec,
    packet_route::{
        link::{LinkAttribute, LinkXdp},
        tc::{TcAttribute, TcFilterBpfOption, TcOption},
    },
};
use tokio_stream::StreamExt;

use crate::kernel::{interfaces::TUN_DEVICE, segmentation_veth};

/// The XDP program for packets that arrive on a port.
const XDP_PROGRAM: &str = "baton_xdp";
/// The tc program for packets that arrive on a port. Behind XDP, it takes what that hands on.
const PORT_PROGRAM: &str = "baton_port";
/// The tc program that encapsulates the downlink that comes out of the segmentation veth.
const VETH_PROGRAM: &str = "baton_door";
/// The tc program that diverts what the kernel has routed to a UE into the segmentation veth.
const ROUTED_PROGRAM: &str = "baton_routed";
/// The tc program that tells the next process what this one's counters hold. It also lets
/// the self-tests' frames in.
const COUNTER_HANDOFF_PROGRAM: &str = "baton_heir";

/// The priority of all of the gateway's tc filters.
const FILTER_PRIORITY: u16 = 2152;
/// The handle of a filter that has no XDP program of the gateway's in front of it.
const HANDLE_ALONE: TcHandle = TcHandle::new(0, 1);
/// The handle of a filter that has one. It tells whoever cleans up to remove that program too.
const HANDLE_BEHIND_XDP: TcHandle = TcHandle::new(0, 2);

/// The flag that refuses to replace an XDP program, from `linux/if_link.h`.
const XDP_FLAGS_UPDATE_IF_NOEXIST: u32 = 1;
/// The flag that asks for XDP in the driver, from `linux/if_link.h`.
const XDP_FLAGS_DRV_MODE: u32 = 4;
/// The file descriptor that stands for no XDP program.
const NO_PROGRAM: RawFd = -1;

/// One of the gateway's tc filters: a program, and the place where it is attached.
#[derive(Clone, Copy)]
pub struct Filter<'a> {
    program: &'static str,
    interface: &'a str,
    direction: TcAttachType,
    handle: TcHandle,
}

impl<'a> Filter<'a> {
    /// The filter behind the segmentation veth.
    pub const VETH: Self = Self {
        program: VETH_PROGRAM,
        interface: segmentation_veth::BACK,
        direction: TcAttachType::Ingress,
        handle: HANDLE_ALONE,
    };
    /// The filter on what the kernel routes into the TUN device.
    pub const ROUTED: Self = Self {
        program: ROUTED_PROGRAM,
        interface: TUN_DEVICE,
        direction: TcAttachType::Egress,
        handle: HANDLE_ALONE,
    };
    /// The filter on what a process writes to the TUN device, which answers requests for counters.
    pub const COUNTER_HANDOFF: Self = Self {
        program: COUNTER_HANDOFF_PROGRAM,
        interface: TUN_DEVICE,
        direction: TcAttachType::Ingress,
        handle: HANDLE_ALONE,
    };

    /// The filter on a port that has no XDP program of the gateway's.
    pub fn port(interface: &'a str) -> Self {
        Self {
            program: PORT_PROGRAM,
            interface,
            direction: TcAttachType::Ingress,
            handle: HANDLE_ALONE,
        }
    }

    /// The filter on a port that also has the gateway's XDP program.
    pub fn port_behind_xdp(interface: &'a str) -> Self {
        Self {
            handle: HANDLE_BEHIND_XDP,
            ..Self::port(interface)
        }
    }

    /// Removes the filter, whichever process attached it. Fails if it is not there.
    pub fn detach(self) -> Result<()> {
        Ok(self.existing_link()?.detach()?)
    }

    /// The IDs of the programs of all tc filters at this filter's interface and direction.
    async fn programs_in_place(self, netlink: &Handle) -> Result<Vec<u32>> {
        let index = if_nametoindex(self.interface)?.try_into()?;
        let request = netlink.traffic_filter(index).get();
        let request = match self.direction {
            TcAttachType::Egress => request.egress(),
            _ => request.ingress(),
        };
        let mut filters = pin!(request.execute());
        let mut ids = Vec::new();
        while let Some(filter) = filters.next().await {
            for attribute in filter?.attributes {
                let TcAttribute::Options(options) = attribute else {
                    continue;
                };
                for option in options {
                    if let TcOption::Bpf(TcFilterBpfOption::ProgId(id)) = option {
                        ids.push(id);
                    }
                }
            }
        }
        Ok(ids)
    }

    /// Describes the filter to aya, without checking that it is there.
    fn existing_link(self) -> Result<SchedClassifierLink> {
        Ok(SchedClassifierLink::attached(
            self.interface,
            self.direction,
            FILTER_PRIORITY,
            self.handle,
            None,
        )?)
    }
}

/// This process's programs.
pub struct Programs {
    ebpf: Ebpf,
}

impl Programs {
    /// Loads the programs into the kernel, but for the XDP one, which waits until a port needs it.
    pub fn load(mut ebpf: Ebpf) -> Result<Self> {
        for name in [
            PORT_PROGRAM,
            VETH_PROGRAM,
            ROUTED_PROGRAM,
            COUNTER_HANDOFF_PROGRAM,
        ] {
            let program = classifier(&mut ebpf, name)?;
            program.load().context("the kernel refuses the programs")?;
        }
        Ok(Self { ebpf })
    }

    /// Adds a filter. Fails if it is there already.
    pub fn attach(&mut self, filter: Filter) -> Result<()> {
        // The qdisc may exist. If it is missing after this, the next step says so.
        let _ = qdisc_add_clsact(filter.interface);
        let options = TcAttachOptions::Netlink(NlOptions {
            priority: FILTER_PRIORITY,
            handle: filter.handle,
            classid: None,
        });
        let program = classifier(&mut self.ebpf, filter.program)?;
        let link_id = program
            .attach_with_options(filter.interface, filter.direction, options)
            .with_context(|| format!("attaching to {}", filter.interface))?;
        // aya would detach the filter when the link is dropped. `Filter::detach` needs no link.
        std::mem::forget(program.take_link(link_id)?);
        Ok(())
    }

    /// Swaps this process's program into an existing filter in one step. Fails if there is none.
    pub fn replace(&mut self, filter: Filter) -> Result<()> {
        let existing = filter.existing_link()?;
        let program = classifier(&mut self.ebpf, filter.program)?;
        let link_id = program.attach_to_link(existing)?;
        std::mem::forget(program.take_link(link_id)?);
        Ok(())
    }

    /// Gives a filter this process's program, whether the filter exists or not.
    pub fn replace_or_attach(&mut self, filter: Filter) -> Result<()> {
        self.replace(filter).or_else(|_| self.attach(filter))
    }

    /// Puts a filter back if someone has removed it, or has given it another program.
    pub async fn mend(&mut self, netlink: &Handle, filter: Filter<'_>) -> Result<()> {
        let id = self.id_of(filter.program)?;
        if filter.programs_in_place(netlink).await?.contains(&id) {
            return Ok(());
        }
        let interface = filter.interface;
        tracing::warn!(
            interface,
            "{} has been detached; restoring it",
            filter.program
        );
        self.replace_or_attach(filter)
    }

    /// Loads the XDP program unless it is loaded, and returns its file descriptor.
    pub fn load_xdp(&mut self) -> Result<RawFd> {
        let program = find_program(&mut self.ebpf, XDP_PROGRAM)?;
        let program: &mut Xdp = program.try_into()?;
        if program.fd().is_err() {
            program.load()?;
        }
        Ok(program.fd()?.as_fd().as_raw_fd())
    }

    /// Whether an interface has this process's XDP program.
    pub async fn has_xdp(&mut self, netlink: &Handle, interface_index: u32) -> Result<bool> {
        let ours = LinkXdp::ProgId(self.id_of(XDP_PROGRAM)?);
        let mut links = pin!(netlink.link().get().match_index(interface_index).execute());
        let link = links.next().await.context("no such interface")??;
        let mut attributes = link.attributes.iter();
        Ok(attributes.any(|it| matches!(it, LinkAttribute::Xdp(xdp) if xdp.contains(&ours))))
    }

    /// The kernel's ID of a program that is loaded.
    fn id_of(&mut self, name: &str) -> Result<u32> {
        Ok(find_program(&mut self.ebpf, name)?.info()?.id())
    }
}

/// Attaches an XDP program to an interface. Fails if the interface has one.
pub async fn attach_xdp(netlink: &Handle, interface_index: u32, program: RawFd) -> Result<()> {
    let flags = XDP_FLAGS_DRV_MODE | XDP_FLAGS_UPDATE_IF_NOEXIST;
    set_xdp(netlink, interface_index, program, flags).await
}

/// Attaches an XDP program to an interface, in place of any that it has.
pub async fn replace_xdp(netlink: &Handle, interface_index: u32, program: RawFd) -> Result<()> {
    set_xdp(netlink, interface_index, program, XDP_FLAGS_DRV_MODE).await
}

/// Removes an interface's XDP program.
pub async fn detach_xdp(netlink: &Handle, interface_index: u32) -> Result<()> {
    replace_xdp(netlink, interface_index, NO_PROGRAM).await
}

/// Sends the netlink request that sets an interface's XDP program.
async fn set_xdp(netlink: &Handle, interface_index: u32, program: RawFd, flags: u32) -> Result<()> {
    let xdp = LinkAttribute::Xdp(vec![LinkXdp::Fd(program), LinkXdp::Flags(flags)]);
    let link = LinkUnspec::new_with_index(interface_index).append_extra_attribute(xdp);
    Ok(netlink.link().set(link.build()).execute().await?)
}

/// Finds a tc program by name.
fn classifier<'a>(ebpf: &'a mut Ebpf, name: &str) -> Result<&'a mut SchedClassifier> {
    Ok(find_program(ebpf, name)?.try_into()?)
}

/// Finds a program of any kind by name.
fn find_program<'a>(ebpf: &'a mut Ebpf, name: &str) -> Result<&'a mut Program> {
    ebpf.program_mut(name).context("no program")
}
