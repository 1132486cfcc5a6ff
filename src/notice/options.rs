//! Notices about how a job's options were given.

use crate::words::{names, quote};

super::notices! {
    /// A flag that takes one value was given several different values. The last one is used.
    "option-repeated" option_repeated(option: &str, kept: &str, dropped: &[String]) =>
        "[[{option}]] takes one value, so the last one counts: {}. Dropped: {}.", quote(kept), names(dropped);
}
