//! The options that say how label cells are interpreted.

use crate::io::text::{TextFormat, number, same_name, without_punctuation};

/// Whether labels are numbers or classes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum LabelKind {
    /// Numbers or yes/no answers. Their mean is estimated.
    Number,
    /// Classes. The share of each class is estimated.
    Class,
}

/// What to do when one row has different labels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Conflicts {
    /// Fail with an error that lists the rows.
    Error,
    /// Use the row's most frequent label. If several labels tie, average them as [`Conflicts::Mean`] does.
    Majority,
    /// Average the row's labels. For example, a row labelled `a`, `a` and `b` counts as ⅔ class `a` and ⅓ class `b`.
    Mean,
    /// Use the row's last label. Files count in the natural order of their names, so `day-9` is before `day-10`. If a
    /// labelling tool's export names the raters, each one's last label is a vote, and the votes are averaged.
    Last,
}

/// What it means when a labelling form comes back with nothing ticked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Unticked {
    /// The row has none of the classes.
    #[serde(rename = "none")]
    NoClass,
    /// The row is not labelled.
    Missing,
}

/// The user's options for reading labels. An option that is `None` is inferred from the labels.
pub(crate) struct Reading<'a> {
    pub(crate) kind: Option<LabelKind>,
    pub(crate) conflicts: Conflicts,
    pub(crate) unticked: Option<Unticked>,
    pub(crate) text: &'a TextFormat,
    /// Answers, such as `n/a`, which mean that the question does not apply to the row.
    pub(crate) not_applicable: &'a [String],
    /// The column that says who gave each label.
    pub(crate) rater: Option<&'a str>,
}

impl Reading<'_> {
    /// Whether a cell is one of the `not_applicable` answers. Letter case, repeated spaces and a final stop are ignored,
    /// and numbers are compared by value, so `-1.0` matches `-1`.
    pub(super) fn is_not_applicable(&self, cell: &str) -> bool {
        let single_spaced = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
        self.not_applicable.iter().any(|answer| {
            [cell, without_punctuation(cell)].iter().any(|cell| same_name(&single_spaced(answer), &single_spaced(cell)))
                || number::parse(answer, '.').is_some_and(|value| number::parse(cell, '.') == Some(value))
        })
    }
}
