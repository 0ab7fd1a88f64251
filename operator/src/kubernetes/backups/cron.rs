//! Cron expressions, in UTC.

use std::cmp::Ordering;

use croner::{CivilDate, CivilDateTime, CivilTime, Cron, CronDateTime, CronError, Resolution, Weekday};
use k8s_openapi::jiff::civil::DateTime;
use k8s_openapi::jiff::tz::Offset;
use k8s_openapi::jiff::{SignedDuration, Timestamp};

pub fn next_after(schedule: &str, time: Timestamp) -> Result<Timestamp, CronError> {
    Ok(schedule.parse::<Cron>()?.find_next_occurrence(&Utc(time), false)?.0)
}

/// Croner's own adapter is for another release of jiff than Kubernetes' types have.
#[derive(Clone)]
struct Utc(Timestamp);

impl CronDateTime for Utc {
    fn to_civil(&self) -> CivilDateTime {
        let it = Offset::UTC.to_datetime(self.0);
        CivilDateTime::new(
            CivilDate::from_parts_unchecked(it.year().into(), it.month() as u32, it.day() as u32),
            CivilTime::from_parts_unchecked(it.hour() as u32, it.minute() as u32, it.second() as u32),
        )
    }

    fn civil_weekday(&self) -> Weekday {
        Weekday::from_days_from_sunday(Offset::UTC.to_datetime(self.0).weekday().to_sunday_zero_offset() as u32)
    }

    fn resolve_civil(&self, it: CivilDateTime) -> Result<Resolution<Self>, CronError> {
        let [month, day, hour, minute, second] =
            [it.month(), it.day(), it.hour(), it.minute(), it.second()].map(|part| part as i8);
        let time = DateTime::new(it.year() as i16, month, day, hour, minute, second, 0);
        let time = time.and_then(|time| Offset::UTC.to_timestamp(time)).map_err(|_| CronError::InvalidDate)?;
        Ok(Resolution::Single(Self(time)))
    }

    fn checked_add_seconds(&self, seconds: i64) -> Option<Self> {
        self.0.checked_add(SignedDuration::from_secs(seconds)).ok().map(Self)
    }

    fn cmp_instant(&self, other: &Self) -> Ordering {
        self.0.cmp(&other.0)
    }
}

#[cfg(test)]
mod tests {
    use super::next_after;

    #[test]
    fn the_next_time_is_strictly_later() {
        let next = |schedule| next_after(schedule, "2028-02-28T03:00:00Z".parse().unwrap()).map(|it| it.to_string());
        assert_eq!(next("0 3 * * *").unwrap(), "2028-02-29T03:00:00Z");
        assert_eq!(next("30 1 * * SUN").unwrap(), "2028-03-05T01:30:00Z");
        assert_eq!(next("@hourly").unwrap(), "2028-02-28T04:00:00Z");
        assert_eq!(next("*/10 * * * * *").unwrap(), "2028-02-28T03:00:10Z");
        assert!(next("61 * * * *").is_err() && next("0 0 30 2 *").is_err());
    }
}
