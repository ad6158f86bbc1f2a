use proptest::{collection::vec, prelude::*, test_runner::RngSeed};
use rand::SeedableRng;

use super::*;

const REST: SignedDuration = SignedDuration::from_secs(10);

fn allocator(seed: u64) -> Allocator {
    Allocator::new(REST, StdRng::seed_from_u64(seed))
}

fn session(n: u8) -> SessionId {
    SessionId {
        ue: Name(format!("ue-{n}")),
        session: Name("s".into()),
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(2152), ..Default::default() })]

    /// The model maps each address to when it may be given out again.
    #[test]
    fn an_address_is_given_exactly_when_one_is_free_and_rested(
        ipv6: bool, host_bits in 0..=5u8, steps in vec((0..40u8, 0..4i64), 1..300),
    ) {
        let (top, each) = if ipv6 { ([255; 16].into(), 64) } else { ([255; 4].into(), 32) };
        let top: std::net::IpAddr = top;
        let range = IpNet::new(top, each - host_bits).unwrap().trunc();
        let mut usable: Vec<_> = range.subnets(each).unwrap().collect();
        if !ipv6 && host_bits > 1 {
            usable = usable[2..usable.len() - 1].into();
        }
        let (mut allocator, mut now) = (allocator(0), Timestamp::UNIX_EPOCH);
        let (mut free_at, mut held) = (HashMap::new(), HashMap::new());
        for (n, seconds) in steps {
            now += SignedDuration::from_secs(seconds);
            allocator.end_rests(now);
            if let Some(address) = held.remove(&n) {
                allocator.settle(&session(n), Claims::default(), now);
                free_at.insert(address, now + REST);
                continue;
            }
            let free: Vec<_> = usable.iter().filter(|a| free_at.get(*a).is_none_or(|at| *at <= now)).collect();
            match allocator.allocate_address(&session(n), range) {
                None => prop_assert!(free.is_empty()),
                Some(address) => {
                    prop_assert!(free.contains(&&address));
                    free_at.insert(address, Timestamp::MAX);
                    held.insert(n, address);
                }
            }
        }
    }

    /// The same seed makes the generator propose the same TEIDs again.
    #[test]
    fn a_teid_is_not_given_again_until_it_has_rested(seed: u64, count in 1..50usize, waited in 0..20i64) {
        let (mut allocator, start) = (allocator(seed), Timestamp::UNIX_EPOCH);
        let draw = |allocator: &mut Allocator, n| -> BTreeSet<_> {
            allocator.random = StdRng::seed_from_u64(seed);
            (0..count).map(|_| allocator.allocate_teid(&session(n))).collect()
        };
        let (first, second) = (draw(&mut allocator, 0), draw(&mut allocator, 1));
        prop_assert!(first.len() == count && first.is_disjoint(&second));
        allocator.settle(&session(0), Claims::default(), start);
        allocator.end_rests(start + SignedDuration::from_secs(waited));
        let third = draw(&mut allocator, 2);
        prop_assert!(third.is_disjoint(&second));
        prop_assert_eq!(third.is_disjoint(&first), waited < REST.as_secs());
    }
}

#[test]
fn a_rebuilt_ledger_goes_on_after_the_highest_address_in_use() {
    let (mut allocator, range) = (allocator(0), "10.0.0.0/24".parse().unwrap());
    let claims = Claims::from([Claim::Address("10.0.0.7/32".parse().unwrap())]);
    allocator.settle(&session(0), claims.clone(), Timestamp::UNIX_EPOCH);
    assert!(!allocator.admits(&session(1), &claims));
    assert_eq!(
        allocator.allocate_address(&session(1), range),
        "10.0.0.8/32".parse().ok()
    );
}
