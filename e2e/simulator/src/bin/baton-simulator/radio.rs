//! The flags of the `radio` subcommand, and the state that all of its phones share.

use std::{
    collections::{BTreeMap, btree_map::Entry},
    sync::Arc,
    time::Duration,
};

use anyhow::{Context, Result};
use baton_crds::{Name, UserEquipment};
use baton_service::Service;
use baton_simulator::{mobility::Mobility, netns::Netns};
use kube::{Api, Client};
use prometheus_client::metrics::{counter::Counter, family::Family};

use crate::{device::NetnsNaming, station::Station};

/// The flags of the `radio` subcommand.
#[derive(Debug, clap::Args)]
pub struct Flags {
    /// A BaseStation to play, and the network namespace that holds its address [default: this one]
    #[arg(
        long = "station",
        env = "BATON_STATIONS",
        required = true,
        value_delimiter = ',',
        value_name = "NAME[=NETNS]"
    )]
    stations: Vec<String>,
    /// The control domains to follow [default: the kubeconfig's namespace, or the pod's]
    #[arg(
        long = "namespace",
        short,
        env = "BATON_NAMESPACE",
        value_delimiter = ','
    )]
    namespaces: Vec<String>,
    /// How long a phone hears nothing in a handover
    #[arg(long, env = "BATON_RADIO_GAP", default_value = "20ms", value_parser = parse_duration)]
    pub radio_gap: Duration,
    /// How long a handover's target holds new packets for the End Marker
    #[arg(long, env = "BATON_MARKER_TIMEOUT", default_value = "2s", value_parser = parse_duration)]
    pub marker_timeout: Duration,
    /// A handover's source discards the downlink that it can no longer deliver
    #[arg(long, env = "BATON_NO_FORWARDING")]
    pub no_forwarding: bool,
    /// A handover's target discards the downlink that comes before the phone does
    #[arg(long, env = "BATON_NO_BUFFERING")]
    pub no_buffering: bool,
    #[command(flatten)]
    pub phones: NetnsNaming,
    #[command(flatten)]
    pub service: baton_service::Flags,
}

/// Parses a duration such as `20ms`.
fn parse_duration(text: &str) -> Result<Duration, jiff::Error> {
    text.parse::<jiff::SignedDuration>()?.try_into()
}

/// One phone's objects, by namespace. A phone has two while it is in a foreign control domain.
pub type UeObjects = BTreeMap<String, Arc<UserEquipment>>;

/// A procedure that a phone begins, as the label of the metric `procedures` names it.
#[derive(Clone, Copy, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum PhoneProcedure {
    /// The connected phone moves to another base station.
    Handover,
    /// The phone detaches and attaches, since it could take no session into the other system.
    InitialAttach,
    /// The phone gives up a session's address, having been asked to attach again.
    Reattach,
    /// The phone gives up a session's address, having been asked to set that session up again.
    Reconnect,
    /// The phone tells its user that mobile data is off.
    ReportDataOff,
    /// The suspended phone resumes its connection with a resume ID.
    Resume,
    /// The sleeping phone wakes without a resume ID.
    ServiceRequest,
}

/// The simulated radio network: its base stations, and its access to the API server.
pub struct Radio {
    pub flags: Flags,
    /// The base stations that this simulator plays, by name.
    pub stations: BTreeMap<Name, Arc<Station>>,
    client: Client,
    procedures: Family<[(&'static str, &'static str); 1], Counter>,
}

impl Radio {
    /// Finds the API server, starts the base stations, and registers the metrics.
    pub async fn start(flags: Flags, service: &mut Service) -> Result<Arc<Self>> {
        let client = Client::try_default()
            .await
            .context("finding the Kubernetes API server")?;
        let stations = start_stations(&flags.stations, service)?;
        let radio = Self {
            flags,
            stations,
            client,
            procedures: Family::default(),
        };
        service.metrics.register(
            "procedures",
            "Procedures that phones began",
            radio.procedures.clone(),
        );
        Ok(Arc::new(radio))
    }

    /// The namespaces whose UEs the simulator watches.
    pub fn namespaces(&self) -> Vec<String> {
        if self.flags.namespaces.is_empty() {
            return vec![self.client.default_namespace().to_owned()];
        }
        self.flags.namespaces.clone()
    }

    /// A client for the UEs of one namespace.
    pub fn mobility(&self, namespace: &str) -> Mobility {
        Mobility(Api::namespaced(self.client.clone(), namespace))
    }

    /// Whether this simulator plays the base station of this name.
    pub fn has_station(&self, name: &Name) -> bool {
        self.stations.contains_key(name)
    }

    /// Counts a procedure that a phone has begun.
    pub fn count(&self, procedure: PhoneProcedure) {
        let labels = [("procedure", procedure.into())];
        self.procedures.get_or_create(&labels).inc();
    }
}

/// Starts the stations of the `--station` flags, with one socket for each network namespace.
fn start_stations(flags: &[String], service: &mut Service) -> Result<BTreeMap<Name, Arc<Station>>> {
    let mut by_name = BTreeMap::new();
    let mut by_netns = BTreeMap::new();
    for flag in flags {
        let (name, netns) = match flag.split_once('=') {
            Some((name, netns)) => (name, Some(Netns(netns.to_owned()))),
            None => (flag.as_str(), None),
        };
        let station = match by_netns.entry(netns) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                let station = Station::bind(entry.key().as_ref())?;
                service.spawn("a base station", station.clone().listen());
                entry.insert(station)
            }
        };
        by_name.insert(Name(name.to_owned()), station.clone());
    }
    Ok(by_name)
}
