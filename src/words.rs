//! Pieces of messages: users' text in quotes, counts, short lists and spelling hints.

/// Text in double quotes, cut short, with control characters escaped so that it cannot drive a terminal.
pub(crate) fn quote(text: &str) -> String {
    match text.char_indices().nth(80) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}

/// A count with thousands separators.
pub(crate) fn grouped(count: u64) -> String {
    in_thousands(&count.to_string())
}

fn in_thousands(digits: &str) -> String {
    Vec::from_iter(digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy)).join(",")
}

/// "1 row", "1,200 rows".
pub(crate) fn count(number: usize, noun: &str) -> String {
    format!("{} {noun}{}", grouped(number as u64), if number == 1 { "" } else { "s" })
}

/// The first few items, and how many more there are.
pub(crate) fn few(items: impl IntoIterator<Item = String>) -> String {
    let mut items = items.into_iter();
    let shown = items.by_ref().take(12).collect::<Vec<_>>().join(", ");
    match items.count() {
        0 => shown,
        more => format!("{shown} and {} more", grouped(more as u64)),
    }
}

/// [`few`], each in quotes.
pub(crate) fn names<S: AsRef<str>>(items: impl IntoIterator<Item = S>) -> String {
    few(items.into_iter().map(|item| quote(item.as_ref())))
}

/// The name among `known` that `wanted` may be a misspelling of.
pub(crate) fn nearest<'a, S: AsRef<str>>(wanted: &str, known: &'a [S]) -> Option<&'a str> {
    /// One wrong letter in four leaves more Jaro–Winkler similarity than this.
    const LEAST_LIKENESS: f64 = 0.8;
    let likeness = |name: &str| strsim::jaro_winkler(&wanted.to_lowercase(), &name.to_lowercase());
    let short = known.iter().map(AsRef::as_ref).filter(|name| name.len() < 200);
    short.max_by(|a, b| likeness(a).total_cmp(&likeness(b))).filter(|name| likeness(name) > LEAST_LIKENESS)
}

/// What to try in place of a column name that is not among `known`.
pub(crate) fn suggest<S: AsRef<str>>(wanted: &str, known: &[S]) -> String {
    let hint = nearest(wanted, known).map_or(String::new(), |name| format!("Did you mean {}? ", quote(name)));
    format!("{hint}The columns are {}.", names(known))
}

/// A number to four significant digits.
pub(crate) fn figure(value: f64) -> String {
    let rounded: f64 = format!("{value:.3e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e12).contains(&rounded.abs()) { rounded.to_string() } else { format!("{rounded:e}") }
}

/// A number with thousands separators and this many decimals.
pub(crate) fn fixed(value: f64, decimals: usize) -> String {
    if value.abs() >= 1e15 || decimals > 12 {
        return format!("{value:.4e}");
    }
    let text = format!("{:.decimals$}", value.abs());
    let (whole, fraction) = text.split_at(text.find('.').unwrap_or(text.len()));
    format!(
        "{}{}{fraction}",
        if value < 0.0 && text.contains(|c| ('1'..='9').contains(&c)) { "-" } else { "" },
        in_thousands(whole)
    )
}

/// The decimals that show an uncertainty to two digits.
pub(crate) fn decimals(uncertainty: f64) -> usize {
    if uncertainty > 0.0 { (1.0 - uncertainty.log10().floor()).max(0.0) as usize } else { 4 }
}
