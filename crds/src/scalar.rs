//! Typed scalars, each with the validation that the API server applies to it.

use std::{borrow::Borrow, fmt, net::IpAddr};

use ipnet::IpNet;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};

use crate::schema::{instead_of_text, pattern};

/// How many addresses of an IPv4 address pool are not given out: its first two and its last. A /31
/// or a /32 reserves none.
const RESERVED_IPV4_ADDRESSES: u64 = 3;

/// The length of the prefix that each IPv6 session gets.
const SESSION_IPV6_PREFIX_LEN: u32 = 64;

/// Defines a newtype that is serialized and displayed as its inner value. It has the given schema,
/// with any transform that follows it applied.
macro_rules! scalar {
    ($(#[$meta:meta])* $name:ident($inner:ty), $schema:tt $(, $transform:expr)?) => {
        $(#[$meta])*
        #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $name(pub $inner);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }

        impl JsonSchema for $name {
            fn schema_name() -> std::borrow::Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                #[allow(unused_mut, reason = "only some scalars have a transform")]
                let mut schema = json_schema!($schema);
                $($transform(&mut schema);)?
                schema
            }
        }
    };
}

scalar! {
    /// The name of an object in the same namespace, or a key in a list.
    #[derive(Default)]
    Name(String),
    {"type": "string", "maxLength": 253},
    // `\b` keeps '-' and '.' from the ends. A CEL rule costs more the longer its expression is.
    pattern(
        r"^\b[-a-z0-9.]+\b$",
        "lower-case letters, digits, '-' and '.', with a letter or digit at each end",
    )
}

scalar! {
    /// The name of one gateway: `<pool>-<ordinal>`.
    #[derive(Default)]
    GatewayName(String),
    {"type": "string", "maxLength": 63}
}

scalar! {
    /// An international mobile subscriber identity (IMSI), of 6 to 15 digits.
    Imsi(String),
    {"type": "string", "maxLength": 32, "x-kubernetes-validations": [{
        "rule": "self.matches('^[0-9]{6,15}$')",
        "message": "an IMSI is 6 to 15 digits in quotes, such as \"001010000000001\"",
    }]}
}

scalar! {
    /// A GTP-U tunnel endpoint identifier (TEID).
    #[derive(Copy, Default)]
    Teid(u32),
    {"type": "integer", "format": "int64", "minimum": 1, "maximum": u32::MAX}
}

scalar! {
    /// A tracking area code (TAC): 16 bits in EPS, 24 in 5GS.
    #[derive(Copy)]
    TrackingArea(u32),
    {"type": "integer", "format": "int32", "minimum": 0, "maximum": 0xff_ffff}
}

scalar! {
    /// A cell identity: an ECI of 28 bits in EPS, an NCI of 36 bits in 5GS.
    #[derive(Copy)]
    Cell(u64),
    {"type": "integer", "format": "int64", "minimum": 0, "maximum": (1u64 << 36) - 1}
}

scalar! {
    /// A suspended UE's resume ID, in hexadecimal: 20 bits of the suspending site's ID, and then 20
    /// bits that tell that site's UEs apart.
    ResumeId(String),
    {"type": "string", "maxLength": 32, "x-kubernetes-validations": [{
        "rule": "self.matches('^[0-9a-f]{10}$')",
        "message": "a resume ID is ten lower-case hexadecimal digits",
    }]}
}

scalar! {
    /// One host's IP address.
    #[derive(Copy)]
    Address(IpAddr),
    {"type": "string", "maxLength": 45, "x-kubernetes-validations": [{
        "rule": "isIP(self) && !ip(self).isUnspecified() && !self.matches('^(2(2[4-9]|[3-5][0-9])[.]|[fF][fF]..:)')",
        "message": "must be one host's IP address, such as 192.0.2.1 or 2001:db8::1",
    }]}
}

scalar! {
    /// An IP prefix.
    #[derive(Copy)]
    Cidr(IpNet),
    {"type": "string", "maxLength": 49, "x-kubernetes-validations": [{
        "rule": "isCIDR(self)",
        "message": "must be an IP prefix, such as 192.0.2.0/24 or 2001:db8::/48",
    }, {
        "rule": "!isCIDR(self) || cidr(self) == cidr(self).masked()",
        "message": "has host bits set: write the network's address, such as 192.0.2.0/24 for 192.0.2.7/24",
    }]}
}

scalar! {
    /// The name of a Linux network interface.
    InterfaceName(String),
    {"type": "string", "maxLength": 15},
    pattern(
        "^[A-Za-z0-9][-A-Za-z0-9_.]*$",
        "an interface's name, such as eth0: a letter or digit, then letters, digits, '-', '_' and '.'",
    )
}

scalar! {
    /// A time of day, as `HH:MM` or `HH:MM:SS`.
    TimeOfDay(String),
    {"type": "string", "maxLength": 8, "x-kubernetes-validations": [{
        "rule": "self.matches('^(([01][0-9]|2[0-3])(:[0-5][0-9]){1,2}|24:00(:00)?)$')",
        "message": "must be a time from 00:00 to 24:00 with two digits in each part, such as \"09:00\" or \"17:30:15\"",
    }, {
        "rule": "self != '24:00:00'",
        "message": "write the end of the day as \"24:00\"",
    }]}
}

scalar! {
    /// A rate in bits per second, counting whole IP packets.
    #[derive(Copy)]
    BitRate(u64),
    {"type": "integer", "format": "int64", "maximum": 4_000_000_000_000u64, "x-kubernetes-validations": [{
        "rule": "self >= 8000",
        "message": "is in bits per second, and should be greater than or equal to 8000; 20 Mbit/s is 20000000",
    }]},
    instead_of_text("a whole number of bits per second, such as 20000000 for 20 Mbit/s")
}

impl Default for Address {
    fn default() -> Self {
        Self(IpAddr::from([0; 4]))
    }
}

impl Borrow<str> for Name {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl Cidr {
    /// How many sessions the prefix has room for as an address pool.
    pub fn session_capacity(&self) -> u64 {
        let prefix_len = u32::from(self.0.prefix_len());
        match self.0 {
            IpNet::V4(_) => {
                let addresses: u64 = 1 << (32 - prefix_len);
                if prefix_len < 31 {
                    addresses - RESERVED_IPV4_ADDRESSES
                } else {
                    addresses
                }
            }
            IpNet::V6(_) => 2u64.saturating_pow(SESSION_IPV6_PREFIX_LEN.saturating_sub(prefix_len)),
        }
    }
}

impl GatewayName {
    /// The name of the gateway that has the given ordinal in a pool.
    pub fn new(pool: &Name, ordinal: u32) -> Self {
        Self(format!("{pool}-{ordinal}"))
    }

    /// The gateway's ordinal in its pool, or `None` if the name does not end in one.
    pub fn ordinal(&self) -> Option<usize> {
        let (_, ordinal) = self.0.rsplit_once('-')?;
        ordinal.parse().ok()
    }

    /// The name of the gateway's pool, which is empty if the gateway's name has no hyphen.
    pub fn pool(&self) -> &str {
        self.0.rsplit_once('-').map_or("", |(pool, _)| pool)
    }
}
