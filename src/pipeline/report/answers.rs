//! The geometry of the charts and tables about the estimates. The template draws them.

use std::collections::{BTreeMap, BTreeSet};

use crate::pipeline::estimate::results::{About, ConfusionMatrix, Estimates, Figure};
use crate::words::figure;

/// A chart or a table shows at most this many lines, a page this many trends, and a matrix this many classes.
pub(super) const MOST_LINES: usize = 400;
const MOST_TRENDS: usize = 6;
const MOST_CLASSES: usize = 16;
const WHOLE_POOL: &str = "Whole pool";

/// A scale that holds some intervals.
struct Axis {
    low: f64,
    high: f64,
}

impl Axis {
    /// Shares and differences are shown beside 0.
    fn new(figures: &[&Figure]) -> Self {
        let zero = figures.iter().any(|own| own.is_share || own.about.versus.is_some()).then_some(0.0);
        let ends = || figures.iter().filter_map(|own| own.values()).flatten().filter(|end| end.is_finite()).chain(zero);
        Self { low: ends().reduce(f64::min).unwrap_or(0.0), high: ends().reduce(f64::max).unwrap_or(0.0) }
    }

    /// As a percentage of the way along.
    fn place(&self, value: f64) -> f64 {
        let value = value.max(self.low).min(self.high);
        if self.high > self.low { (1e4 * (value - self.low) / (self.high - self.low)).round() / 100.0 } else { 50.0 }
    }

    fn ends(&self, like: &Figure) -> [String; 2] {
        let unit = if like.about.versus.is_some() { "" } else { "%" };
        [self.low, self.high].map(|end| if like.is_share { format!("{:.1}{unit}", 100.0 * end) } else { figure(end) })
    }
}

/// A figure as text.
#[derive(Default)]
pub(super) struct Cell {
    pub(super) estimate: String,
    pub(super) interval: String,
    pub(super) caution: String,
    /// Whether it is a difference whose interval leaves out 0.
    pub(super) is_clear: bool,
}

impl Cell {
    fn new(figure: &Figure) -> Self {
        let (estimate, interval) =
            figure.texts().map_or(("none".into(), String::new()), |[own, low, high]| (own, format!("{low} to {high}")));
        let is_clear = figure.about.versus.is_some() && figure.is_clear();
        Self { estimate, interval, caution: figure.caution.clone().unwrap_or_default(), is_clear }
    }
}

/// Figures as dots, with their intervals as bars on one scale.
pub(super) struct Forest {
    pub(super) title: String,
    pub(super) lines: Vec<Line>,
    pub(super) omitted: usize,
    pub(super) ends: [String; 2],
    /// Where 0 is for differences, or the whole pool's figure beside its groups.
    pub(super) rule: Option<f64>,
}

pub(super) struct Line {
    pub(super) name: String,
    pub(super) is_whole_pool: bool,
    pub(super) cell: Cell,
    /// The estimate and its limits on the scale.
    pub(super) places: Option<[f64; 3]>,
}

fn joined(parts: impl IntoIterator<Item = Option<String>>) -> String {
    parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

/// What the mean of a label without classes is called.
fn mean(figure: &Figure) -> &'static str {
    if figure.is_share { "share of yes" } else { "mean" }
}

/// What a figure is, whatever its group.
fn title(figure: &Figure) -> String {
    let About { label, class, model, .. } = &figure.about;
    match (figure.about.measure(), class) {
        (Some(measure), _) => joined([Some(format!("{}: {measure}", model.as_ref().unwrap_or(label))), class.clone()]),
        (None, Some(class)) => format!("{label}: share of {class}"),
        (None, None) => format!("{label}: {}", mean(figure)),
    }
}

/// Figures that have the same key, in the order in which each key first appears.
fn gathered<'a>(
    figures: impl Iterator<Item = &'a Figure>,
    key: impl Fn(&Figure) -> String,
) -> Vec<(String, Vec<&'a Figure>)> {
    let (mut places, mut gathered) = (BTreeMap::new(), Vec::<(String, Vec<_>)>::new());
    for figure in figures {
        let place = *places.entry(key(figure)).or_insert(gathered.len());
        gathered.extend((place == gathered.len()).then(|| (key(figure), Vec::new())));
        gathered[place].1.push(figure);
    }
    gathered
}

impl Forest {
    fn new(title: String, all: &[&Figure], name: impl Fn(&Figure) -> String) -> Self {
        let shown = &all[..all.len().min(MOST_LINES)];
        let (axis, is_grouped) = (Axis::new(shown), shown.iter().any(|own| own.about.group.is_some()));
        let line = |own: &&Figure| Line {
            name: name(own),
            is_whole_pool: is_grouped && own.about.group.is_none(),
            cell: Cell::new(own),
            places: own.values().map(|values| values.map(|value| axis.place(value))),
        };
        let rule = if shown[0].about.versus.is_some() { Some(0.0) } else { shown[0].estimate.filter(|_| is_grouped) };
        Self {
            title,
            lines: shown.iter().map(line).collect(),
            omitted: all.len() - shown.len(),
            ends: axis.ends(shown[0]),
            rule: rule.map(|value| axis.place(value)),
        }
    }

    /// With groups, a chart for each figure. Without, one for each label's classes, or for its quantiles.
    pub(super) fn of_estimates(found: &Estimates) -> Vec<Self> {
        if found.means.iter().all(|own| own.about.group.is_none()) {
            let name = |own: &Figure| own.about.class.clone().or(own.about.measure()).unwrap_or(mean(own).into());
            let by_label = gathered(found.means.iter().chain(&found.quantiles), |own| own.about.label.clone());
            return by_label.into_iter().map(|(label, own)| Self::new(label, &own, name)).collect();
        }
        let name = |own: &Figure| own.about.group.clone().unwrap_or(WHOLE_POOL.into());
        within_limit(gathered(charted(found), title)).map(|(title, own)| Self::new(title, &own, name)).collect()
    }

    pub(super) fn of_differences(found: &Estimates) -> Vec<Self> {
        let titles: BTreeSet<String> = charted(found).map(title).collect();
        let between_groups =
            found.differences.iter().filter(|own| !own.about.compares_models && titles.contains(&title(own)));
        let name = |Figure { about, .. }: &Figure| {
            format!("{} less {}", about.group.as_deref().unwrap_or(""), about.versus.as_deref().unwrap_or(""))
        };
        let chart = |(title, own): (String, Vec<&Figure>)| {
            Self::new(if own[0].is_share { title + ", in percentage points" } else { title }, &own, name)
        };
        within_limit(gathered(between_groups, title)).map(chart).collect()
    }
}

/// The figures that get charts by group: each model's main metric, the quantiles, and the means. The share of no is left
/// out beside that of yes.
fn charted(found: &Estimates) -> impl Iterator<Item = &Figure> {
    let main = found.main_metric().map(|main| &main.about);
    let is_main = move |own: &&Figure| {
        main.is_some_and(|main| (main.metric, &main.class) == (own.about.metric, &own.about.class))
    };
    let means = found.means.iter().filter(|own| !found.is_the_no_of_a_yes(&own.about));
    found.metrics.iter().filter(is_main).chain(&found.quantiles).chain(means)
}

/// The first few charts, as far as they fit on a page.
fn within_limit(charts: Vec<(String, Vec<&Figure>)>) -> impl Iterator<Item = (String, Vec<&Figure>)> {
    let mut lines = 0;
    charts.into_iter().take_while(move |(_, own)| {
        let before = lines;
        lines += own.len();
        before < MOST_LINES
    })
}

/// One figure over time, in a box of 100 by 100.
pub(super) struct Trend {
    pub(super) title: String,
    /// SVG points.
    pub(super) line: String,
    pub(super) band: String,
    /// For each period: its place along the time axis, its estimate and limits down the other, and its caption.
    pub(super) marks: Vec<(f64, [f64; 3], String)>,
    pub(super) ends: [String; 2],
    pub(super) periods: [String; 2],
}

impl Trend {
    pub(super) fn all(found: &Estimates) -> Vec<Self> {
        let dated = charted(found).filter(|own| own.period.is_some() && own.estimate.is_some());
        let series = gathered(dated, |own| {
            joined([Some(title(own)), own.period.clone().map(|own| own.1).filter(|rest| !rest.is_empty())])
        });
        series
            .into_iter()
            .filter(|(_, own)| own.len() > 1)
            .take(MOST_TRENDS)
            .map(|(title, own)| Self::new(title, &own))
            .collect()
    }

    fn new(title: String, figures: &[&Figure]) -> Self {
        let day = |own: &Figure| own.period.as_ref().map_or(0, |period| period.0);
        let (first, last, axis) = (day(figures[0]), day(figures[figures.len() - 1]), Axis::new(figures));
        let time = Axis { low: first.into(), high: last.into() };
        let mark = |own: &&Figure| {
            let Cell { estimate, interval, .. } = Cell::new(own);
            let caption = format!("{}: {estimate} ({interval})", own.about.group.as_deref().unwrap_or(""));
            Some((time.place(day(own).into()), own.values()?.map(|value| 100.0 - axis.place(value)), caption))
        };
        let marks: Vec<_> = figures.iter().filter_map(mark).collect();
        let points = |at: usize| marks.iter().map(move |(x, ys, _)| format!("{x},{:.2} ", ys[at]));
        let date = |day: i32| {
            arrow_array::temporal_conversions::date32_to_datetime(day)
                .map_or(String::new(), |own| own.date().to_string())
        };
        Self {
            title,
            line: points(0).collect(),
            band: points(1).chain(points(2).rev()).collect(),
            ends: axis.ends(figures[0]),
            periods: [first, last].map(date),
            marks,
        }
    }
}

/// Models side by side, each later one followed by its difference from the first.
pub(super) struct Comparison {
    pub(super) label: String,
    pub(super) headings: Vec<String>,
    pub(super) rows: Vec<(String, Vec<Cell>)>,
    pub(super) omitted: usize,
}

impl Comparison {
    pub(super) fn all(found: &Estimates) -> Vec<Self> {
        let figures = found.metrics.iter().chain(found.differences.iter().filter(|own| own.about.compares_models));
        gathered(figures, |own| own.about.label.clone())
            .into_iter()
            .map(|(label, own)| Self::new(label, &own))
            .collect()
    }

    fn new(label: String, figures: &[&Figure]) -> Self {
        let heading = |own: &Figure| {
            let unit = if own.is_share { ", in points" } else { "" };
            let less = own.about.versus.as_ref().map_or(String::new(), |first| format!(" less {first}{unit}"));
            format!("{}{less}", own.about.model.as_deref().unwrap_or(""))
        };
        let headings: Vec<String> = gathered(figures.iter().copied(), heading).into_iter().map(|own| own.0).collect();
        let all = gathered(figures.iter().copied(), |own| {
            joined([own.about.group.clone(), own.about.class.clone(), own.about.measure()])
        });
        let row = |(name, own): &(String, Vec<&Figure>)| {
            let cell = |wanted: &String| {
                own.iter().find(|own| heading(own) == *wanted).map_or(Cell::default(), |own| Cell::new(own))
            };
            (name.clone(), headings.iter().map(cell).collect())
        };
        Self {
            label,
            rows: all.iter().take(MOST_LINES).map(row).collect(),
            omitted: all.len().saturating_sub(MOST_LINES),
            headings,
        }
    }
}

/// A weighted confusion matrix.
pub(super) struct Matrix {
    pub(super) title: String,
    pub(super) classes: Vec<String>,
    /// For each label and each predicted class: its share of the pool as text, and its share of the row.
    pub(super) rows: Vec<Vec<(String, f64)>>,
}

impl Matrix {
    pub(super) fn new(confusion: &ConfusionMatrix) -> Self {
        let mut sizes = vec![0.0; confusion.classes.len()];
        confusion
            .cells
            .iter()
            .for_each(|(&(label, predicted), share)| [label, predicted].into_iter().for_each(|at| sizes[at] += share));
        let mut shown = Vec::from_iter(0..sizes.len());
        shown.sort_by(|&a, &b| sizes[b].total_cmp(&sizes[a]));
        shown.truncate(MOST_CLASSES);
        shown.sort_unstable();
        let mut classes: Vec<String> = shown.iter().map(|&at| confusion.classes[at].clone()).collect();
        classes.extend((shown.len() < sizes.len()).then(|| "(others)".to_owned()));
        let (place, mut shares) = (
            |class: usize| shown.binary_search(&class).unwrap_or(shown.len()),
            vec![vec![0.0; classes.len()]; classes.len()],
        );
        confusion.cells.iter().for_each(|(&(label, predicted), share)| shares[place(label)][place(predicted)] += share);
        let row = |shares: &Vec<f64>| {
            let total = shares.iter().sum::<f64>().max(f64::MIN_POSITIVE);
            let cell = |&share: &f64| {
                (
                    if share > 0.0 { format!("{:.1}", 100.0 * share) } else { String::new() },
                    (100.0 * share / total).round() / 100.0,
                )
            };
            shares.iter().map(cell).collect()
        };
        Self {
            title: format!("{} beside {}", confusion.model, confusion.label),
            classes,
            rows: shares.iter().map(row).collect(),
        }
    }
}
