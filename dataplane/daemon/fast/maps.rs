//! Carrying out the pipeline's edits, and reading what the programs have counted.

use anyhow::Result;
use aya::{
    Pod,
    maps::{HashMap, LpmTrie, Map, MapData, MapError, PerCpuArray, lpm_trie},
};
use baton_gateway::pipeline::{
    Accounts, DropReason, Outcome,
    shortcuts::{Edit, Filter, Ruling, RulingKey, padded},
};
use ipnet::IpNet;
use zerocopy::transmute;

use super::{
    state::State,
    table::{Row, Table},
};

type Verdict = Result<Outcome, DropReason>;

/// In the order of `enum statistic`.
const STATISTICS: [Verdict; 10] = [
    Ok(Outcome::RelayedUplink),
    Ok(Outcome::SentDownlink),
    Ok(Outcome::ToDataNetwork),
    Ok(Outcome::ToSubnet),
    Err(DropReason::SpoofedSource),
    Err(DropReason::WrongDestination),
    Err(DropReason::DataOff),
    Err(DropReason::RateLimited),
    Err(DropReason::UnknownPeer),
    Err(DropReason::SendFailed),
];
/// `struct processor`, which begins with the statistics.
const PROCESSOR_WORDS: usize = STATISTICS.len() + 65;

type Prefixes = LpmTrie<MapData, [u8; 20], u32>;

pub struct Maps {
    pub accounts: &'static [Accounts],
    state: &'static State,
    lanes: Table,
    filters: HashMap<MapData, u32, [u8; size_of::<Filter>()]>,
    rulings: HashMap<MapData, [u8; size_of::<RulingKey>()], [u8; size_of::<Ruling>()]>,
    zones: Prefixes,
    peers: Prefixes,
}

pub struct Statistics(pub(super) PerCpuArray<MapData, [u64; PROCESSOR_WORDS]>);

impl Maps {
    pub(super) fn new(
        mut take: impl FnMut(&str) -> Result<Map>,
        accounts: &'static [Accounts],
        rows: &'static [Row],
        state: &'static State,
    ) -> Result<Self> {
        Ok(Self {
            accounts,
            state,
            lanes: Table::new(rows, take("overflow")?.try_into()?),
            filters: take("filters")?.try_into()?,
            rulings: take("rulings")?.try_into()?,
            zones: take("zones")?.try_into()?,
            peers: take("peers")?.try_into()?,
        })
    }

    /// Tells the programs that the pipeline is running.
    pub fn beat(&self) {
        self.state.beat(super::clock());
    }

    pub fn halt(&self) {
        self.state.halt();
    }

    pub fn edit(&mut self, edit: Edit) {
        match edit {
            Edit::Lane(key, lane) => self.lanes.set(key, lane),
            Edit::Filter(id, filter) => set(
                &mut self.filters,
                id,
                filter.map(|filter| transmute!(*filter)),
            ),
            Edit::Ruling(key, ruling) => set(
                &mut self.rulings,
                transmute!(key),
                ruling.map(|ruling| transmute!(ruling)),
            ),
            Edit::Zone {
                generation,
                prefix,
                zone,
            } => self.check(|maps| set_prefix(&mut maps.zones, generation, prefix, zone)),
            Edit::Peer(prefix, known) => {
                self.check(|maps| set_prefix(&mut maps.peers, 0, prefix, known.then_some(1)))
            }
            Edit::Generation(generation) => self.state.set_generation(generation),
        }
    }

    /// A missing prefix gives wrong answers, where any other missing entry only sends packets up.
    fn check(&mut self, edit: impl FnOnce(&mut Self) -> Result<(), MapError>) {
        if !self.state.is_halted()
            && let Err(error) = edit(self)
        {
            tracing::error!("halting the fast path: {:#}", anyhow::Error::from(error));
            self.state.halt();
        }
    }
}

fn set<K: Pod, V: Pod>(map: &mut HashMap<MapData, K, V>, key: K, value: Option<V>) {
    if value.is_none_or(|value| map.insert(key, value, 0).is_err()) {
        let _ = map.remove(&key);
    }
}

fn set_prefix(
    map: &mut Prefixes,
    generation: u32,
    prefix: IpNet,
    value: Option<u32>,
) -> Result<(), MapError> {
    let mut bytes = [0; 20];
    bytes[..4]
        .copy_from_slice(&(2 * generation + u32::from(prefix.addr().is_ipv6())).to_ne_bytes());
    bytes[4..].copy_from_slice(&padded(prefix.addr()));
    let key = lpm_trie::Key::new(32 + u32::from(prefix.prefix_len()), bytes);
    match value {
        Some(value) => map.insert(&key, value, 0),
        None => map.remove(&key),
    }
}

impl std::fmt::Debug for Statistics {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.read().fmt(f)
    }
}

impl Statistics {
    pub fn read(&self) -> Result<[(Verdict, u64); STATISTICS.len()], MapError> {
        let processors = self.0.get(&0, 0)?;
        Ok(std::array::from_fn(|index| {
            (
                STATISTICS[index],
                processors.iter().map(|words| words[index]).sum(),
            )
        }))
    }
}
