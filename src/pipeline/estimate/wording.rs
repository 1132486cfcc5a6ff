//! Figures in words: their names, their digits, and the one sentence that leads an answer.

use super::models::yes_or_no;
use super::results::{About, Estimates, Figure};
use crate::words::{decimals, figure, fixed, quote};

impl About {
    /// The metric or the quantile as a reader knows it. `None` for a mean.
    pub(crate) fn measure(&self) -> Option<String> {
        let quantile = |share: f64| if share == 0.5 { "median".to_owned() } else { format!("{share} quantile") };
        let metric = |name: &str| match name {
            "macro_f1" => "macro F1".to_owned(),
            "f1" | "auc" | "mae" | "rmse" => name.to_uppercase(),
            _ => name.to_owned(),
        };
        self.metric.map(metric).or(self.quantile.map(quantile))
    }

    /// Such as `recall of "model" for "spam" in "France"`.
    pub(crate) fn name(&self) -> String {
        let part = |word: &str, name: &Option<String>| {
            name.as_ref().map_or(String::new(), |name| format!(" {word} {}", quote(name)))
        };
        let measure = self.measure().unwrap_or("mean".into());
        let of = quote(self.model.as_ref().unwrap_or(&self.label));
        format!(
            "{measure} of {of}{}{}{}",
            part("for", &self.class),
            part("in", &self.group),
            part("less", &self.versus)
        )
    }
}

/// A value and its limits, with the decimals that the interval's width calls for, but at least `least`.
pub(crate) fn digits([value, low, high]: [f64; 3], least: usize) -> [String; 3] {
    let width = [high - low, high - value, value - low].into_iter().find(|width| width.is_finite()).unwrap_or(0.0);
    let places = decimals(if width > 1e-12 * value.abs() { width / 2.0 } else { 0.0 }).max(least);
    [value, low, high]
        .map(|number| if number.is_finite() { fixed(number, places) } else { number.to_string().replace("inf", "∞") })
}

impl Figure {
    pub(crate) fn values(&self) -> Option<[f64; 3]> {
        Some([self.estimate?, self.low?, self.high?])
    }

    /// The estimate and its limits for a reader. Shares are percentages, and their differences percentage points.
    pub(crate) fn texts(&self) -> Option<[String; 3]> {
        let (values, is_difference) = (self.values()?, self.about.versus.is_some());
        let percentages = values.map(|share| 100.0 * share);
        let texts = match self.is_share {
            true if values[1] == values[2] => percentages.map(figure),
            true => digits(percentages, 1),
            false => digits(values, 0),
        };
        let sign = |text: &str| if is_difference && !text.starts_with('-') { "+" } else { "" };
        Some(
            texts
                .map(|text| format!("{}{text}{}", sign(&text), if self.is_share && !is_difference { "%" } else { "" })),
        )
    }

    /// Whether its interval leaves out 0.
    pub(crate) fn is_clear(&self) -> bool {
        self.values().is_some_and(|[_, low, high]| low > 0.0 || high < 0.0)
    }
}

impl Estimates {
    /// Such as `95% interval`.
    pub(crate) fn interval_name(&self) -> String {
        format!("{}% interval", figure(100.0 * self.level))
    }

    /// The first label's mean over the whole pool, or its share of yes, or that of its commonest class.
    pub(crate) fn main_mean(&self) -> &Figure {
        let first = &self.means[0].about;
        let own = || self.means.iter().filter(|own| own.about.label == first.label && own.about.group.is_none());
        let is_yes = |own: &&Figure| {
            own.about.class.as_deref().and_then(yes_or_no) == Some(true) && self.is_yes_or_no(&first.label)
        };
        let commonest = || own().rev().max_by(|a, b| a.estimate.unwrap_or(0.0).total_cmp(&b.estimate.unwrap_or(0.0)));
        own().find(is_yes).or_else(commonest).unwrap_or(&self.means[0])
    }

    fn is_yes_or_no(&self, label: &str) -> bool {
        let mut classes = self.overall.iter().filter(|own| own.label == label).filter_map(|own| own.class.as_deref());
        classes.all(|class| yes_or_no(class).is_some())
    }

    /// Whether a share is that of no, where the label's only other class is yes.
    pub(crate) fn is_the_no_of_a_yes(&self, about: &About) -> bool {
        let classes = || self.overall.iter().filter(|own| own.label == about.label).count();
        about.class.as_deref().and_then(yes_or_no) == Some(false) && classes() == 2 && self.is_yes_or_no(&about.label)
    }

    /// The last model's F1 for yes and no, its accuracy for classes, or its MAE.
    pub(crate) fn main_metric(&self) -> Option<&Figure> {
        let (first, has) =
            (&self.metrics.first()?.about, |name| self.metrics.iter().any(|own| own.about.metric == Some(name)));
        let own = || self.metrics.iter().filter(|own| own.about.label == first.label && own.about.group.is_none());
        let f1 =
            own().rfind(|own| own.about.metric == Some("f1") && !has("macro_f1")).filter(|own| own.estimate.is_some());
        f1.or_else(|| own().rfind(|own| own.about.metric == first.metric))
    }

    /// `size` is the column that rows count by, if any.
    pub(super) fn sentence(&self, size: Option<&str>) -> String {
        let main = self.main_metric().or(self.quantiles.first()).unwrap_or(self.main_mean());
        let is_of_main = |own: &&Figure| {
            About { group: None, versus: None, compares_models: false, ..own.about.clone() } == main.about
                && own.estimate.is_some()
        };
        let mut differences = self.differences.iter().filter(is_of_main);
        let between_groups = differences.clone().rfind(|own| !own.about.compares_models);
        let sentence = match between_groups.or_else(|| differences.find(|own| own.about.group.is_none())) {
            Some(difference) => self.comparison(difference),
            None => self.stated(main).map(|value| format!("{} is {value}", subject(main))),
        };
        let opening = match (self.as_of, size.map(quote)) {
            (None, None) => "The".to_owned(),
            (None, Some(size)) => format!("Weighted by {size}, the"),
            (Some(round), None) => format!("As of round {round}, the"),
            (Some(round), Some(size)) => format!("As of round {round} and weighted by {size}, the"),
        };
        format!(
            "{opening} {}.",
            sentence.unwrap_or_else(|| format!("{} has no estimate, as no label bears on it", subject(main)))
        )
    }

    /// Such as `5.8% (95% interval 4.1% to 7.9%)`.
    fn stated(&self, figure: &Figure) -> Option<String> {
        let [estimate, low, high] = figure.texts()?;
        let unit = if figure.is_share && figure.about.versus.is_some() { " points" } else { "" };
        let caution = figure.caution.as_ref().map_or(String::new(), |caution| format!("; {}", caution.escape_debug()));
        Some(format!("{estimate}{unit} ({} {low} to {high}{caution})", self.interval_name()))
    }

    fn comparison(&self, difference: &Figure) -> Option<String> {
        let own = About { versus: None, compares_models: false, ..difference.about.clone() };
        let versus = difference.about.versus.clone();
        let theirs = match difference.about.compares_models {
            true => About { model: versus.clone(), ..own.clone() },
            false => About { group: versus.clone(), ..own.clone() },
        };
        let find = |about: &About| {
            self.means.iter().chain(&self.metrics).chain(&self.quantiles).find(|own| own.about == *about)
        };
        let (own, theirs) = (find(&own)?, find(&theirs)?);
        let ([value, ..], [other, ..]) = (own.texts()?, theirs.texts()?);
        let verdict = if difference.is_clear() { "a clear difference of" } else { "no clear difference, at" };
        let place = if difference.about.compares_models { "for" } else { "in" };
        Some(format!(
            "{} is {value}, against {other} {place} {}: {verdict} {}",
            subject(own),
            quote(&versus?),
            self.stated(difference)?
        ))
    }
}

/// Such as `share of rows where "toxic" is yes`.
fn subject(figure: &Figure) -> String {
    let About { label, group, class, .. } = &figure.about;
    if figure.about.measure().is_some() || !figure.is_share {
        return figure.about.name();
    }
    let group = group.as_ref().map_or(String::new(), |group| format!(" in {}", quote(group)));
    format!("share of rows{group} where {} is {}", quote(label), class.as_deref().map_or("yes".to_owned(), quote))
}
