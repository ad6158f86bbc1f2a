//! Telling a lasting loss of real packets from a passing one.

/// The last rounds that count, as a mask with one bit for each.
const RECENT_ROUNDS: u8 = 0b1_1111;
/// In how many of those rounds packets must have been lost.
const LOSSY_ROUNDS_TO_FAULT: u32 = 2;

/// The recent history of one count of lost packets.
#[derive(Default)]
pub struct LossWatch {
    /// The highest count so far. A count that is the difference of two others can also fall, since
    /// those are not read at the same moment.
    highest: u64,
    /// One bit for each recent round, which is set if the count rose in it.
    lossy_rounds: u8,
}

impl LossWatch {
    /// Takes in the count at the end of a round.
    pub fn record(&mut self, lost: u64) {
        let has_risen = lost > self.highest;
        self.highest = self.highest.max(lost);
        self.lossy_rounds = (self.lossy_rounds << 1 | u8::from(has_risen)) & RECENT_ROUNDS;
    }

    /// Notes that the count begins at zero again.
    pub fn restart(&mut self) {
        self.highest = 0;
    }

    /// Whether packets keep being lost.
    pub fn is_fault(&self) -> bool {
        self.lossy_rounds.count_ones() >= LOSSY_ROUNDS_TO_FAULT
    }
}
