//! Former names of public items, kept so that code which uses them still compiles.

use crate::scalar::Cidr;

impl Cidr {
    /// How many sessions the prefix has room for as an address pool.
    #[deprecated(note = "use `session_capacity`")]
    pub fn leases(&self) -> u64 {
        self.session_capacity()
    }
}
