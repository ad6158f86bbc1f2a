//! The times at which an access rule's schedule is open.
//!
//! A schedule is open whenever its zone's wall clock shows a time in one of its windows. So an hour
//! that daylight saving skips never counts, and one that it repeats counts twice.

use baton_crds::{Schedule, TimeOfDay, Window};
use jiff::{
    SignedDuration, Timestamp, civil,
    tz::{TimeZone, TimeZoneDatabase},
};

const SECONDS_PER_DAY: i64 = 24 * 3600;
const SECONDS_PER_WEEK: i64 = 7 * SECONDS_PER_DAY;

/// A weekly schedule in a time zone.
pub struct Calendar {
    zone: TimeZone,
    spans: Vec<Span>,
}

/// One window on one day of the week.
struct Span {
    /// When the span opens, in seconds from the start of Monday.
    opens: i64,
    /// How many seconds the span lasts.
    length: i64,
}

impl Calendar {
    /// Resolves a schedule, unless its time zone is unknown.
    pub fn new(schedule: &Schedule) -> Option<Self> {
        // The zones are built into the program, since its image has no files for them.
        let zone = TimeZoneDatabase::bundled().get(&schedule.time_zone).ok()?;
        if zone.is_unknown() {
            return None;
        }
        let spans = schedule.windows.iter().flat_map(spans).collect();
        Some(Self { zone, spans })
    }

    pub fn is_open(&self, now: Timestamp) -> bool {
        let clock = self.second_of_week(now);
        self.spans
            .iter()
            .any(|span| (clock - span.opens).rem_euclid(SECONDS_PER_WEEK) < span.length)
    }

    /// The next time at which the schedule may open or close: the next edge of a window, or the
    /// next change of the clocks if that comes first.
    pub fn next_boundary(&self, now: Timestamp) -> Timestamp {
        let clock = self.second_of_week(now);
        let mut wait = SECONDS_PER_WEEK;
        for span in &self.spans {
            for edge in [span.opens, span.opens + span.length] {
                // An edge in this very second has passed, and comes again in a week.
                wait = wait.min((edge - clock - 1).rem_euclid(SECONDS_PER_WEEK) + 1);
            }
        }
        let start_of_second = now - SignedDuration::from_nanos(now.subsec_nanosecond().into());
        let edge = start_of_second + SignedDuration::from_secs(wait);
        match self.zone.following(now).next() {
            Some(transition) => edge.min(transition.timestamp()),
            None => edge,
        }
    }

    /// What the zone's wall clock shows, in seconds from the start of Monday.
    fn second_of_week(&self, now: Timestamp) -> i64 {
        let local = self.zone.to_datetime(now);
        let day = i64::from(local.weekday().to_monday_zero_offset());
        let since_midnight = local.time().duration_since(civil::Time::midnight());
        day * SECONDS_PER_DAY + since_midnight.as_secs()
    }
}

/// A window's span on each of its days.
fn spans(window: &Window) -> Vec<Span> {
    let from = second_of_day(&window.from);
    let mut to = second_of_day(&window.to);
    if to < from {
        to += SECONDS_PER_DAY;
    }
    let mut spans = Vec::new();
    for day in 0..7 {
        if window.days.is_empty() || window.days.iter().any(|listed| *listed as i64 == day) {
            spans.push(Span {
                opens: day * SECONDS_PER_DAY + from,
                length: to - from,
            });
        }
    }
    spans
}

/// The seconds since midnight of `HH:MM` or `HH:MM:SS`. The API server has checked the format.
fn second_of_day(time: &TimeOfDay) -> i64 {
    let mut seconds = 0;
    for (part, unit) in time.0.split(':').zip([3600, 60, 1]) {
        seconds += part.parse().unwrap_or(0) * unit;
    }
    seconds
}

#[cfg(test)]
mod tests {
    use super::*;

    fn calendar(zone: &str, window: &str) -> Option<Calendar> {
        Calendar::new(
            &serde_saphyr::from_str(&format!("{{timeZone: {zone}, windows: [{window}]}}")).unwrap(),
        )
    }

    /// The first `count` times after `start` at which a window in Berlin opens or closes, in UTC.
    fn transitions(window: &str, start: &str, count: usize) -> Vec<String> {
        let calendar = calendar("Europe/Berlin", window).unwrap();
        let mut time: Timestamp = start.parse().unwrap();
        let mut found = Vec::new();
        for _ in 0..100 {
            time = calendar.next_boundary(time);
            let is_open = calendar.is_open(time);
            let was_open = calendar.is_open(time - SignedDuration::from_nanos(1));
            if is_open != was_open {
                found.push(format!("{} {is_open}", time.strftime("%a %H:%M:%S")));
            }
        }
        found.truncate(count);
        found
    }

    #[test]
    fn a_window_that_crosses_midnight_belongs_to_the_day_on_which_it_opens() {
        let found = transitions(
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
        let found = transitions(
            "{days: [Sun, Mon], from: '00:00', to: '24:00'}",
            "2026-01-08T12:00:00Z",
            2,
        );
        assert_eq!(found, ["Sat 23:00:00 true", "Mon 23:00:00 false"]);
    }

    /// Berlin's clocks change at 01:00 UTC on 29 March and 25 October 2026.
    #[test]
    fn windows_follow_the_wall_clock_through_daylight_saving() {
        let spring = transitions("{from: '02:30', to: '09:00'}", "2026-03-28T00:00:00Z", 4);
        assert_eq!(
            spring,
            [
                "Sat 01:30:00 true",
                "Sat 08:00:00 false",
                "Sun 01:00:00 true",
                "Sun 07:00:00 false"
            ]
        );
        let autumn = transitions("{from: '01:00', to: '02:30'}", "2026-10-24T12:00:00Z", 4);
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
