//! The labels that raters gave, before they are combined into one for each row.

/// One rater's label for one row.
#[derive(Clone, Copy)]
pub(crate) struct Rating {
    /// The index of the rater, if it is known who gave the label.
    pub(crate) rater: Option<u32>,
    /// The index of the answer among all different answers.
    pub(crate) answer: u32,
    /// The answer as a number. It is 0 for a class.
    pub(crate) value: f64,
}

/// How answers are compared.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum AnswerScale {
    /// Two answers are the same or they are not.
    #[default]
    Classes,
    /// Yes and no. They are classes, but also the numbers 1 and 0.
    YesOrNo,
    /// Two answers differ by the square of their difference.
    Numbers,
}

impl AnswerScale {
    pub(super) fn distance(self, a: &Rating, b: &Rating) -> f64 {
        if self == Self::Numbers { (a.value - b.value).powi(2) } else { f64::from(a.answer != b.answer) }
    }
}

/// A row that has two labels or more.
pub(crate) struct RatedRow {
    /// The row's index in the selection, and the number of its unit. Without units, each row is one.
    pub(crate) index: usize,
    pub(crate) unit: u32,
    pub(crate) ratings: Vec<Rating>,
}

impl RatedRow {
    /// Each two of the row's ratings whose raters are known, with the raters' indices in ascending order.
    pub(super) fn pairs(&self) -> impl Iterator<Item = [(u32, &Rating); 2]> {
        let named = || self.ratings.iter().filter_map(|own| Some((own.rater?, own)));
        named()
            .flat_map(move |first| named().filter(move |second| first.0 < second.0).map(move |second| [first, second]))
    }
}
