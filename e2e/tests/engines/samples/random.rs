//! Makes the two kinds of random choice that the generators use most.

use rand::{RngExt, rngs::StdRng, seq::IndexedRandom};

/// Picks one of `choices`. A value that is listed twice is twice as likely.
pub fn pick<T: Copy>(random: &mut StdRng, choices: &[T]) -> T {
    *choices.choose(random).unwrap()
}

/// Returns true once in forty calls.
pub fn rarely(random: &mut StdRng) -> bool {
    random.random_bool(0.025)
}
