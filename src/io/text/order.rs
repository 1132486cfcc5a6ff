//! The order in which people expect names that contain numbers, such as those of groups and files.

use std::cmp::Ordering;

/// Names that are numbers come first, by value. In other names each run of digits is compared by its value, so that
/// "week 9" is before "week 10".
pub(crate) fn natural_order(a: &str, b: &str) -> Ordering {
    let value = |name: &str| name.parse().unwrap_or(f64::INFINITY);
    value(a).total_cmp(&value(b)).then_with(|| runs(a).cmp(runs(b))).then_with(|| a.cmp(b))
}

/// Splits a name into runs of digits and single other bytes, as keys that sort in the natural order.
fn runs(name: &str) -> impl Iterator<Item = (u8, usize, &[u8])> {
    name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit()).map(|run| {
        let digits = &run[run.iter().take_while(|&&byte| byte == b'0').count()..];
        (if run[0].is_ascii_digit() { b'0' } else { run[0] }, digits.len(), digits)
    })
}

/// The order for the values of one column. It is the natural order, unless they are numbers that look like versions:
/// 4.10 then follows 4.9. A fraction that ends in a needless zero, among fractions of other lengths, shows that.
pub(crate) fn order_for<'a>(names: impl Iterator<Item = &'a str>) -> fn(&str, &str) -> Ordering {
    let numbers = names.filter(|name| name.parse::<f64>().is_ok_and(|value| value >= 0.0));
    let fractions = Vec::from_iter(numbers.filter_map(|name| Some(name.split_once('.')?.1)));
    let has_needless_zero = fractions.iter().any(|fraction| fraction.len() > 1 && fraction.ends_with('0'));
    match has_needless_zero && fractions.iter().any(|fraction| fraction.len() != fractions[0].len()) {
        true => |a, b| runs(a).cmp(runs(b)).then_with(|| a.cmp(b)),
        false => natural_order,
    }
}

/// Whether the natural order of these names is likely to be their order in time. It is if they differ only in one
/// number, or in several of which the first is a year. It is not for "Jan" and "Feb", or "Q4 2025" and "Q1 2026".
pub(crate) fn have_a_clear_order(names: &[&str]) -> bool {
    let is_digits = |run: &(u8, usize, &[u8])| run.0 == b'0';
    let pattern = |name: &str| Vec::from_iter(runs(name).map(|run| run.0));
    let ends_in_a_year = |name: &&str| runs(name).filter(is_digits).skip(1).any(|run| run.1 == 4);
    match names.iter().all(|name| name.parse::<f64>().is_ok()) {
        true => !could_be_versions_or_decimals(names),
        false => names.iter().all(|name| pattern(name) == pattern(names[0])) && !names.iter().any(ends_in_a_year),
    }
}

/// Whether these numbers have one order as versions and another as decimals, and either reading is likely. That is so
/// for 4.9 and 4.11, and for 0.5 and 0.10, but 4.9 and 4.10 are versions.
fn could_be_versions_or_decimals(numbers: &[&str]) -> bool {
    let mut by_value = numbers.to_vec();
    by_value.sort_by(|a, b| natural_order(a, b));
    let order = order_for(numbers.iter().copied());
    let is_read_as_decimals = by_value.is_sorted_by(|a, b| order(a, b).is_le());
    !by_value.is_sorted_by(|a, b| runs(a).le(runs(b)))
        && numbers.iter().all(|name| name.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.'))
        && (is_read_as_decimals || numbers.iter().all(|name| name.starts_with("0.")))
}
