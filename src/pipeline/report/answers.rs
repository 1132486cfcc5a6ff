//! Lays out the report's charts and tables of estimates. The template `report.html` draws them.
//!
//! A *figure* is one estimated quantity with its confidence interval: a mean, a share, a quantile, a model's metric or
//! a difference. The *pool* is the whole set of rows that the figures describe.

use std::collections::{BTreeMap, BTreeSet};

use crate::pipeline::decision::results::{Decision, TestedFigure};
use crate::pipeline::estimate::figure::{About, Figure};
use crate::pipeline::estimate::periods::date_text;
use crate::pipeline::estimate::results::{ConfusionMatrix, Estimates, RankedGroup};
use crate::words::figure;

/// The maximum number of lines in a chart or a table. This and the next two limits keep the page small enough to read.
pub(super) const MAX_LINES: usize = 400;
/// The maximum number of trend charts on a page.
const MAX_TRENDS: usize = 6;
/// The maximum number of classes in a confusion matrix. The rest are merged into "(others)".
const MAX_CLASSES: usize = 16;
/// The maximum number of rows that are listed because their raters disagree.
pub(super) const MAX_DISPUTED: usize = 100;
pub(super) const WHOLE_POOL: &str = "Whole pool";

/// A title, and the figures that are shown under it.
type Series<'a> = (String, Vec<&'a Figure>);

/// The range of values that an axis spans.
struct Axis {
    low: f64,
    high: f64,
}

impl Axis {
    /// Spans all finite estimates and limits. For shares and differences, it also includes 0.
    fn new(figures: &[&Figure]) -> Self {
        let zero = figures.iter().any(|own| own.is_share || own.about.versus.is_some()).then_some(0.0);
        Self::spanning(figures.iter().copied(), zero)
    }

    /// Spans the figures' finite estimates and limits, and the `other` values.
    fn spanning<'a>(figures: impl Iterator<Item = &'a Figure>, other: impl IntoIterator<Item = f64>) -> Self {
        let ends =
            Vec::from_iter(figures.filter_map(Figure::values).flatten().filter(|end| end.is_finite()).chain(other));
        let end = |pick: fn(f64, f64) -> f64| ends.iter().copied().reduce(pick).unwrap_or(0.0);
        Self { low: end(f64::min), high: end(f64::max) }
    }

    /// A value's position along the axis, from 0 to 100. Values beyond the axis are clamped to its ends.
    fn position(&self, value: f64) -> f64 {
        let value = value.max(self.low).min(self.high);
        if self.high > self.low { (1e4 * (value - self.low) / (self.high - self.low)).round() / 100.0 } else { 50.0 }
    }

    /// The captions for the two ends, formatted for figures like `example`.
    fn ends(&self, example: &Figure) -> [String; 2] {
        let unit = if example.about.versus.is_some() { "" } else { "%" };
        [self.low, self.high]
            .map(|end| if example.is_share { format!("{:.1}{unit}", 100.0 * end) } else { figure(end) })
    }
}

/// A figure as text.
#[derive(Default)]
pub(super) struct FigureText {
    pub(super) estimate: String,
    pub(super) interval: String,
    pub(super) caution: String,
    /// Whether it is a difference whose interval excludes 0.
    pub(super) is_clear: bool,
}

impl FigureText {
    fn new(figure: &Figure) -> Self {
        let (estimate, interval) =
            figure.texts().map_or(("none".into(), String::new()), |[own, low, high]| (own, format!("{low} to {high}")));
        Self { estimate, interval, caution: figure.caution.clone().unwrap_or_default(), is_clear: figure.is_clear() }
    }
}

/// A forest plot: one line for each figure, with its estimate as a dot and its interval as a bar.
pub(super) struct Forest {
    pub(super) title: String,
    pub(super) lines: Vec<Line>,
    /// The number of figures that did not fit.
    pub(super) omitted: usize,
    pub(super) ends: [String; 2],
    /// The position of the dashed reference line. It marks 0 for differences, and the whole pool's estimate for groups.
    pub(super) reference: Option<f64>,
    /// The positions of a claim's thresholds.
    pub(super) thresholds: Vec<f64>,
}

pub(super) struct Line {
    pub(super) name: String,
    pub(super) is_whole_pool: bool,
    pub(super) cell: FigureText,
    /// The positions of the estimate, the lower limit and the upper limit on the axis.
    pub(super) positions: Option<[f64; 3]>,
}

fn joined(parts: impl IntoIterator<Item = Option<String>>) -> String {
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

/// What the mean of a label without classes is called.
fn mean(figure: &Figure) -> &'static str {
    if figure.is_share { "share of yes" } else { "mean" }
}

/// A figure's title, which leaves out its group.
fn title(figure: &Figure) -> String {
    let About { label, class, model, .. } = &figure.about;
    match (figure.about.measure(), class) {
        (Some(measure), _) => joined([Some(format!("{}: {measure}", model.as_ref().unwrap_or(label))), class.clone()]),
        (None, Some(class)) => format!("{label}: share of {class}"),
        (None, None) => format!("{label}: {}", mean(figure)),
    }
}

/// Groups figures by a key. The groups are in the order in which their keys first appear.
fn group_by<'a>(figures: impl Iterator<Item = &'a Figure>, key: impl Fn(&Figure) -> String) -> Vec<Series<'a>> {
    let (mut indices, mut groups) = (BTreeMap::new(), Vec::<Series<'_>>::new());
    for figure in figures {
        let index = *indices.entry(key(figure)).or_insert(groups.len());
        groups.extend((index == groups.len()).then(|| (key(figure), Vec::new())));
        groups[index].1.push(figure);
    }
    groups
}

impl Forest {
    fn new(title: String, all: &[&Figure], name: impl Fn(&Figure) -> String) -> Self {
        let shown = &all[..all.len().min(MAX_LINES)];
        let (axis, is_grouped) = (Axis::new(shown), shown.iter().any(|own| own.about.group.is_some()));
        let line = |own: &&Figure| Line {
            name: name(own),
            is_whole_pool: is_grouped && own.about.group.is_none(),
            cell: FigureText::new(own),
            positions: own.values().map(|values| values.map(|value| axis.position(value))),
        };
        let reference =
            if shown[0].about.versus.is_some() { Some(0.0) } else { shown[0].estimate.filter(|_| is_grouped) };
        Self {
            title,
            lines: shown.iter().map(line).collect(),
            omitted: all.len() - shown.len(),
            ends: axis.ends(shown[0]),
            reference: reference.map(|value| axis.position(value)),
            thresholds: Vec::new(),
        }
    }

    /// The chart of the figures that a claim was tested on, with their one-sided bounds and the thresholds.
    pub(super) fn of_decision(decision: &Decision) -> Option<Self> {
        let (shown, example) =
            (&decision.figures[..decision.figures.len().min(MAX_LINES)], &decision.figures.first()?.figure);
        let thresholds = || decision.above.into_iter().chain(decision.below);
        let axis = Axis::spanning(shown.iter().map(|own| &own.figure), thresholds());
        let line = |TestedFigure { figure, verdict }: &TestedFigure| Line {
            name: format!(
                "{}: {}",
                verdict.name(),
                joined([
                    figure.about.group.clone(),
                    Some(title(figure)),
                    figure.about.versus.as_ref().map(|other| format!("minus {other}"))
                ])
            ),
            is_whole_pool: false,
            cell: FigureText { is_clear: false, ..FigureText::new(figure) },
            positions: figure.values().map(|values| values.map(|value| axis.position(value))),
        };
        Some(Self {
            title: format!("Claim: {}", decision.claim(example)),
            lines: shown.iter().map(line).collect(),
            omitted: decision.figures.len() - shown.len(),
            ends: axis.ends(example),
            reference: None,
            thresholds: thresholds().map(|value| axis.position(value)).collect(),
        })
    }

    /// With groups, makes one chart for each figure, with a line for each group. Without groups, makes one chart for
    /// each label, with a line for each class, mean or quantile.
    pub(super) fn of_estimates(found: &Estimates) -> Vec<Self> {
        if found.means.iter().all(|own| own.about.group.is_none()) {
            let name = |own: &Figure| own.about.class.clone().or(own.about.measure()).unwrap_or(mean(own).into());
            let by_label = group_by(found.means.iter().chain(&found.quantiles), |own| own.about.label.clone());
            return by_label.into_iter().map(|(label, own)| Self::new(label, &own, name)).collect();
        }
        let name = |own: &Figure| own.about.group.clone().unwrap_or(WHOLE_POOL.into());
        within_limit(group_by(charted(found), title)).map(|(title, own)| Self::new(title, &own, name)).collect()
    }

    /// Makes one chart of the differences between groups for each figure in [`charted`].
    pub(super) fn of_differences(found: &Estimates) -> Vec<Self> {
        let titles: BTreeSet<String> = charted(found).map(title).collect();
        let between_groups =
            found.differences.iter().filter(|own| !own.about.compares_models && titles.contains(&title(own)));
        let name = |Figure { about, .. }: &Figure| {
            format!("{} minus {}", about.group.as_deref().unwrap_or(""), about.versus.as_deref().unwrap_or(""))
        };
        let chart = |(title, own): Series<'_>| {
            Self::new(if own[0].is_share { title + ", in percentage points" } else { title }, &own, name)
        };
        within_limit(group_by(between_groups, title)).map(chart).collect()
    }
}

/// The groups in order of one figure.
pub(super) struct Ranking {
    pub(super) title: String,
    /// Each group's name, its figure, its possible ranks, and the groups that it cannot be told apart from.
    pub(super) rows: Vec<(String, FigureText, String, String)>,
}

impl Ranking {
    pub(super) fn new(found: &Estimates) -> Option<Self> {
        let row = |RankedGroup { figure, ranks: [best, worst], tied_with }: &RankedGroup| {
            let ranks = if best == worst { best.to_string() } else { format!("{best} to {worst}") };
            (figure.about.group.clone().unwrap_or_default(), FigureText::new(figure), ranks, tied_with.join(", "))
        };
        Some(Self { title: title(&found.ranking.first()?.figure), rows: found.ranking.iter().map(row).collect() })
    }
}

/// The figures that are charted by group: each model's main metric, the quantiles, and the means and shares. The share
/// of no is left out if the only other class is yes.
fn charted(found: &Estimates) -> impl Iterator<Item = &Figure> {
    let main = found.main_metric().map(|main| &main.about);
    let is_main = move |own: &&Figure| {
        main.is_some_and(|main| (main.metric, &main.class) == (own.about.metric, &own.about.class))
    };
    let means = found.means.iter().filter(|own| !found.is_the_no_of_a_yes(&own.about));
    found.metrics.iter().filter(is_main).chain(&found.quantiles).chain(means)
}

/// Keeps charts until they have [`MAX_LINES`] lines in total.
fn within_limit(charts: Vec<Series<'_>>) -> impl Iterator<Item = Series<'_>> {
    let mut lines = 0;
    charts.into_iter().take_while(move |(_, own)| {
        let before = lines;
        lines += own.len();
        before < MAX_LINES
    })
}

/// A chart of one figure over time. Its coordinates run from 0 to 100, with y pointing down as in SVG.
pub(super) struct Trend {
    pub(super) title: String,
    /// The SVG `points` of the line through the estimates, and of the band between the limits.
    pub(super) line: String,
    pub(super) band: String,
    /// For each period: its x, the y of its estimate and of its two limits, and its caption.
    pub(super) marks: Vec<(f64, [f64; 3], String)>,
    pub(super) ends: [String; 2],
    /// The dates at the two ends of the time axis.
    pub(super) periods: [String; 2],
}

impl Trend {
    pub(super) fn all(found: &Estimates) -> Vec<Self> {
        let dated = charted(found).filter(|own| own.period.is_some() && own.estimate.is_some());
        let series = group_by(dated, |own| {
            joined([Some(title(own)), own.period.clone().map(|own| own.1).filter(|rest| !rest.is_empty())])
        });
        let trends = series.into_iter().filter(|(_, periods)| periods.len() > 1).take(MAX_TRENDS);
        trends.map(|(title, periods)| Self::new(title, &periods)).collect()
    }

    fn new(title: String, figures: &[&Figure]) -> Self {
        let day = |own: &Figure| own.period.as_ref().map_or(0, |period| period.0);
        let (first, last, axis) = (day(figures[0]), day(figures[figures.len() - 1]), Axis::new(figures));
        let time = Axis { low: first.into(), high: last.into() };
        let mark = |own: &&Figure| {
            let FigureText { estimate, interval, .. } = FigureText::new(own);
            let caption = format!("{}: {estimate} ({interval})", own.about.group.as_deref().unwrap_or(""));
            Some((time.position(day(own).into()), own.values()?.map(|value| 100.0 - axis.position(value)), caption))
        };
        let marks: Vec<_> = figures.iter().filter_map(mark).collect();
        let points = |index: usize| marks.iter().map(move |(x, ys, _)| format!("{x},{:.2} ", ys[index]));
        Self {
            title,
            line: points(0).collect(),
            band: points(1).chain(points(2).rev()).collect(),
            ends: axis.ends(figures[0]),
            periods: [first, last].map(|day| date_text(day).unwrap_or_default()),
            marks,
        }
    }
}

/// A table of metrics with a column for each model, and a column for each later model's difference from the first.
pub(super) struct Comparison {
    pub(super) label: String,
    pub(super) headings: Vec<String>,
    pub(super) rows: Vec<(String, Vec<FigureText>)>,
    pub(super) omitted: usize,
}

impl Comparison {
    pub(super) fn all(found: &Estimates) -> Vec<Self> {
        let figures = found.metrics.iter().chain(found.differences.iter().filter(|own| own.about.compares_models));
        let by_label = group_by(figures, |own| own.about.label.clone());
        by_label.into_iter().map(|(label, figures)| Self::new(label, &figures)).collect()
    }

    fn new(label: String, figures: &[&Figure]) -> Self {
        let heading = |own: &Figure| {
            let unit = if own.is_share { ", in points" } else { "" };
            let versus = own.about.versus.as_ref().map_or(String::new(), |first| format!(" minus {first}{unit}"));
            format!("{}{versus}", own.about.model.as_deref().unwrap_or(""))
        };
        let headings: Vec<String> = group_by(figures.iter().copied(), heading).into_iter().map(|own| own.0).collect();
        let all = group_by(figures.iter().copied(), |own| {
            joined([own.about.group.clone(), own.about.class.clone(), own.about.measure()])
        });
        let row = |(name, own): &Series<'_>| {
            let cell = |wanted: &String| {
                own.iter().find(|own| heading(own) == *wanted).map_or(FigureText::default(), |own| FigureText::new(own))
            };
            (name.clone(), headings.iter().map(cell).collect())
        };
        let rows = all.iter().take(MAX_LINES).map(row).collect();
        Self { label, rows, omitted: all.len().saturating_sub(MAX_LINES), headings }
    }
}

/// A weighted confusion matrix.
pub(super) struct Matrix {
    pub(super) title: String,
    pub(super) classes: Vec<String>,
    /// For each true class and each predicted class: the percentage of the pool as text, and the share of the matrix
    /// row, which sets the shade.
    pub(super) rows: Vec<Vec<(String, f64)>>,
}

impl Matrix {
    pub(super) fn new(confusion: &ConfusionMatrix) -> Self {
        let mut sizes = vec![0.0; confusion.classes.len()];
        for (&(label, predicted), share) in &confusion.cells {
            sizes[label] += share;
            sizes[predicted] += share;
        }
        let mut shown = Vec::from_iter(0..sizes.len());
        shown.sort_by(|&a, &b| sizes[b].total_cmp(&sizes[a]));
        shown.truncate(MAX_CLASSES);
        shown.sort_unstable();
        let mut classes: Vec<String> = shown.iter().map(|&index| confusion.classes[index].clone()).collect();
        classes.extend((shown.len() < sizes.len()).then(|| "(others)".to_owned()));
        let index = |class: usize| shown.binary_search(&class).unwrap_or(shown.len());
        let mut shares = vec![vec![0.0; classes.len()]; classes.len()];
        confusion.cells.iter().for_each(|(&(label, predicted), share)| shares[index(label)][index(predicted)] += share);
        let row = |shares: &Vec<f64>| {
            let total = shares.iter().sum::<f64>().max(f64::MIN_POSITIVE);
            let text = |share: f64| if share > 0.0 { format!("{:.1}", 100.0 * share) } else { String::new() };
            shares.iter().map(|&share| (text(share), (100.0 * share / total).round() / 100.0)).collect()
        };
        let title = format!("{} compared with {}", confusion.model, confusion.label);
        Self { title, classes, rows: shares.iter().map(row).collect() }
    }
}
