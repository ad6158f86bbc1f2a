//! The soak's background load: UEs that move, sleep, leave and return, and downlink for them.

use std::{
    net::{Ipv4Addr, UdpSocket},
    time::Duration,
};

use baton_simulator::mobility::Mobility;
use rand::{RngExt, rngs::StdRng};
use serde_json::{Value, json};

use super::scenario::{STATIONS, ue_name, ue_object};
use crate::traffic::DISCARD_PORT;

/// The pause after each change to a UE.
const CHANGE_PERIOD: Duration = Duration::from_millis(40);
/// The number of downlink packets that are sent after each change.
const PACKETS_PER_CHANGE: usize = 10;

/// Changes random UEs until the task is aborted, and sends downlink, which sleeping UEs buffer.
///
/// Errors are ignored: an edit that finds no API server is simply not made.
pub async fn run(mobility: Mobility, server: UdpSocket, ues: u32, mut random: StdRng) {
    // Each move has a TEID that no UE has had before.
    for teid in ues + 1..u32::MAX {
        let number = random.random_range(0..ues);
        let name = ue_name(number);
        let station = STATIONS[random.random_range(0..STATIONS.len())];
        // Of twenty changes, seventeen are moves.
        match random.random_range(0..20) {
            0 => {
                let _ = mobility.0.delete(&name, &Default::default()).await;
            }
            1 => set_state(&mobility, &name, "Idle").await,
            2 => set_state(&mobility, &name, "Suspended").await,
            _ => move_or_create(&mobility, number, station.attachment(teid)).await,
        }
        for _ in 0..PACKETS_PER_CHANGE {
            let address = random_ue_address(&mut random, ues);
            let _ = server.send_to(b"soak", (address, DISCARD_PORT));
        }
        tokio::time::sleep(CHANGE_PERIOD).await;
    }
}

/// Sets the state in a UE's attachment.
async fn set_state(mobility: &Mobility, name: &str, state: &str) {
    let _ = mobility
        .edit_attachment(name, json!({"state": state}))
        .await;
}

/// Gives a UE this attachment. If that fails, as it does for a deleted UE, creates the UE.
async fn move_or_create(mobility: &Mobility, number: u32, attachment: Value) {
    let name = ue_name(number);
    let edited = mobility.edit_attachment(&name, attachment.clone()).await;
    if edited.is_err()
        && let Ok(ue) = serde_json::from_value(ue_object(number, attachment))
    {
        let _ = mobility.0.create(&Default::default(), &ue).await;
    }
}

/// An address near the start of the east's or the west's address pool, which a UE may have.
fn random_ue_address(random: &mut StdRng, ues: u32) -> Ipv4Addr {
    let host_number = random.random_range(2..2 + ues);
    let pool_octet = random.random_range(64..=65);
    let [.., high, low] = host_number.to_be_bytes();
    Ipv4Addr::new(100, pool_octet, high, low)
}
