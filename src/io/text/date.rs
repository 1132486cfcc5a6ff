//! Parses dates and times as spreadsheets write them, such as `13/03/2024` or `Mar 4, 2024 1:05 PM`.
//!
//! A column is read as dates only if one date format fits all of its cells.

use chrono::{Datelike, NaiveDate, NaiveDateTime, NaiveTime};

use super::composed;

/// The date formats that are tried. There is no month-first format with dots, because dates such as `04.03.2024` are
/// conventionally day-first. A two-digit year needs slashes or a month name, because `1.2.10` is usually a version.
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
/// A longer cell cannot be a date and time, so no time is spent on parsing it.
const MAX_DATE_BYTES: usize = 64;

/// Whether a cell is a date as a spreadsheet shows or saves one. It may lack the year, as `05-Apr` and `Apr-05` do.
pub(crate) fn looks_like_a_date(cell: &str) -> bool {
    let in_a_leap_year = |format: &&'static str| DateFormat(format).parse(&format!("{cell}-2024")).is_some();
    cell.contains(|c: char| c.is_ascii_digit())
        && (["%d-%B-%Y", "%B-%d-%Y"].iter().any(in_a_leap_year)
            || DATES.iter().any(|it| DateFormat(it).parse(cell).is_some()))
}

/// One of the [`DATES`] formats.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct DateFormat(&'static str);

impl DateFormat {
    /// Parses a date, optionally followed by a time in any of the [`TIMES`] formats. The default time is midnight.
    pub(crate) fn parse(self, cell: &str) -> Option<NaiveDateTime> {
        let cell = composed(Some(cell).filter(|cell| cell.len() <= MAX_DATE_BYTES)?);
        let (date, rest) = NaiveDate::parse_and_remainder(&cell, self.0).ok()?;
        let time = match rest.strip_prefix(", ").or(rest.strip_prefix(' ')) {
            Some(rest) => TIMES.iter().find_map(|format| NaiveTime::parse_from_str(rest, format).ok())?,
            None => rest.is_empty().then_some(NaiveTime::MIN)?,
        };
        // Require four digits, because `%Y` would also accept `24`, as the year 24 AD.
        (1000..=9999).contains(&date.year()).then(|| date.and_time(time))
    }
}

/// Narrows down the date format of a column, one cell at a time.
pub(crate) struct DateFormats {
    /// The formats that fit every cell so far.
    fitting: Vec<DateFormat>,
    /// Whether any cell has a time other than midnight.
    pub(crate) has_times: bool,
    /// The first cell that two fitting formats read as different dates, such as `04/03/2024`.
    ambiguous: Option<String>,
}

impl Default for DateFormats {
    fn default() -> Self {
        Self { fitting: DATES.map(DateFormat).to_vec(), has_times: false, ambiguous: None }
    }
}

impl DateFormats {
    /// Rules out the formats that do not fit this cell.
    pub(crate) fn note(&mut self, cell: &str) {
        let mut moments = Vec::new();
        self.fitting.retain(|format| format.parse(cell).map(|moment| moments.push(moment)).is_some());
        self.has_times |= moments.iter().any(|moment| moment.time() != NaiveTime::MIN);
        if self.ambiguous.is_none() && moments.iter().any(|moment| *moment != moments[0]) {
            self.ambiguous = Some(cell.to_owned());
        }
    }

    /// Returns the column's date format, or `None` if no format fits. If it is still unknown whether the day or the
    /// month comes first, the error holds an example cell.
    pub(crate) fn settle(&self) -> Result<Option<DateFormat>, &str> {
        match (&self.fitting[..], &self.ambiguous) {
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
    fn the_order_of_day_and_month_is_inferred_from_the_column() {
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
