//! Turns IP forwarding on for the machine's interfaces, and off again when the gateway stops.
//!
//! The settings outlast a process that is killed. So those that the gateway has changed are listed
//! in a file, from which the next process learns which to restore.

use std::{
    collections::BTreeSet,
    fs,
    path::{Path, PathBuf},
    sync::Arc,
};

use rtnetlink::Handle;
use tokio::sync::Mutex;

use super::{
    host_state::HostState,
    interfaces::{TUN_DEVICE, set_forwarding},
    sysfs::{ipv4_setting, ipv6_setting, set_ipv6_setting},
};

/// The file in the state folder. Each line has a [`Setting`] and an interface's name.
const FILE: &str = "forwarding";
/// The warning for a machine on which the gateway cannot turn IPv6 forwarding on.
const IPV6_IS_OFF: &str = "IPv6 forwarding is off: set the pool's network.ipv6Forwarding, or on a \
                           host net.ipv6.conf.all.forwarding";

/// One interface's switch for forwarding.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, strum::Display, strum::EnumString)]
#[strum(serialize_all = "lowercase")]
enum Setting {
    /// The sysctl `net.ipv4.conf.<interface>.forwarding`.
    Ipv4,
    /// The sysctl `net.ipv6.conf.<interface>.force_forwarding`, which Linux 6.17 added. The
    /// machine-wide setting would stop the machine from hearing its own routers.
    Ipv6,
}

/// The settings that this gateway has turned on. Clones share one list.
#[derive(Clone)]
pub struct Forwarding {
    file: PathBuf,
    turned_on: Arc<Mutex<BTreeSet<(Setting, String)>>>,
}

impl Forwarding {
    /// Starts from the list that an earlier process has left in the state folder.
    pub fn open(folder: &Path) -> Self {
        let file = folder.join(FILE);
        let mut turned_on = BTreeSet::new();
        for line in fs::read_to_string(&file).unwrap_or_default().lines() {
            if let Some((setting, interface)) = line.split_once(' ')
                && let Ok(setting) = setting.parse()
            {
                turned_on.insert((setting, interface.to_owned()));
            }
        }
        Self {
            file,
            turned_on: Arc::new(Mutex::new(turned_on)),
        }
    }

    /// Turns forwarding on wherever it is off. Returns a warning for each place where that fails.
    ///
    /// The filter for transit traffic must be in force by then.
    pub(super) async fn turn_on(
        &self,
        netlink: &Handle,
        host: &HostState,
        uses_ipv6: bool,
    ) -> Vec<String> {
        let mut warnings = Vec::new();
        let mut is_ipv6_off = false;
        for interface in host.links().chain([TUN_DEVICE]) {
            if ipv4_setting(interface, "forwarding") == Some(0) {
                match set_forwarding(netlink, interface, true).await {
                    Ok(()) => self.record(Setting::Ipv4, interface).await,
                    Err(error) => warnings.push(format!(
                        "ip_forward is off on {interface} and cannot be turned on: {error}"
                    )),
                }
            }
            if uses_ipv6
                && !host.is_ipv6_router
                && ipv6_setting(interface, "force_forwarding") != Some(1)
            {
                match set_ipv6_setting(interface, "force_forwarding", true) {
                    Ok(()) => self.record(Setting::Ipv6, interface).await,
                    Err(_) => is_ipv6_off = true,
                }
            }
        }
        if is_ipv6_off {
            warnings.push(IPV6_IS_OFF.to_owned());
        }
        warnings
    }

    /// Whether the gateway has turned IPv6 forwarding on for any interface.
    pub(super) async fn has_turned_on_ipv6(&self) -> bool {
        let turned_on = self.turned_on.lock().await;
        turned_on
            .iter()
            .any(|(setting, _)| *setting == Setting::Ipv6)
    }

    /// Turns off what the gateway has turned on, unless the machine has become a router since.
    pub async fn restore(&self, netlink: &Handle) {
        let is_ipv4_router = ipv4_setting("all", "forwarding") == Some(1);
        let turned_on = std::mem::take(&mut *self.turned_on.lock().await);
        for (setting, interface) in turned_on {
            // The interface may have gone.
            match setting {
                Setting::Ipv4 if is_ipv4_router => {}
                Setting::Ipv4 => {
                    let _ = set_forwarding(netlink, &interface, false).await;
                }
                Setting::Ipv6 => {
                    let _ = set_ipv6_setting(&interface, "force_forwarding", false);
                }
            }
        }
        let _ = fs::remove_file(&self.file);
    }

    /// Adds a setting to the list. The journal reports a state folder that cannot be written.
    async fn record(&self, setting: Setting, interface: &str) {
        let mut turned_on = self.turned_on.lock().await;
        // A node's pods bring and take interfaces all the time.
        turned_on.retain(|(_, name)| ipv4_setting(name, "forwarding").is_some());
        turned_on.insert((setting, interface.to_owned()));
        let mut text = String::new();
        for (setting, name) in turned_on.iter() {
            text += &format!("{setting} {name}\n");
        }
        let _ = fs::write(&self.file, text);
    }
}
