//! Turns an interval into a reported *figure* (one estimated quantity), and decides whether it needs a *caution*, which is a
//! short warning that is shown beside it.

use super::figure::{About, Figure};
use crate::method::estimate::interval::Interval;
use crate::method::estimate::metrics::MACRO_F1;
use crate::words::{count, figure};

/// A mean or a quantile from fewer labels than this gets a caution. It is the usual rule of thumb for the normal
/// approximation.
pub(super) const FEW_LABELS: usize = 30;
/// A metric from fewer labels than this gets a caution. Most metrics are shares, whose intervals need fewer labels.
pub(super) const FEW_LABELS_FOR_A_METRIC: usize = 10;
/// A number whose labels are mostly equal gets a caution if fewer than this many differ. Its limits then depend on a
/// guess of how large the others can be.
const FEW_EXCEPTIONS: usize = 5;
pub(super) const LONG_TAIL_CAUTION: &str =
    "a few large errors decide it, and larger ones may have been missed; use mae, or label more";

/// A figure as it is reported, with the interval that it was made from.
pub(crate) struct FigureEntry {
    pub(crate) figure: Figure,
    pub(crate) interval: Option<Interval>,
}

/// The caution for a number whose labels are nearly all equal, and have no natural bound.
fn few_exceptions(interval: &Interval) -> Option<String> {
    let (commonest, others) = interval.guessed_from.filter(|&(_, others)| others < FEW_EXCEPTIONS)?;
    let (others, commonest) = (count(others, "random row"), figure(commonest));
    Some(format!("{others} with a value other than {commonest}: far larger ones may have been missed; label more"))
}

/// Gives a difference in `metric` the caution of either model, if it has none of its own. The number of rows on which
/// the models differ says nothing about their rarest class, or about their largest errors.
pub(super) fn pass_on_cautions(entries: &mut [FigureEntry], metric: &str) {
    let figures = entries.iter_mut().map(|entry| &mut entry.figure).filter(|own| own.about.metric == Some(metric));
    let (differences, models): (Vec<_>, Vec<_>) = figures.partition(|own| own.about.compares_models);
    for difference in differences.into_iter().filter(|own| own.caution.is_none()) {
        let sides = [&difference.about.model, &difference.about.versus];
        let sides = models.iter().filter(|own| sides.contains(&&own.about.model));
        difference.caution = sides
            .filter(|own| own.caution.is_some())
            .min_by_key(|own| own.labelled)
            .and_then(|own| own.caution.clone());
    }
}

impl FigureEntry {
    /// Builds a figure from `labelled` labels. It gets a caution if it is undefined or unbounded, or if it has fewer
    /// than `min_labels` labels and is not an exactly known share.
    pub(super) fn new(
        about: About,
        interval: Option<Interval>,
        labelled: usize,
        is_share: bool,
        min_labels: usize,
    ) -> Self {
        let [estimate, low, high] =
            interval.as_ref().map_or([None; 3], |own| [own.estimate, own.low, own.high].map(Some));
        let is_census = interval.as_ref().is_some_and(|found| is_share && found.low == found.high);
        let labels = count(labelled, "label");
        let caution = match &interval {
            None => Some("no label is in its denominator".to_owned()),
            Some(found) if (found.high - found.low).is_infinite() => Some(match found.guessed_from {
                Some(_) => "all labels are equal, so the interval is unbounded; label more".to_owned(),
                None => format!("from only {labels}: the true value may lie beyond all of them"),
            }),
            Some(found) if labelled >= min_labels || is_census => few_exceptions(found),
            _ if about.compares_models && labelled == 0 => Some("the models agree on every label".into()),
            _ if about.compares_models => Some(format!("the models differ on only {labels}")),
            _ if about.metric == Some(MACRO_F1) => Some(format!("a class has only {labels}")),
            _ => Some(format!("from only {labels}")),
        };
        Self { figure: Figure { about, estimate, low, high, labelled, caution, is_share, period: None }, interval }
    }

    /// Whether the figure is a mean or a class's share, and not a metric, a quantile or a difference.
    pub(crate) fn is_mean(&self) -> bool {
        let about = &self.figure.about;
        about.metric.is_none() && about.quantile.is_none() && about.versus.is_none()
    }

    /// The entry for this figure minus the same figure of another group, given the `interval` of that difference. It
    /// repeats the caution of either group.
    pub(super) fn minus(&self, other: &Self, interval: Option<Interval>) -> Self {
        let (own, theirs) = (&self.figure, &other.figure);
        let about = About { versus: theirs.about.group.clone(), ..own.about.clone() };
        let mut entry = Self::new(about, interval, own.labelled + theirs.labelled, own.is_share, 0);
        let of_a_side = |side: &Figure| Some(format!("{}: {}", side.about.group.as_ref()?, side.caution.as_ref()?));
        entry.figure.caution = of_a_side(own).or_else(|| of_a_side(theirs));
        entry
    }
}
