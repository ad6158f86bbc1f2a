//! The soak's lab, and the base stations and UEs in it.

use std::net::Ipv4Addr;

use anyhow::Result;
use baton_crds::{Path, UserEquipment};
use serde_json::{Value, json};

use crate::{
    apiserver::Instance,
    lab::{Lab, Options},
};

/// The lab's gateways. The office's is the last.
pub const GATEWAYS: [&str; 5] = ["east-0", "east-1", "west-0", "west-1", "office-0"];

/// The two base stations, which have the addresses of the host `spare`.
pub const STATIONS: [Station; 2] = [
    Station {
        name: "soak-east",
        address: Ipv4Addr::new(198, 18, 0, 98),
        tracking_area: 1,
        local_networks: &["hq"],
    },
    Station {
        name: "soak-west",
        address: Ipv4Addr::new(198, 18, 0, 99),
        tracking_area: 2,
        local_networks: &[],
    },
];

/// The operator's timers, which are short so that much can happen in a short soak.
const OPERATOR_FLAGS: &[&str] = &[
    "--grace=1s",
    "--rest=1s",
    "--failover-after=1s",
    "--usage-period=2s",
];

/// A base station that the soak plays.
#[derive(Clone, Copy)]
pub struct Station {
    pub name: &'static str,
    pub address: Ipv4Addr,
    tracking_area: u32,
    local_networks: &'static [&'static str],
}

impl Station {
    /// The station's BaseStation object, as JSON.
    pub fn manifest(&self) -> String {
        let object = json!({
            "apiVersion": "baton.dev/v1alpha1",
            "kind": "BaseStation",
            "metadata": {"name": self.name},
            "spec": {
                "address": self.address,
                "trackingArea": self.tracking_area,
                "localNetworks": self.local_networks,
            },
        });
        object.to_string()
    }

    /// The attachment of a UE that is connected at this station, with this downlink TEID.
    pub fn attachment(&self, teid: u32) -> Value {
        json!({
            "state": "Connected",
            "baseStation": self.name,
            "tunnels": [{"session": "internet", "baseStation": self.name, "teid": teid}],
        })
    }
}

/// Starts the campus with a standby operator, no NAT and two gateways a side, and creates the UEs.
///
/// The UEs have the TEIDs from 1 to `ues`.
pub fn start_lab(ues: u32) -> Result<Lab> {
    let options = Options {
        standby: true,
        operator_flags: OPERATOR_FLAGS,
        ..Options::STANDARD
    };
    let mut lab = Lab::start(Instance::temporary("soak"), options)?;
    lab.open_campus()?;
    lab.apiserver.kubectl("delete ue --all")?;
    lab.stop_simulator()?;

    let without_nat = json!({"spec": {"egress": {"nat": false}}});
    lab.patch("datanetwork/internet", without_nat)?;
    for pool in ["gatewaypool/east", "gatewaypool/west"] {
        lab.patch(pool, json!({"spec": {"replicas": 2, "drainSeconds": 1}}))?;
    }
    let stations: String = STATIONS.iter().map(Station::manifest).collect();
    lab.apply(&stations)?;
    lab.pools_ready()?;

    let mut manifests = String::new();
    for number in 0..ues {
        let station = STATIONS[number as usize % STATIONS.len()];
        manifests += &ue_object(number, station.attachment(number + 1)).to_string();
    }
    lab.apiserver.kubectl_with("create -f -", &manifests)?;
    Ok(lab)
}

/// The name of the UE with this number.
pub fn ue_name(number: u32) -> String {
    format!("ue-{number}")
}

/// The UserEquipment with this number. Every fifth is in the team that may reach the office.
pub fn ue_object(number: u32, attachment: Value) -> Value {
    let team = if number.is_multiple_of(5) {
        "engineering"
    } else {
        "sales"
    };
    json!({
        "apiVersion": "baton.dev/v1alpha1",
        "kind": "UserEquipment",
        "metadata": {"name": ue_name(number), "labels": {"team": team}},
        "spec": {
            "imsi": format!("00101{number:010}"),
            "sessions": [{"name": "internet", "dataNetwork": "internet"}],
            "attachment": attachment,
        },
    })
}

/// The serving path of every session of these UEs.
pub fn serving_paths(ues: Vec<UserEquipment>) -> Vec<Path> {
    ues.into_iter()
        .filter_map(|ue| ue.status)
        .flat_map(|status| status.sessions)
        .map(|session| session.serving)
        .collect()
}
