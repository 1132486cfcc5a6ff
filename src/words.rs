//! Formats the parts of messages: quoted user text, numbers, short lists and spelling suggestions.

/// Quoted text is cut after this many characters, so that one long cell does not fill the screen.
const MAX_QUOTED_CHARS: usize = 80;
/// A list shows this many items, which is enough to reveal a pattern in a line or two.
const MAX_LISTED_ITEMS: usize = 12;

/// Puts text in double quotes, and truncates it if it is long. Control characters are escaped, so that text from a file
/// cannot send commands to the user's terminal.
pub(crate) fn quote(text: &str) -> String {
    match text.char_indices().nth(MAX_QUOTED_CHARS) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}

/// Escapes the characters that could command a terminal or change the order in which text is shown, as in `\u{202e}`.
/// These are the control characters, the line and paragraph separators, and Unicode's `Bidi_Control` characters.
/// Right-to-left letters and the joiners in emoji are left as they are.
pub(crate) fn visible(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        let reorders =
            matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if c.is_control() || reorders { shown.extend(c.escape_default()) } else { shown.push(c) }
    }
    shown
}

/// Formats a count with thousands separators, as in `1,200`.
pub(crate) fn grouped(count: u64) -> String {
    in_thousands(&count.to_string())
}

fn in_thousands(digits: &str) -> String {
    Vec::from_iter(digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy)).join(",")
}

/// Formats a count and a noun with a regular plural, as in "1 row" and "1,200 rows".
pub(crate) fn count(number: usize, noun: &str) -> String {
    format!("{} {noun}{}", grouped(number as u64), if number == 1 { "" } else { "s" })
}

/// Joins the first few items with commas. If there are others, it adds how many, as in "and 5 more".
pub(crate) fn few(items: impl IntoIterator<Item = String>) -> String {
    let mut items = items.into_iter();
    let shown = items.by_ref().take(MAX_LISTED_ITEMS).collect::<Vec<_>>().join(", ");
    match items.count() {
        0 => shown,
        more => format!("{shown} and {} more", grouped(more as u64)),
    }
}

/// Like [`few`], but puts each item in quotes.
pub(crate) fn names<S: AsRef<str>>(items: impl IntoIterator<Item = S>) -> String {
    few(items.into_iter().map(|item| quote(item.as_ref())))
}

/// Returns the name in `known` that is most similar to `wanted`, if it is similar enough to suggest a misspelling.
pub(crate) fn nearest<'a, S: AsRef<str>>(wanted: &str, known: &'a [S]) -> Option<&'a str> {
    /// The Jaro–Winkler similarity that a name must exceed. A name with one wrong letter in four exceeds it.
    const MIN_SIMILARITY: f64 = 0.8;
    /// Names of this length or more are not compared, because the comparison takes quadratic time.
    const LONG_NAME_BYTES: usize = 200;
    let similarity = |name: &str| strsim::jaro_winkler(&wanted.to_lowercase(), &name.to_lowercase());
    let short = known.iter().map(AsRef::as_ref).filter(|name| name.len() < LONG_NAME_BYTES);
    short.max_by(|a, b| similarity(a).total_cmp(&similarity(b))).filter(|name| similarity(name) > MIN_SIMILARITY)
}

/// Returns the remedy for an unknown column name: the most similar name, if there is one, and a list of the `known`
/// names.
pub(crate) fn suggest<S: AsRef<str>>(wanted: &str, known: &[S]) -> String {
    let hint = nearest(wanted, known).map_or(String::new(), |name| format!("Did you mean {}? ", quote(name)));
    format!("{hint}The columns are {}.", names(known))
}

/// Formats a number to four significant digits. Very large and very small numbers use scientific notation.
pub(crate) fn figure(value: f64) -> String {
    let rounded: f64 = format!("{value:.3e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e12).contains(&rounded.abs()) { rounded.to_string() } else { format!("{rounded:e}") }
}

/// Formats a number with thousands separators and this many decimals. It uses scientific notation if the number is huge
/// or needs very many decimals. A negative number that rounds to zero has no minus sign.
pub(crate) fn fixed(value: f64, decimals: usize) -> String {
    if value.abs() >= 1e15 || decimals > 12 {
        return format!("{value:.4e}");
    }
    let text = format!("{:.decimals$}", value.abs());
    let (whole, fraction) = text.split_at(text.find('.').unwrap_or(text.len()));
    let sign = if value < 0.0 && text.contains(|c| ('1'..='9').contains(&c)) { "-" } else { "" };
    format!("{sign}{}{fraction}", in_thousands(whole))
}

/// Returns the number of decimals that shows an uncertainty to two significant digits, such as 3 for 0.025. It returns
/// 4 if the uncertainty is not positive.
pub(crate) fn decimals(uncertainty: f64) -> usize {
    if uncertainty > 0.0 { (1.0 - uncertainty.log10().floor()).max(0.0) as usize } else { 4 }
}
