//! Numbers and yes/no answers, as spreadsheets write them in different countries.

use super::TextFormat;
use crate::error::{Error, Result};
use crate::words::quote;

pub(crate) const CURRENCIES: &str = "$€£¥₹";

/// Whether a cell in a column of numbers says that there is no value.
pub(crate) fn is_missing(cell: &str) -> bool {
    ["", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "\\n", "-", "–", "—", "?"]
        .iter()
        .any(|mark| cell.eq_ignore_ascii_case(mark))
}

pub(crate) fn flag(cell: &str) -> Option<bool> {
    let among = |words: &[&str]| words.iter().any(|word| cell.eq_ignore_ascii_case(word));
    let yes = among(&["true", "yes", "y", "wahr", "vrai", "verdadero", "vero", "waar"]);
    (yes || among(&["false", "no", "n", "falsch", "faux", "falso", "onwaar"])).then_some(yes)
}

/// An integer written the one plain way, so that writing it again gives the same text.
pub(crate) fn plain_integer(cell: &str) -> Option<i64> {
    let digits = cell.strip_prefix('-').unwrap_or(cell);
    cell.parse().ok().filter(|_| cell == "0" || !digits.starts_with(['0', '+']))
}

/// A finite number with this decimal mark. It may have thousands separators in groups of three, a
/// currency sign, a percent sign, or brackets for a negative amount.
pub(crate) fn parse(cell: &str, decimal: char) -> Option<f64> {
    if (decimal == '.' || !cell.contains('.'))
        && let Ok(value) = cell.parse::<f64>()
    {
        return value.is_finite().then_some(value);
    }
    let padding = |c: char| c.is_whitespace() || CURRENCIES.contains(c);
    let (mut rest, mut factor) = (cell.trim_matches(padding), 1.0);
    let negative =
        rest.strip_prefix('(').and_then(|inner| inner.strip_suffix(')')).or_else(|| rest.strip_prefix(['-', '−']));
    if let Some(inner) = negative {
        (rest, factor) = (inner, -1.0);
    }
    if let Some(inner) = rest.strip_suffix('%') {
        (rest, factor) = (inner, factor * 100.0);
    }
    rest = rest.trim_matches(padding);
    let rest = rest.strip_prefix('+').unwrap_or(rest);
    let (whole, fraction) = rest.split_once(decimal).unwrap_or((rest, ""));
    let groups: Vec<&str> =
        whole.split([if decimal == '.' { ',' } else { '.' }, ' ', '\u{a0}', '\u{202f}', '\'', '’']).collect();
    let grouped = (1..=3).contains(&groups[0].len())
        && !groups[0].starts_with('0')
        && groups[1..].iter().all(|group| group.len() == 3);
    let digits = groups.concat();
    if groups.len() > 1 && !grouped || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    format!("{digits}.{fraction}").parse::<f64>().ok().filter(|value| value.is_finite()).map(|value| value / factor)
}

/// What the cells seen so far say about their decimal mark.
#[derive(Clone, Default)]
pub(crate) struct Marks {
    /// Cells that only a decimal point reads, and those that only a comma does.
    clear: [u64; 2],
    /// Cells such as `1.234`, and such as `1,234`, that both marks read, differently.
    either: [u64; 2],
    /// The first of those, by preference one with a comma, and its line.
    unclear: Option<(u64, String)>,
    /// Whether some cell has two marks, as `1,234.5` does. That is no slip of the hand.
    proven: bool,
}

impl Marks {
    /// Notes a cell, and says whether it is a number under either mark.
    pub(crate) fn note(&mut self, line: u64, cell: &str) -> bool {
        match (parse(cell, '.'), parse(cell, ',')) {
            (None, None) => return false,
            (Some(point), Some(comma)) if point == comma => {}
            (Some(_), Some(_)) => {
                let comma = cell.contains(',');
                if self.unclear.is_none() || comma && self.either[1] == 0 {
                    self.unclear = Some((line, cell.to_owned()));
                }
                self.either[usize::from(comma)] += 1;
            }
            (_, comma) => {
                self.clear[usize::from(comma.is_some())] += 1;
                self.proven = self.proven || cell.matches(['.', ',']).nth(1).is_some();
            }
        }
        true
    }

    /// The mark that the cells themselves show. One slip must not scale all the others by a thousand,
    /// so a few cells cannot speak for many. Of numbers with three decimals, one in ten shows the mark.
    pub(crate) fn shown(&self) -> Option<char> {
        let mark = usize::from(self.clear[1] > self.clear[0]);
        let outnumbered = self.either[1 - mark] > 2 * self.clear[mark] || self.either[1] > 20 * self.clear[mark];
        (self.clear[mark] > 0 && (self.proven || !outnumbered)).then_some(['.', ','][mark])
    }

    /// The decimal mark. `1,234` could be either, and so could `1.234` between semicolons.
    pub(crate) fn settle(&self, format: &TextFormat, elsewhere: Option<char>, semicolons: bool) -> Result<char> {
        match (format.decimal.or(self.shown()).or(elsewhere), &self.unclear) {
            (Some(mark @ ('.' | ',')), _) => Ok(mark),
            (Some(_), _) => Err(Error::input(
                "the decimal mark is neither a point nor a comma",
                "Give [[decimal point]] or [[decimal comma]].",
            )),
            (None, Some((line, cell))) if semicolons || cell.contains(',') => Err(Error::input(
                format!("{} could have a decimal mark or a thousands separator", quote(cell)),
                "Give [[decimal point]] or [[decimal comma]].",
            )
            .at_line(*line)),
            (None, _) => Ok('.'),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_a_number() {
        for (cell, decimal, value) in [
            ("1,234.5", '.', Some(1234.5)),
            ("1.234,5", ',', Some(1234.5)),
            ("1\u{a0}234,5 €", ',', Some(1234.5)),
            ("-$1'200", '.', Some(-1200.0)),
            ("(12.5)", '.', Some(-12.5)),
            ("−3", ',', Some(-3.0)),
            ("12,5 %", ',', Some(0.125)),
            ("1,5E-03", ',', Some(0.0015)),
            ("1,5", '.', None),
            ("0,123", '.', None),
            ("1.2.3", ',', None),
            ("1O", '.', None),
            ("inf", '.', None),
            ("$", '.', None),
            ("--1", '.', None),
        ] {
            assert_eq!(parse(cell, decimal), value, "{cell}");
        }
    }
}
