//! A schedule is open whenever its zone's wall clock shows a time in one of its windows. So an hour
//! that daylight saving skips never counts, and one that it repeats counts twice.

use baton_crds::{Schedule, TimeOfDay};
use jiff::{
    SignedDuration, Timestamp,
    tz::{TimeZone, TimeZoneDatabase},
};

const DAY: i64 = 24 * 3600;
const WEEK: i64 = 7 * DAY;

pub struct Calendar {
    zone: TimeZone,
    /// In seconds: when each opens, counted from Monday's midnight, and for how long.
    spans: Vec<(i64, i64)>,
}

impl Calendar {
    /// `None` if the zone is unknown. The zones are built in, since the image has no files for them.
    pub fn new(schedule: &Schedule) -> Option<Self> {
        let zone = TimeZoneDatabase::bundled()
            .get(&schedule.time_zone)
            .ok()
            .filter(|zone| !zone.is_unknown())?;
        let spans = schedule.windows.iter().flat_map(|window| {
            let (from, to) = (seconds(&window.from), seconds(&window.to));
            let listed =
                |day: &i64| window.days.is_empty() || window.days.iter().any(|d| *d as i64 == *day);
            (0..7).filter(listed).map(move |day| {
                (
                    day * DAY + from,
                    if to < from { to + DAY } else { to } - from,
                )
            })
        });
        Some(Self {
            zone,
            spans: spans.collect(),
        })
    }

    pub fn is_open(&self, now: Timestamp) -> bool {
        let clock = self.clock(now);
        self.spans
            .iter()
            .any(|(opens, length)| (clock - opens).rem_euclid(WEEK) < *length)
    }

    /// The next edge of a window, or the next change of the clocks if that comes first.
    pub fn next_boundary(&self, now: Timestamp) -> Timestamp {
        let clock = self.clock(now);
        let edges = self
            .spans
            .iter()
            .flat_map(|(opens, length)| [*opens, opens + length]);
        let wait = edges
            .map(|edge| (edge - clock - 1).rem_euclid(WEEK) + 1)
            .min()
            .unwrap_or(WEEK);
        let edge = now + SignedDuration::from_secs(wait)
            - SignedDuration::from_nanos(now.subsec_nanosecond().into());
        self.zone
            .following(now)
            .next()
            .map_or(edge, |change| change.timestamp().min(edge))
    }

    fn clock(&self, now: Timestamp) -> i64 {
        let local = self.zone.to_datetime(now);
        let since_midnight = local
            .time()
            .duration_since(jiff::civil::Time::midnight())
            .as_secs();
        i64::from(local.weekday().to_monday_zero_offset()) * DAY + since_midnight
    }
}

/// The API server has checked the format.
fn seconds(time: &TimeOfDay) -> i64 {
    time.0
        .split(':')
        .zip([3600, 60, 1])
        .map(|(part, unit)| part.parse().unwrap_or(0) * unit)
        .sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn calendar(zone: &str, window: &str) -> Option<Calendar> {
        Calendar::new(
            &serde_saphyr::from_str(&format!("{{timeZone: {zone}, windows: [{window}]}}")).unwrap(),
        )
    }

    /// Follows the boundaries from `start`, and lists those at which it opens or closes.
    fn flips(window: &str, start: &str, count: usize) -> Vec<String> {
        let calendar = calendar("Europe/Berlin", window).unwrap();
        let times =
            std::iter::successors(start.parse().ok(), |now| Some(calendar.next_boundary(*now)));
        let is_flip = |time: &Timestamp| {
            calendar.is_open(*time) != calendar.is_open(*time - SignedDuration::from_nanos(1))
        };
        let describe = |time: Timestamp| {
            format!(
                "{} {}",
                time.strftime("%a %H:%M:%S"),
                calendar.is_open(time)
            )
        };
        times
            .skip(1)
            .take(100)
            .filter(is_flip)
            .take(count)
            .map(describe)
            .collect()
    }

    #[test]
    fn a_window_that_crosses_midnight_belongs_to_the_day_on_which_it_opens() {
        let found = flips(
            "{days: [Fri, Sun], from: '22:00', to: '06:00:30'}",
            "2026-01-08T12:00:00.5Z",
            4,
        );
        assert_eq!(
            found,
            [
                "Fri 21:00:00 true",
                "Sat 05:00:30 false",
                "Sun 21:00:00 true",
                "Mon 05:00:30 false"
            ]
        );
    }

    #[test]
    fn whole_days_join_up() {
        let found = flips(
            "{days: [Sun, Mon], from: '00:00', to: '24:00'}",
            "2026-01-08T12:00:00Z",
            2,
        );
        assert_eq!(found, ["Sat 23:00:00 true", "Mon 23:00:00 false"]);
    }

    /// Berlin's clocks change at 01:00 UTC on 29 March and 25 October 2026.
    #[test]
    fn windows_follow_the_wall_clock_through_daylight_saving() {
        let spring = flips("{from: '02:30', to: '09:00'}", "2026-03-28T00:00:00Z", 4);
        assert_eq!(
            spring,
            [
                "Sat 01:30:00 true",
                "Sat 08:00:00 false",
                "Sun 01:00:00 true",
                "Sun 07:00:00 false"
            ]
        );
        let autumn = flips("{from: '01:00', to: '02:30'}", "2026-10-24T12:00:00Z", 4);
        assert_eq!(
            autumn,
            [
                "Sat 23:00:00 true",
                "Sun 00:30:00 false",
                "Sun 01:00:00 true",
                "Sun 01:30:00 false"
            ]
        );
    }

    #[test]
    fn an_unknown_zone_is_not_taken_for_utc() {
        for zone in [
            "Europe/Atlantis",
            "Etc/Unknown",
            "Local",
            "../../etc/localtime",
        ] {
            assert!(
                calendar(zone, "{from: '00:00', to: '24:00'}").is_none(),
                "{zone}"
            );
        }
    }
}
