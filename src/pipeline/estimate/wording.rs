//! Puts results into words: the sentence that summarises an answer, and the table of the judges.
//!
//! A *figure* is one estimated quantity with its interval, such as a mean, a quantile, a model's metric or a
//! difference.

use super::entry::FEW_LABELS;
use super::figure::{About, Figure, digits, subject};
use super::report_cards::PARTIAL_FIGURE;
use super::results::{Estimate, Estimates, JudgeCard};
use crate::io::text::class::yes_or_no;
use crate::method::estimate::metrics::{F1, MACRO_F1};
use crate::words::{count, figure, fixed, grouped, quote, visible};

impl Estimate {
    /// The caution to print beside a mean. It is left out if it says only that there are few labels, since a notice lists
    /// those means.
    pub(crate) fn printed_caution(&self) -> Option<&str> {
        self.caution.as_deref().filter(|text| self.labelled >= FEW_LABELS || text.contains("; "))
    }
}

impl Estimates {
    /// What to do next, if the claim is undecided.
    pub(crate) fn advice(&self) -> Option<String> {
        let (decision, noun) = (self.decision.as_ref()?, if self.units.is_some() { "more unit" } else { "more label" });
        let next = match decision.next_budget {
            _ if self.most_missing > 0 => {
                format!("First label the {} without a label.", count(self.most_missing, "selected row"))
            }
            Some(budget) => format!(
                "As a next step, select again with a budget of {}, and label the new rows.",
                grouped(budget as u64)
            ),
            None => "No more can be selected.".into(),
        };
        Some(format!("About {} might settle it. {next}", count(decision.more_labels? as usize, noun)))
    }

    /// The name of the intervals, such as "95% interval".
    pub(crate) fn interval_name(&self) -> String {
        format!("{}% interval", figure(100.0 * self.level))
    }

    /// The mean that the summary reports, for the first label over the whole pool. For yes/no classes it is the share
    /// of yes, and for other classes it is the largest share.
    pub(crate) fn main_mean(&self) -> &Figure {
        let first = &self.means[0].about;
        let own = || self.means.iter().filter(|own| own.about.label == first.label && own.about.group.is_none());
        let is_yes = |own: &&Figure| {
            own.about.class.as_deref().and_then(yes_or_no) == Some(true) && self.is_yes_or_no(&first.label)
        };
        let commonest = || own().rev().max_by(|a, b| a.estimate.unwrap_or(0.0).total_cmp(&b.estimate.unwrap_or(0.0)));
        own().find(is_yes).or_else(commonest).unwrap_or(&self.means[0])
    }

    /// Whether every class of this label means yes or no.
    fn is_yes_or_no(&self, label: &str) -> bool {
        let mut classes = self.overall.iter().filter(|own| own.label == label).filter_map(|own| own.class.as_deref());
        classes.all(|class| yes_or_no(class).is_some())
    }

    /// Whether a figure is the share of no for a label whose only other class is yes. Such a figure is redundant.
    pub(crate) fn is_the_no_of_a_yes(&self, about: &About) -> bool {
        let classes = || self.overall.iter().filter(|own| own.label == about.label).count();
        about.class.as_deref().and_then(yes_or_no) == Some(false) && classes() == 2 && self.is_yes_or_no(&about.label)
    }

    /// The metric that the summary reports, for the last model over the whole pool: F1 for yes/no labels, accuracy for
    /// classes or where F1 is undefined, and MAE for numbers.
    pub(crate) fn main_metric(&self) -> Option<&Figure> {
        let (first, has) =
            (&self.metrics.first()?.about, |name| self.metrics.iter().any(|own| own.about.metric == Some(name)));
        let own = || self.metrics.iter().filter(|own| own.about.label == first.label && own.about.group.is_none());
        let f1 = own().rfind(|own| own.about.metric == Some(F1) && !has(MACRO_F1)).filter(|own| own.estimate.is_some());
        f1.or_else(|| own().rfind(|own| own.about.metric == first.metric))
    }

    /// The main metric, or else the first quantile, or else the main mean.
    pub(crate) fn main_figure(&self) -> &Figure {
        self.main_metric().or(self.quantiles.first()).unwrap_or(self.main_mean())
    }

    /// Summarises the results in one sentence, which reports the main figure. If that figure was compared between groups or models, it reports the comparison. `size` names the column
    /// that rows are weighted by, if any.
    pub(super) fn sentence(&self, size: Option<&str>) -> String {
        let main = self.main_figure();
        let is_of_main = |own: &&Figure| {
            About { group: None, versus: None, compares_models: false, ..own.about.clone() } == main.about
                && own.estimate.is_some()
        };
        let mut differences = self.differences.iter().filter(is_of_main);
        let between_groups = differences.clone().rfind(|own| !own.about.compares_models);
        let sentence = match between_groups.or_else(|| differences.find(|own| own.about.group.is_none())) {
            Some(difference) => self.comparison(difference),
            None => self.with_interval(main).map(|value| format!("{} is {value}", subject(main))),
        };
        let opening = match (self.as_of, size.map(quote)) {
            (None, None) => "The".to_owned(),
            (None, Some(size)) => format!("Weighted by {size}, the"),
            (Some(round), None) => format!("As of round {round}, the"),
            (Some(round), Some(size)) => format!("As of round {round} and weighted by {size}, the"),
        };
        let undefined = || format!("{} has no estimate, as no label is in its denominator", subject(main));
        format!("{opening} {}.", sentence.unwrap_or_else(undefined))
    }

    /// The estimate with its interval and any caution, such as `5.8% (95% interval 4.1% to 7.9%)`.
    fn with_interval(&self, figure: &Figure) -> Option<String> {
        let [estimate, low, high] = figure.texts()?;
        let unit = if figure.is_share && figure.about.versus.is_some() { " points" } else { "" };
        let caution = figure.caution.as_ref().map_or(String::new(), |caution| format!("; {}", visible(caution)));
        Some(format!("{estimate}{unit} ({} {low} to {high}{caution})", self.interval_name()))
    }

    /// States the two figures behind a difference, and whether they clearly differ.
    fn comparison(&self, difference: &Figure) -> Option<String> {
        let own = About { versus: None, compares_models: false, ..difference.about.clone() };
        let versus = difference.about.versus.as_ref()?;
        let (baseline, preposition) = match difference.about.compares_models {
            true => (About { model: Some(versus.clone()), ..own.clone() }, "for"),
            false => (About { group: Some(versus.clone()), ..own.clone() }, "in"),
        };
        let figures = || self.means.iter().chain(&self.metrics).chain(&self.quantiles);
        let [own, baseline] = [own, baseline].map(|about| figures().find(|figure| figure.about == about));
        let ([value, ..], [other, ..]) = (own?.texts()?, baseline?.texts()?);
        let verdict = if difference.is_clear() { "a clear difference of" } else { "no clear difference, at" };
        let (subject, versus, difference) = (subject(own?), quote(versus), self.with_interval(difference)?);
        Some(format!("{subject} is {value}, against {other} {preposition} {versus}: {verdict} {difference}"))
    }
}

/// The judges' report cards as a table of text.
pub(crate) struct JudgeTable {
    pub(crate) header: Vec<String>,
    /// How many of the first columns hold names, and not numbers.
    pub(crate) name_columns: usize,
    /// Each row's cells, whether the interval of its bias excludes 0, and any caution that the estimate itself lacks.
    pub(crate) rows: Vec<(Vec<String>, bool, Option<String>)>,
}

impl JudgeTable {
    /// Columns that are empty in every row are left out. `whole_pool` names the pool in the column of groups.
    pub(crate) fn new(found: &Estimates, whole_pool: &str) -> Self {
        let has_labels = found.judges.iter().any(|card| card.label != found.judges[0].label);
        let has_groups = found.judges.iter().any(|card| card.group.is_some());
        let cells = |card: &JudgeCard| {
            let text = |value: Option<f64>, decimals| value.map_or(String::new(), |value| fixed(value, decimals));
            let signed = |text: &String| if text.starts_with('-') { text.clone() } else { format!("+{text}") };
            let limits = [card.low.unwrap_or(f64::MIN), card.high.unwrap_or(f64::MAX)];
            let bias = card.bias.map(|bias| digits([bias, limits[0], limits[1]], if card.is_share { 3 } else { 0 }));
            let decimals =
                bias.as_ref().map(|[bias, ..]| bias.split_once('.').map_or(0, |(_, decimals)| decimals.len()));
            [
                card.judge.clone(),
                if has_labels { card.label.clone() } else { String::new() },
                card.group.clone().unwrap_or(if has_groups { whole_pool.into() } else { String::new() }),
                card.class.clone().unwrap_or_default(),
                decimals
                    .or(card.is_share.then_some(3))
                    .map_or(card.raw.map_or(String::new(), figure), |own| text(card.raw, own)),
                bias.as_ref().map_or(String::new(), |[bias, ..]| signed(bias)),
                bias.as_ref().map_or(String::new(), |[_, low, high]| format!("{} to {}", signed(low), signed(high))),
                text(card.correlation, 2),
                text(card.kappa, 2),
                if card.missing > 0.0 { format!("{:.1}%", 100.0 * card.missing) } else { String::new() },
            ]
        };
        let (interval, all) = (found.interval_name(), Vec::from_iter(found.judges.iter().map(cells)));
        let names = ["judge", "label", "group", "class"];
        let header = [&names[..], &["own figure", "bias", &interval, "correlation", "kappa", "no verdict"]].concat();
        let shown = Vec::from_iter((0..header.len()).filter(|&at| all.iter().any(|row| !row[at].is_empty())));
        let is_clear =
            |card: &JudgeCard| card.low.is_some_and(|low| low > 0.0) || card.high.is_some_and(|high| high < 0.0);
        let own_caution = |card: &JudgeCard| {
            card.caution.as_ref().filter(|text| text.starts_with(PARTIAL_FIGURE)).map(|_| PARTIAL_FIGURE.to_owned())
        };
        let row = |(cells, card): (&[String; 10], _)| {
            (shown.iter().map(|&at| cells[at].clone()).collect(), is_clear(card), own_caution(card))
        };
        Self {
            header: shown.iter().map(|&at| header[at].to_owned()).collect(),
            name_columns: shown.partition_point(|&at| at < names.len()),
            rows: all.iter().zip(&found.judges).map(row).collect(),
        }
    }
}
