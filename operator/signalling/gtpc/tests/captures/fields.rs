//! The fields of tshark that are compared, and how the codec reads each of them.

use baton_gtpc::{
    Allocation, Ambr, Apn, Bearer, BearerId, Cause, Element, Fteid, Imsi, Location, Message,
    Options, RatType, Value,
};

/// One of tshark's fields.
pub struct Field {
    pub name: &'static str,
    /// Reads the field's values with the codec, and writes each as tshark does.
    pub read: fn(&Message) -> Vec<String>,
}

/// Every field that is compared.
pub const FIELDS: [Field; 19] = [
    Field {
        name: "gtpv2.message_type",
        read: |message| vec![message.header.kind.0.to_string()],
    },
    Field {
        name: "gtpv2.teid",
        read: header_teid,
    },
    Field {
        name: "gtpv2.seq",
        read: |message| vec![format!("{:#08x}", message.header.sequence)],
    },
    Field {
        name: "gtpv2.ie_type",
        read: |message| element_headers(message, |element| element.kind),
    },
    Field {
        name: "gtpv2.instance",
        read: |message| element_headers(message, |element| element.instance),
    },
    Field {
        name: "e212.imsi",
        read: |message| values(message, |Imsi(digits)| Some(digits)),
    },
    Field {
        name: "gtpv2.cause",
        read: |message| values(message, |Cause(cause)| Some(cause)),
    },
    Field {
        name: "gtpv2.apn",
        read: |message| values(message, |Apn(name)| Some(name)),
    },
    Field {
        name: "gtpv2.ebi",
        read: |message| values(message, |BearerId(id)| Some(id)),
    },
    Field {
        name: "gtpv2.rat_type",
        read: |message| values(message, |RatType(rat)| Some(rat)),
    },
    Field {
        name: "gtpv2.ambr_up",
        read: |message| values(message, |ambr: Ambr| Some(ambr.uplink)),
    },
    Field {
        name: "gtpv2.tai_tac",
        read: |message| values(message, tracking_area_code),
    },
    Field {
        name: "gtpv2.ecgi_eci",
        read: |message| values(message, cell_identity),
    },
    Field {
        name: "gtpv2.f_teid_interface_type",
        read: |message| values(message, |fteid: Fteid| Some(fteid.interface.0)),
    },
    Field {
        name: "gtpv2.f_teid_gre_key",
        read: |message| values(message, |fteid: Fteid| Some(format_teid(fteid.teid))),
    },
    Field {
        name: "gtpv2.f_teid_ipv4",
        read: |message| values(message, |fteid: Fteid| fteid.ipv4),
    },
    Field {
        name: "gtpv2.f_teid_ipv6",
        read: |message| values(message, |fteid: Fteid| fteid.ipv6),
    },
    Field {
        name: "gtpv2.pdn_addr_and_prefix.ipv4",
        read: |message| values(message, |allocation: Allocation| allocation.ipv4),
    },
    Field {
        name: "gsm_a.gm.sm.pco_pid",
        read: container_ids,
    },
];

/// The elements of a message, and those inside its bearer contexts of every instance.
fn all_elements(message: &Message) -> Vec<Element> {
    let mut elements = message.elements.0.clone();
    for instance in 0..16 {
        for bearer in message.elements.all(instance) {
            let Bearer(inside) = bearer.expect("a bearer context decodes");
            elements.extend(inside.0);
        }
    }
    elements
}

/// One number from the header of each element.
fn element_headers(message: &Message, number: fn(&Element) -> u8) -> Vec<String> {
    let elements = all_elements(message);
    elements
        .iter()
        .map(|element| number(element).to_string())
        .collect()
}

/// One part of each element of type `T`, where the element has that part.
fn values<T: Value, Part: ToString>(message: &Message, part: fn(T) -> Option<Part>) -> Vec<String> {
    let mut values = Vec::new();
    for element in all_elements(message) {
        if element.kind != T::KIND {
            continue;
        }
        let value = T::decode(&element.value).expect("the element decodes");
        if let Some(part) = part(value) {
            values.push(part.to_string());
        }
    }
    values
}

fn header_teid(message: &Message) -> Vec<String> {
    match message.header.teid {
        Some(teid) => vec![format_teid(teid)],
        None => Vec::new(),
    }
}

fn format_teid(teid: u32) -> String {
    format!("{teid:#010x}")
}

fn tracking_area_code(location: Location) -> Option<String> {
    let (_plmn, code) = location.tracking_area?;
    Some(format!("{code:#06x}"))
}

fn cell_identity(location: Location) -> Option<u32> {
    let (_plmn, cell) = location.cell?;
    Some(cell)
}

/// The IDs of the containers in a message's protocol configuration options.
fn container_ids(message: &Message) -> Vec<String> {
    let Options(containers) = message.elements.get(0).unwrap_or_default();
    containers
        .iter()
        .map(|(id, _)| format!("{id:#06x}"))
        .collect()
}
