//! Reads text files, such as CSV and JSON, in the many variants that editors and spreadsheets save. Every input table,
//! label file and edge list that is text is read through this module.

pub(crate) mod class;
pub(crate) mod date;
pub(crate) mod decode;
pub(crate) mod header;
pub(crate) mod json;
pub(crate) mod literal;
pub(crate) mod number;
mod order;
mod quoting;
pub(crate) mod sheet;
pub(crate) mod unpack;
pub(crate) mod vector;

pub(crate) use self::order::{have_a_clear_order, natural_order, order_for};
use crate::option::value::option_values;
use crate::option::{heading, options};

/// The commands that may read a text file.
const TEXT_COMMANDS: [&str; 9] =
    ["plan", "select", "weigh", "export", "estimate", "report", "backtest", "reduce", "graph"];

options! {
    /// The properties of a text file that the file does not state. Each is inferred from the contents if not given.
    #[derive(Clone, Debug, serde::Serialize)]
    pub struct TextFormat {
        /// The encoding of text files that have no byte-order mark, such as "shift_jis". By default UTF-8, or
        /// Windows-1252 if the file is not valid UTF-8.
        pub encoding: Option<String> => { commands: TEXT_COMMANDS, value_name: "NAME", heading: heading::TEXT };
        /// The decimal mark in text files. It is needed only if all of a file's numbers are ambiguous, as 1,234 is.
        ///
        /// The field holds the character itself: `.` or `,`.
        pub decimal: Option<char> => { commands: TEXT_COMMANDS, value_name: "MARK", heading: heading::TEXT };
    }
}

// The decimal mark is the only option that is a single character.
option_values! {
    char: Word, ["point", "comma"], |mark| match mark {
        "point" | "." => Some('.'),
        "comma" | "," => Some(','),
        _ => None,
    };
}

/// Removes the spaces and invisible characters that editors leave around a cell's text.
pub(crate) fn trim(cell: &str) -> &str {
    cell.trim_matches(|c: char| {
        c.is_whitespace() || matches!(c, '\0' | '\u{feff}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{1a}')
    })
}

/// Whether two headers name the same column. The comparison ignores letter case, surrounding spaces, and the apostrophe
/// that a CSV export puts before text that looks like a formula.
pub(crate) fn same_name(a: &str, b: &str) -> bool {
    /// Headers whose lengths differ by this many bytes are not compared, which saves normalising very long text.
    const LENGTH_GAP: usize = 64;
    let folded = |name: &str| composed(trim(name).trim_start_matches('\'')).to_lowercase();
    a == b || a.len().abs_diff(b.len()) < LENGTH_GAP && folded(a) == folded(b)
}

/// The index of a column. An exact match of the name is preferred to one that is only the [`same_name`].
pub(crate) fn position<S: AsRef<str>>(names: &[S], wanted: &str) -> Option<usize> {
    let find = |alike: fn(&str, &str) -> bool| names.iter().position(|name| alike(name.as_ref(), wanted));
    find(|a, b| a == b).or_else(|| find(same_name))
}

/// Normalises text so that strings which look the same are equal. Accents are joined to their letters (Unicode NFC),
/// since macOS may store them separately, and no-break spaces become ordinary spaces.
pub(crate) fn composed(text: &str) -> String {
    if text.is_ascii() {
        return text.to_owned();
    }
    let plain = |c: char| if matches!(c, '\u{a0}' | '\u{2007}' | '\u{202f}') { ' ' } else { c };
    unicode_normalization::UnicodeNormalization::nfc(text).map(plain).collect()
}

/// A verdict without its final stop, and without the quotes or Markdown around it: `**Yes.**` gives `Yes`.
pub(crate) fn without_punctuation(text: &str) -> &str {
    let inner = text.trim_end_matches(['.', '!', '。']);
    let unwrapped = ["**", "*", "`", "\"", "'"].iter().find_map(|mark| inner.strip_prefix(mark)?.strip_suffix(mark));
    Some(unwrapped.map_or(inner, without_punctuation)).filter(|bare| !bare.is_empty()).unwrap_or(text)
}
