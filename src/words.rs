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
    let digits = count.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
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

/// What to try in place of a column name that is not among `known`.
pub(crate) fn suggest<S: AsRef<str>>(wanted: &str, known: &[S]) -> String {
    let likeness = |name: &str| strsim::jaro_winkler(&wanted.to_lowercase(), &name.to_lowercase());
    let all = format!("The columns are {}.", names(known));
    let short = known.iter().map(AsRef::as_ref).filter(|name| name.len() < 200);
    match short.max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        Some(name) if likeness(name) > 0.8 => format!("Did you mean {}? {all}", quote(name)),
        _ => all,
    }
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
    let groups: Vec<_> = whole.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    format!(
        "{}{}{fraction}",
        if value < 0.0 && text.contains(|c| ('1'..='9').contains(&c)) { "-" } else { "" },
        groups.join(",")
    )
}

/// The decimals that show an uncertainty to two digits.
pub(crate) fn decimals(uncertainty: f64) -> usize {
    if uncertainty > 0.0 { (1.0 - uncertainty.log10().floor()).max(0.0) as usize } else { 4 }
}
