//! Parses numbers and yes/no answers as spreadsheets write them in different countries.
//!
//! The *decimal mark* is the point in `1,234.5` or the comma in `1.234,5`. One cell such as `1,234` does not show which
//! mark a file uses, so [`Marks`] infers it from a whole column.

use super::TextFormat;
use crate::error::{Error, Result};
use crate::words::quote;

pub(crate) const GIVE_THE_MARK: &str = "Give [[decimal point]] or [[decimal comma]].";
pub(crate) const CURRENCIES: &str = "$€£¥₹";

/// A decimal mark is not inferred if the ambiguous cells with the other character outnumber the cells that prove the
/// mark by more than this factor. Those few cells could be typos, and the others would be wrong by a factor of 1,000.
const MAX_CONTRARY_RATIO: u64 = 2;
/// The same limit for cells such as `1,234`, whichever mark is inferred. Among numbers with three decimals, about one
/// in ten ends in a zero that is dropped, and `1,23` proves the mark. This limit allows for half of that rate.
const MAX_AMBIGUOUS_COMMA_RATIO: u64 = 20;

/// Whether a cell in a column of numbers marks a missing value.
pub(crate) fn is_missing(cell: &str) -> bool {
    ["", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "\\n", "-", "–", "—", "?"]
        .iter()
        .any(|mark| cell.eq_ignore_ascii_case(mark))
}

/// More of Excel's words for TRUE and FALSE. They count only in capitals, as Excel writes them, because some are ordinary
/// words too.
const EXCEL_BOOLEANS: [[&str; 2]; 12] = [
    ["SANT", "FALSKT"],
    ["SAND", "FALSK"],
    ["SANN", "USANN"],
    ["TOSI", "EPÄTOSI"],
    ["PRAWDA", "FAŁSZ"],
    ["PRAVDA", "NEPRAVDA"],
    ["IGAZ", "HAMIS"],
    ["DOĞRU", "YANLIŞ"],
    ["ИСТИНА", "ЛОЖЬ"],
    ["ІСТИНА", "ХИБНІСТЬ"],
    ["ΑΛΗΘΕΣ", "ΨΕΥΔΕΣ"],
    ["CERT", "FALS"],
];

/// Parses a yes/no answer, including the words that Excel uses for TRUE and FALSE in other languages.
pub(crate) fn flag(cell: &str) -> Option<bool> {
    let among = |words: &[&str], side: usize| {
        words.iter().any(|word| cell.eq_ignore_ascii_case(word)) || EXCEL_BOOLEANS.iter().any(|pair| pair[side] == cell)
    };
    let yes = among(&["true", "yes", "y", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar"], 0);
    (yes || among(&["false", "no", "n", "falsch", "faux", "falso", "onwaar"], 1)).then_some(yes)
}

/// Parses an integer only if printing it would give the same text. For example, `007`, `+7` and `-0` are rejected.
pub(crate) fn plain_integer(cell: &str) -> Option<i64> {
    let digits = cell.strip_prefix('-').unwrap_or(cell);
    cell.parse().ok().filter(|_| cell == "0" || !digits.starts_with(['0', '+']))
}

/// Whether a cell is a number with either decimal mark.
pub(crate) fn is_number(cell: &str) -> bool {
    parse(cell, '.').is_some() || parse(cell, ',').is_some()
}

/// Parses a finite number with this decimal mark. It may have thousands separators between groups of three digits, a
/// currency sign, a percent sign (`12%` is 0.12), or parentheses for a negative amount.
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

/// The evidence for the decimal mark of a column. In each pair of counts, index 0 is for a point and 1 for a comma.
#[derive(Clone, Default)]
pub(crate) struct Marks {
    /// The number of cells that parse with only this mark, such as `1.5` and `1,5`.
    unambiguous: [u64; 2],
    /// The number of cells that contain this character and have a different value under each mark: `1.234` and `1,234`.
    ambiguous: [u64; 2],
    /// The line and text of the first ambiguous cell with a comma or, if there is none, of the first ambiguous cell.
    example: Option<(u64, String)>,
    /// Whether an unambiguous cell has more than one point or comma, as `1,234.5` does. Such a cell is hardly a typo.
    is_certain: bool,
}

impl Marks {
    /// Adds a cell to the evidence, and returns whether it is a number with either mark.
    pub(crate) fn note(&mut self, line: u64, cell: &str) -> bool {
        match (parse(cell, '.'), parse(cell, ',')) {
            (None, None) => return false,
            (Some(point), Some(comma)) if point == comma => {}
            (Some(_), Some(_)) => {
                let comma = cell.contains(',');
                if self.example.is_none() || comma && self.ambiguous[1] == 0 {
                    self.example = Some((line, cell.to_owned()));
                }
                self.ambiguous[usize::from(comma)] += 1;
            }
            (_, comma) => {
                self.unambiguous[usize::from(comma.is_some())] += 1;
                self.is_certain = self.is_certain || cell.matches(['.', ',']).nth(1).is_some();
            }
        }
        true
    }

    /// Returns the mark that most unambiguous cells have, or `None` if there are too few of them to rule out a typo.
    pub(crate) fn shown(&self) -> Option<char> {
        let mark = usize::from(self.unambiguous[1] > self.unambiguous[0]);
        let outnumbered = self.ambiguous[1 - mark] > MAX_CONTRARY_RATIO * self.unambiguous[mark]
            || self.ambiguous[1] > MAX_AMBIGUOUS_COMMA_RATIO * self.unambiguous[mark];
        (self.unambiguous[mark] > 0 && (self.is_certain || !outnumbered)).then_some(['.', ','][mark])
    }

    /// Whether some cell is a number only with the other mark.
    pub(crate) fn contradict(&self, mark: char) -> bool {
        self.unambiguous[usize::from(mark == '.')] > 0
    }

    /// The line and the description of a cell whose value depends on the mark, if there is one.
    pub(crate) fn doubt(&self) -> Option<(u64, String)> {
        let (line, cell) = self.example.as_ref()?;
        Some((*line, format!("{} could have a decimal mark or a thousands separator", quote(cell))))
    }

    /// Chooses the decimal mark: the one in `format`, or else the one that the cells show, or else the one that other
    /// columns show (`elsewhere`).
    ///
    /// The default is a point, but it is an error to rely on it for a cell such as `1,234`. The same holds for `1.234`
    /// if the file is separated by `semicolons`, as is usual in countries with decimal commas.
    pub(crate) fn settle(&self, format: &TextFormat, elsewhere: Option<char>, semicolons: bool) -> Result<char> {
        match (format.decimal.or(self.shown()).or(elsewhere), self.doubt()) {
            (Some(mark @ ('.' | ',')), _) => Ok(mark),
            (Some(_), _) => Err(Error::input("the decimal mark is neither a point nor a comma", GIVE_THE_MARK)),
            (None, Some((line, problem))) if semicolons || self.ambiguous[1] > 0 => {
                Err(Error::input(problem, GIVE_THE_MARK).at_line(line))
            }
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
