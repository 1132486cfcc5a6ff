//! Computes the positions, sizes and colours in the report's two charts about the selection: the map of the pool, and
//! the histogram of the weights. The template `report.html` draws them.
//!
//! The *pool* is the table of all records, and a *selection* is the sample of its rows that is chosen for labelling.

use std::fmt::Write;

use crate::io::selection::Selection;
use crate::method::math::{dot, quantile};
use crate::method::sample::Sample;
use crate::pipeline::estimate::results::Estimates;
use crate::pipeline::estimate::results::Shown;
use crate::words::{figure, grouped};

/// Okabe and Ito's colours, which most colour-blind readers can tell apart, and three more.
const CLASSES: [&str; 10] =
    ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#7a5195", "#8c6d31", "#b5b817", "#222222"];
/// Five colours of the viridis scale, for numeric labels from low to high.
const LEVELS: [&str; 5] = ["#440154", "#3b528b", "#21918c", "#5ec962", "#e3cf1b"];
/// The map shows at most this many selected rows, which keeps the page small enough for a browser.
const MAX_MARKS: usize = 10_000;
/// A mark is at least this share of the usual radius. Rare positives have small weights, and would otherwise be invisible.
const MIN_RADIUS_SHARE: f64 = 0.8;
const GREY: &str = "#8a929c";

/// A scatter plot of the pool's first two principal components, in a box of 900 by 480, with a mark for each selected
/// row.
pub(super) struct Map {
    /// An SVG path with a dot for each row.
    pub(super) pool: String,
    pub(super) marks: Vec<Mark>,
    pub(super) legend: Vec<(String, &'static str)>,
}

pub(super) struct Mark {
    pub(super) at: [f64; 2],
    pub(super) radius: f64,
    pub(super) colour: &'static str,
    pub(super) title: String,
}

impl Map {
    pub(super) fn new(selection: &Selection, found: Option<&Estimates>) -> Self {
        let (sample, pool) = (&selection.sample, &selection.meta.overview.map);
        // Outliers are drawn at the edge, or they would squeeze the rest into a corner.
        let ranges = [0, 1].map(|axis| {
            [0.002, 0.998]
                .map(|at| quantile(&mut pool.iter().map(|point| f64::from(point[axis])).collect::<Vec<_>>(), at))
        });
        let place = |point: &[f32]| {
            let share = |axis: usize| {
                let ([low, high], value) = (ranges[axis], point.get(axis).map_or(0.0, |&x| f64::from(x)));
                if high > low { ((value - low) / (high - low)).clamp(-0.015, 1.015) } else { 0.5 }
            };
            [(30.0 + 840.0 * share(0)).round(), (456.0 - 432.0 * share(1)).round()]
        };
        let mut path = String::new();
        for [x, y] in pool.iter().map(|point| place(point)) {
            let _ = write!(path, "M{x} {y}h0");
        }
        let active = sample.counted();
        let palette = Palette::new(found.map_or(&[], |found| &found.shown));
        let usual = (60.0 / (active.len() as f64).sqrt()).clamp(1.2, 7.0);
        let mark = |&row: &usize| {
            let label = found.map(|found| &found.shown[row]);
            let label_text = match label {
                Some(Shown::Class(class)) => format!(", {class}"),
                Some(Shown::Number(value)) => format!(", {}", figure(*value)),
                _ => String::new(),
            };
            Mark {
                at: place(sample.points.row(row as u32)),
                radius: (10.0
                    * (usual * (sample.weights[row] * active.len() as f64).sqrt())
                        .clamp(MIN_RADIUS_SHARE * usual, 24.0))
                .round()
                    / 10.0,
                colour: label.map_or(CLASSES[0], |label| palette.colour(label)),
                title: format!("{}: weight {}{label_text}", selection.ids()[row], figure(sample.weights[row])),
            }
        };
        let marks: Vec<Mark> = active.iter().take(MAX_MARKS).map(mark).collect();
        let mut legend = palette.legend;
        legend.extend(marks.iter().any(|mark| mark.colour == GREY).then(|| ("other or no label".to_owned(), GREY)));
        Self { pool: path, marks, legend }
    }
}

/// A colour for each of the commonest classes, or for each fifth of the numbers.
struct Palette {
    legend: Vec<(String, &'static str)>,
    /// For numeric labels, the lowest value that has each colour.
    starts: Vec<f64>,
}

impl Palette {
    fn new(labels: &[Shown]) -> Self {
        let (mut counts, mut numbers) = (std::collections::BTreeMap::<&str, usize>::new(), Vec::new());
        for label in labels {
            match label {
                Shown::Class(class) => *counts.entry(class).or_default() += 1,
                Shown::Number(value) => numbers.push(*value),
                Shown::Missing => {}
            }
        }
        if numbers.is_empty() {
            let mut common: Vec<(&str, usize)> = counts.into_iter().collect();
            common.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
            return Self {
                legend: common.into_iter().map(|(class, _)| class.to_owned()).zip(CLASSES).collect(),
                starts: Vec::new(),
            };
        }
        numbers.sort_by(f64::total_cmp);
        let mut starts = numbers.clone();
        starts.dedup();
        if starts == [0.0, 1.0] {
            return Self { legend: ["no", "yes"].map(String::from).into_iter().zip(CLASSES).collect(), starts };
        } else if starts.len() <= LEVELS.len() {
            return Self { legend: starts.iter().map(|&value| figure(value)).zip(CLASSES).collect(), starts };
        }
        starts = (0..LEVELS.len()).map(|level| numbers[level * numbers.len() / LEVELS.len()]).collect();
        starts.dedup();
        Self { legend: starts.iter().map(|&value| format!("from {}", figure(value))).zip(LEVELS).collect(), starts }
    }

    fn colour(&self, label: &Shown) -> &'static str {
        let entry = match label {
            Shown::Class(class) => self.legend.iter().find(|entry| entry.0 == *class),
            Shown::Number(value) => {
                self.legend.get(self.starts.partition_point(|start| start <= value).saturating_sub(1))
            }
            Shown::Missing => None,
        };
        entry.map_or(GREY, |entry| entry.1)
    }
}

/// How many rows have each weight, in multiples of the equal weight.
pub(super) struct Histogram {
    /// Each bar's height as a percentage, and its caption.
    pub(super) bars: Vec<(f64, String)>,
    /// The right end of the scale, which starts at 0.
    pub(super) most: f64,
    pub(super) range: [String; 2],
    /// Kish's effective sample size, `1 / Σw²`.
    pub(super) effective: String,
}

impl Histogram {
    pub(super) fn new(sample: &Sample) -> Self {
        const BARS: usize = 40;
        let active: Vec<f64> = sample.counted().into_iter().map(|at| sample.weights[at]).collect();
        let ratios: Vec<f64> = active.iter().map(|weight| weight * active.len() as f64).collect();
        let range = [ratios.iter().copied().fold(f64::MAX, f64::min), ratios.iter().copied().fold(0.0, f64::max)];
        let (most, mut counts) = (range[1].ceil().max(2.0), [0; BARS]);
        ratios.iter().for_each(|ratio| counts[((ratio / most * BARS as f64 + 1e-9) as usize).min(BARS - 1)] += 1);
        let tallest = counts.into_iter().max().unwrap_or(0).max(1);
        let edge = |bar: usize| figure(most * bar as f64 / BARS as f64);
        let bar = |(at, &count): (usize, &u64)| {
            (
                (100.0 * count as f64 / tallest as f64).ceil(),
                format!("{} to {}: {}", edge(at), edge(at + 1), grouped(count)),
            )
        };
        Self {
            bars: counts.iter().enumerate().map(bar).collect(),
            most,
            range: range.map(|ratio| format!("{ratio:.2}")),
            effective: grouped(dot(&active, &active).recip().round() as u64),
        }
    }
}
