//! Matches the names of classes, which labellers, models and options may each spell in their own way.

use super::{composed, number, position, without_punctuation};

/// Normalises a class name for comparison. For example, "Hate_Speech" becomes "hate speech", "2.0" becomes "2", and
/// "yes" and "true" become "1".
pub(crate) fn normalised(name: &str) -> String {
    let name = without_punctuation(name);
    if let Some(value) = number::flag(name).map(f64::from).or_else(|| name.parse().ok()) {
        return value.to_string();
    }
    let lowercase = composed(name).to_lowercase();
    Vec::from_iter(lowercase.split(['_', '-', ' ', '\u{a0}']).filter(|word| !word.is_empty())).join(" ")
}

/// Returns `Some(true)` for a class that means yes, `Some(false)` for one that means no, and otherwise `None`.
pub(crate) fn yes_or_no(class: &str) -> Option<bool> {
    ["0", "1"].iter().position(|digit| *digit == normalised(class)).map(|index| index == 1)
}

/// The indices of the `classes` that the user means by `wanted`. If all classes mean yes or no, these are all with its meaning.
/// Otherwise a class with that very name is preferred to those that differ from it in spelling.
pub(crate) fn named(classes: &[String], wanted: &str) -> Vec<usize> {
    let are_flags = classes.iter().all(|class| yes_or_no(class).is_some());
    match position(classes, wanted).filter(|_| !are_flags) {
        Some(index) => vec![index],
        None => (0..classes.len()).filter(|&index| normalised(&classes[index]) == normalised(wanted)).collect(),
    }
}
