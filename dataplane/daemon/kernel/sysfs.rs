//! Reads the kernel's settings and statistics from `/proc` and `/sys`.

use std::fs;

/// Reads a file that holds one number.
fn read_number(path: &str) -> Option<u64> {
    let text = fs::read_to_string(path).ok()?;
    text.trim().parse().ok()
}

/// Reads one of an interface's numeric attributes, such as `mtu`.
pub fn interface_attribute(interface: &str, attribute: &str) -> Option<u64> {
    read_number(&format!("/sys/class/net/{interface}/{attribute}"))
}

/// Reads the sysctl `net.ipv4.conf.<interface>.<setting>`.
pub fn ipv4_setting(interface: &str, setting: &str) -> Option<u64> {
    read_number(&format!("/proc/sys/net/ipv4/conf/{interface}/{setting}"))
}

/// Reads the sysctl `net.ipv6.conf.<interface>.<setting>`.
pub fn ipv6_setting(interface: &str, setting: &str) -> Option<u64> {
    read_number(&format!("/proc/sys/net/ipv6/conf/{interface}/{setting}"))
}

/// Turns the sysctl `net.ipv6.conf.<interface>.<setting>` on or off.
pub fn set_ipv6_setting(interface: &str, setting: &str, is_on: bool) -> std::io::Result<()> {
    let path = format!("/proc/sys/net/ipv6/conf/{interface}/{setting}");
    fs::write(path, u8::from(is_on).to_string())
}
