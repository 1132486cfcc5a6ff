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
