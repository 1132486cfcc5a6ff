//! A *figure* is one estimated quantity, such as a mean, a quantile or a model's metric, with its confidence interval.

use serde::Serialize;

use crate::method::estimate::metrics::{AUC, F1, MACRO_F1, MAE, RMSE};
use crate::words::{decimals, figure, fixed, quote};

/// A mean, a share, a model's metric, a quantile or a difference, with its confidence interval.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Figure {
    /// Which figure it is.
    #[serde(flatten)]
    pub about: About,
    /// The estimate, or `None` if its denominator is 0, as for the precision of a class that is never predicted.
    pub estimate: Option<f64>,
    /// The lower confidence limit.
    pub low: Option<f64>,
    /// The upper confidence limit. Either limit is infinite, and null in JSON, if the labels give none, as for a
    /// quantile that may lie beyond all of them.
    pub high: Option<f64>,
    /// The number of labels that the figure depends on. For a difference between two models, only the rows on which
    /// they differ count.
    pub labelled: usize,
    /// A reason to treat the estimate with care, such as too few labels.
    pub caution: Option<String>,
    /// Whether it is a share, or a difference of shares.
    #[serde(skip)]
    pub(crate) is_share: bool,
    /// If the group is a period: its first day, counted from 1970, and the group's values in the other `by` columns.
    #[serde(skip)]
    pub(crate) period: Option<(i32, String)>,
}

impl Figure {
    /// Adds the `causes` of bias to the caution. `partial` has the name and the caution of each group whose period is only
    /// partly covered, which go to that group's figures and to differences from it.
    pub(crate) fn add_causes(&mut self, causes: &[String], partial: &[(String, String)]) {
        let baseline = self.about.versus.clone().filter(|_| !self.about.compares_models);
        for (group, caution) in partial {
            if [&self.about.group, &baseline].iter().any(|own| own.as_ref() == Some(group)) {
                self.add_caution(&if baseline.is_some() { format!("{group}: {caution}") } else { caution.clone() });
            }
        }
        causes.iter().rev().for_each(|cause| self.add_caution(cause));
    }

    /// Puts a caution before any that the figure has already.
    fn add_caution(&mut self, caution: &str) {
        self.caution = Some(self.caution.as_ref().map_or(caution.to_owned(), |own| format!("{caution}; {own}")));
    }
}

/// Identifies a [`Figure`]. Fields that do not apply to it are `None`.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct About {
    /// The label's column.
    pub label: String,
    /// The name of the group, or `None` for the whole pool.
    pub group: Option<String>,
    /// The class that it is about.
    pub class: Option<String>,
    /// The column of predictions.
    pub model: Option<String>,
    /// `accuracy`, `macro_f1`, `precision`, `recall`, `f1`, `auc`, `mae` or `rmse`. In a decision, it may also be `total`.
    pub metric: Option<&'static str>,
    /// For a quantile, the share of the pool at or below it, such as 0.5 for the median.
    pub quantile: Option<f64>,
    /// In a difference: the model or the group that is subtracted.
    pub versus: Option<String>,
    /// Whether `versus` names a model and not a group.
    #[serde(skip)]
    pub(crate) compares_models: bool,
}

impl About {
    /// The display name of the metric or quantile, such as "macro F1" or "median". `None` for a mean.
    pub(crate) fn measure(&self) -> Option<String> {
        let quantile = |share: f64| if share == 0.5 { "median".to_owned() } else { format!("{share} quantile") };
        let metric = |name: &str| match name {
            MACRO_F1 => "macro F1".to_owned(),
            F1 | AUC | MAE | RMSE => name.to_uppercase(),
            _ => name.to_owned(),
        };
        self.metric.map(metric).or(self.quantile.map(quantile))
    }

    /// The figure's full name, such as `recall of "model" for "spam" in "France"`.
    pub(crate) fn name(&self) -> String {
        let (measure, of) = (self.measure().unwrap_or("mean".into()), self.model.as_ref().unwrap_or(&self.label));
        let mut name = format!("{measure} of {}", quote(of));
        for (word, part) in [("for", &self.class), ("in", &self.group), ("minus", &self.versus)] {
            name.extend(part.as_ref().map(|part| format!(" {word} {}", quote(part))));
        }
        name
    }
}

/// Formats a value and its limits with enough decimals to show the interval's half-width to two significant digits, and
/// with at least `min_decimals`. The largest finite number stands for infinity.
pub(crate) fn digits(numbers: [f64; 3], min_decimals: usize) -> [String; 3] {
    let [value, low, high] = numbers.map(|x| if x.abs() == f64::MAX { x * f64::INFINITY } else { x });
    let width = [high - low, high - value, value - low].into_iter().find(|width| width.is_finite()).unwrap_or(0.0);
    let shown_decimals = decimals(if width > 1e-12 * value.abs() { width / 2.0 } else { 0.0 }).max(min_decimals);
    [value, low, high].map(|number| {
        if number.is_finite() { fixed(number, shown_decimals) } else { number.to_string().replace("inf", "∞") }
    })
}

impl Figure {
    /// The estimate, the lower limit and the upper limit.
    pub(crate) fn values(&self) -> Option<[f64; 3]> {
        Some([self.estimate?, self.low?, self.high?])
    }

    /// The estimate and its limits as text. Shares are percentages, and their differences are percentage points.
    pub(crate) fn texts(&self) -> Option<[String; 3]> {
        let (values, is_difference) = (self.values()?, self.about.versus.is_some());
        let percentages = values.map(|share| 100.0 * share);
        let texts = match self.is_share {
            true if values[1] == values[2] => percentages.map(figure),
            true => digits(percentages, 1),
            false => digits(values, 0),
        };
        let sign = |text: &str| if is_difference && !text.starts_with('-') { "+" } else { "" };
        let percent = if self.is_share && !is_difference { "%" } else { "" };
        Some(texts.map(|text| format!("{}{text}{percent}", sign(&text))))
    }

    /// Whether the figure is a difference whose interval excludes 0, so that it is statistically significant.
    pub(crate) fn is_clear(&self) -> bool {
        self.about.versus.is_some() && self.values().is_some_and(|[_, low, high]| low > 0.0 || high < 0.0)
    }
}

/// Names a figure as the subject of a sentence, such as `share of rows where "toxic" is yes`.
pub(crate) fn subject(figure: &Figure) -> String {
    let About { label, group, class, .. } = &figure.about;
    if figure.about.measure().is_some() || !figure.is_share {
        return figure.about.name();
    }
    let group = group.as_ref().map_or(String::new(), |group| format!(" in {}", quote(group)));
    format!("share of rows{group} where {} is {}", quote(label), class.as_deref().map_or("yes".to_owned(), quote))
}
