//! Text files as people save them. Every text pool, label file and edge list is read through here.

pub(crate) mod date;
pub(crate) mod decode;
pub(crate) mod header;
pub(crate) mod json;
pub(crate) mod literal;
pub(crate) mod number;
mod quoting;
pub(crate) mod sheet;
pub(crate) mod vector;

/// What a text file does not say about itself. Both are worked out from the file when not given.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TextFormat {
    /// The encoding of a file without a byte-order mark, such as `shift_jis` or `windows-1250`.
    pub encoding: Option<String>,
    /// The decimal mark, `.` or `,`.
    pub decimal: Option<char>,
}

/// A cell without the spaces and invisible marks that editors leave around it.
pub(crate) fn trim(cell: &str) -> &str {
    cell.trim_matches(|c: char| {
        c.is_whitespace() || matches!(c, '\0' | '\u{feff}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{1a}')
    })
}

/// Whether two headers name the same column, whatever their letter case, stray spaces, or the apostrophe
/// that an export puts before a formula.
pub(crate) fn same_name(a: &str, b: &str) -> bool {
    let folded = |name: &str| composed(trim(name).trim_start_matches('\'')).to_lowercase();
    a == b || a.len().abs_diff(b.len()) < 64 && folded(a) == folded(b)
}

/// The place of a column: under exactly this name if there is one, else under the [`same_name`].
pub(crate) fn position<S: AsRef<str>>(names: &[S], wanted: &str) -> Option<usize> {
    let find = |alike: fn(&str, &str) -> bool| names.iter().position(|name| alike(name.as_ref(), wanted));
    find(|a, b| a == b).or_else(|| find(same_name))
}

/// Text as it looks: each accent joined to its letter, as most systems but macOS write it, and no-break spaces
/// made plain.
pub(crate) fn composed(text: &str) -> String {
    if text.is_ascii() {
        return text.to_owned();
    }
    let plain = |c: char| if matches!(c, '\u{a0}' | '\u{2007}' | '\u{202f}') { ' ' } else { c };
    unicode_normalization::UnicodeNormalization::nfc(text).map(plain).collect()
}
