//! Dates and times as spreadsheets spell them. A whole column is read in one format, or not at all.

use chrono::{Datelike, NaiveDate, NaiveDateTime, NaiveTime};

use super::composed;

/// With points, the day comes first wherever they are used. Two-digit years go only with slashes or a month's
/// name, since `1.2.10` is more often a version.
const DATES: [&str; 16] = [
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d/%m/%y",
    "%m/%d/%y",
    "%d-%m-%Y",
    "%m-%d-%Y",
    "%d.%m.%Y",
    "%Y/%m/%d",
    "%Y-%m-%d",
    "%Y.%m.%d",
    "%d-%B-%Y",
    "%d-%B-%y",
    "%d %B %Y",
    "%B %d, %Y",
    "%A, %B %d, %Y",
    "%A, %d %B %Y",
];
const TIMES: [&str; 4] = ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S %p", "%I:%M %p"];
/// Longer than any date and time, so that free text is not parsed.
const LONGEST: usize = 64;

/// One way to write a date.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct DateFormat(&'static str);

impl DateFormat {
    /// The moment in a cell, which is midnight if it has no time.
    pub(crate) fn parse(self, cell: &str) -> Option<NaiveDateTime> {
        let cell = composed(Some(cell).filter(|cell| cell.len() <= LONGEST)?);
        let (date, rest) = NaiveDate::parse_and_remainder(&cell, self.0).ok()?;
        let time = match rest.strip_prefix(", ").or(rest.strip_prefix(' ')) {
            Some(rest) => TIMES.iter().find_map(|format| NaiveTime::parse_from_str(rest, format).ok())?,
            None => rest.is_empty().then_some(NaiveTime::MIN)?,
        };
        // `%Y` would take 24 for the year 24.
        (1000..=9999).contains(&date.year()).then(|| date.and_time(time))
    }
}

/// The formats that read every cell of a column so far.
pub(crate) struct DateFormats {
    fitting: Vec<DateFormat>,
    pub(crate) has_times: bool,
    /// A cell that they read as different days.
    unclear: Option<String>,
}

impl Default for DateFormats {
    fn default() -> Self {
        Self { fitting: DATES.map(DateFormat).to_vec(), has_times: false, unclear: None }
    }
}

impl DateFormats {
    pub(crate) fn note(&mut self, cell: &str) {
        let mut moments = Vec::new();
        self.fitting.retain(|format| format.parse(cell).map(|moment| moments.push(moment)).is_some());
        self.has_times |= moments.iter().any(|moment| moment.time() != NaiveTime::MIN);
        if self.unclear.is_none() && moments.iter().any(|moment| *moment != moments[0]) {
            self.unclear = Some(cell.to_owned());
        }
    }

    /// The column's format if it holds dates, or a cell whose day and month could be either way round.
    pub(crate) fn settle(&self) -> Result<Option<DateFormat>, &str> {
        match (&self.fitting[..], &self.unclear) {
            ([_, _, ..], Some(cell)) => Err(cell),
            (fitting, _) => Ok(fitting.first().copied()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(cells: &[&str]) -> Result<Option<String>, String> {
        let mut formats = DateFormats::default();
        cells.iter().for_each(|cell| formats.note(cell));
        Ok(formats.settle()?.map(|format| format.parse(cells[0]).unwrap().to_string()))
    }

    #[test]
    fn a_column_shows_its_own_order() {
        for cells in [
            &["04/03/2024", "13/03/2024"][..],
            &["3/4/24", "3/13/24"],
            &["04.03.2024"],
            &["2024/3/4"],
            &["4-Mar-24"],
            &["4\u{a0}March 2024"],
            &["Mar 4, 2024"],
            &["Monday, March 4, 2024"],
        ] {
            assert_eq!(read(cells), Ok(Some("2024-03-04 00:00:00".into())), "{cells:?}");
        }
        assert_eq!(read(&["3/14/2024 1:05\u{202f}PM"]), Ok(Some("2024-03-14 13:05:00".into())));
        assert_eq!(read(&["01/01/2024", "04/03/2024"]), Err("04/03/2024".into()));
        for cells in [&["13/03/2024", "03/13/2024"][..], &["1.2.10"], &["04/03/2024 or so"]] {
            assert_eq!(read(cells), Ok(None), "{cells:?}");
        }
    }
}
