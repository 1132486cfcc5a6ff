//! `make coverage`: checks, by simulation, that figures without a caution have intervals that hold.
//!
//! A *cell* is one combination of a design, a shape of label, a way in which labels go missing, and a kind of figure. The
//! program prints the figures in `docs/concepts/coverage.md`, and fails if a cell covers less than 0.90. Its arguments are the
//! number of trials, and optionally a part of the name of a design or a shape.

mod pool;

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, HashMap};
use std::path::Path;
use std::process::ExitCode;
use std::sync::{Arc, Mutex};

use heatball::{Budget, EstimateOptions, Estimates, GraphRows, LabelKind, Options, Result, Selection};
use pool::{ROWS, Shape, Simulated};
use rayon::prelude::*;

const BUDGET: usize = 150;
const MIN_COVERAGE: f64 = 0.9;
/// A cell that covers less than this is run again, with `MORE_TRIALS` times the trials, so that noise does not fail it.
const DOUBTFUL: f64 = 0.91;
const MORE_TRIALS: u64 = 4;
/// A cell with fewer figures than this that carry no caution is too noisy to judge.
const MIN_FIGURES: f64 = 100.0;
/// The trials cycle through this many pools, so that no result depends on one pool's few largest labels.
const POOLS: u64 = 10;
/// Metrics are slow, and each trial gives dozens of them, so only one trial in this many evaluates the models.
const TRIALS_PER_EVALUATION: u64 = 3;

const DESIGNS: [&str; 9] =
    ["plain", "thinned", "rerun", "groups", "size", "score", "score, size, groups", "judges first", "judges later"];
const MISSING: [&str; 4] = ["none", "a fifth at random", "by language", "by views"];
const KINDS: [&str; 6] = ["mean", "total", "group", "difference", "quantile", "metric"];

/// The number of figures, of those without a caution, and of those that then held the true value.
type Counts = [f64; 3];
/// The indices of a design, a shape, a way of missing and a kind of figure.
type Cell = [usize; 4];
/// Every figure of an answer, by its name: its kind, its estimate and limits, and whether it has a caution.
type Figures = HashMap<String, (usize, [f64; 3], bool)>;
/// The index of a design, the score and the judges that it uses, and a seed.
type SelectionKey = (usize, Option<String>, Vec<String>, u64);

/// Work that several cells share.
#[derive(Default)]
struct Shared {
    /// Each pool's true figures, by the shape and by whether rows are weighted by size.
    truths: HashMap<(usize, bool), Vec<Figures>>,
    selections: Mutex<HashMap<SelectionKey, Arc<Selection>>>,
}

fn options(design: &str, shape: &Shape, seed: u64) -> Options {
    let (mut options, column) =
        (Options::default(), |option: &str, name: &str| design.contains(option).then(|| name.to_owned()));
    (options.features, options.seed) = (["x", "y", "z"].map(String::from).to_vec(), seed);
    (options.oversample, options.size, options.groups) =
        (column("score", shape.score), column("size", "views"), column("groups", "team"));
    options.judge = if design == "judges first" { shape.judges() } else { Vec::new() };
    options.graph_rows = if design == "thinned" { GraphRows::AtMost(600) } else { GraphRows::Auto };
    options
}

fn select(data: &Simulated, design: &str, options: &Options) -> Result<Selection> {
    let first =
        (design == "rerun").then(|| heatball::select(&data.pool(ROWS / 2)?, 2 * BUDGET / 3, options)).transpose()?;
    heatball::extend(&data.pool(ROWS)?, first.as_ref(), Budget::Total(BUDGET), &[], options)
}

fn figures(found: &Estimates) -> Figures {
    let mut figures = HashMap::new();
    for own in found.overall.iter().chain(&found.estimates) {
        let (name, kind) = (format!("{:?} {:?}", own.group, own.class), if own.group.is_some() { 2 } else { 0 });
        figures.insert(format!("total {name}"), (1, [own.total, own.total_low, own.total_high], own.caution.is_some()));
        figures.insert(name, (kind, [own.estimate, own.low, own.high], own.caution.is_some()));
    }
    for (kind, list) in [(3, &found.differences), (4, &found.quantiles), (5, &found.metrics)] {
        for own in list {
            if let (Some(estimate), Some(low), Some(high)) = (own.estimate, own.low, own.high) {
                figures.insert(format!("{:?}", own.about), (kind, [estimate, low, high], own.caution.is_some()));
            }
        }
    }
    figures
}

fn estimate(
    selection: &Selection,
    shape: &Shape,
    has_models: bool,
    verdicts: Option<&Path>,
    rows: impl Iterator<Item = usize>,
) -> Result<Estimates> {
    let mut options = EstimateOptions::default();
    if let Some(file) = verdicts {
        (options.judge, options.join) = (shape.judges(), vec![file.to_owned()]);
    }
    (options.by, options.versus) = (Some("team".into()), Some("large".into()));
    options.predicted =
        shape.models.iter().filter(|name| has_models && !name.is_empty()).map(|&name| name.into()).collect();
    if shape.name.contains("amount") || shape.name.contains("tail") {
        (options.quantiles, options.kind) = (vec![0.5, 0.9], Some(LabelKind::Number));
    }
    heatball::estimate(selection, &shape.labels(rows), &options)
}

/// Runs the trials with these seeds for one design and shape, and adds their figures to the cells.
fn run(
    pools: &[Simulated],
    [design, shape]: [usize; 2],
    seeds: std::ops::Range<u64>,
    shared: &mut Shared,
    cells: &mut BTreeMap<Cell, Counts>,
) -> Result<()> {
    let has_sizes = DESIGNS[design].contains("size");
    let truth = |data: &Simulated| {
        let mut options = options(if has_sizes { "size" } else { "plain" }, &data.shapes[shape], 0);
        options.features = vec!["none".into()];
        let census = heatball::select(&data.pool(ROWS)?, ROWS, &options)?;
        Ok(figures(&estimate(&census, &data.shapes[shape], true, None, 0..ROWS)?))
    };
    let truths = match shared.truths.entry((shape, has_sizes)) {
        Entry::Occupied(known) => known.into_mut(),
        Entry::Vacant(unknown) => unknown.insert(pools.par_iter().map(truth).collect::<Result<_>>()?),
    };
    let selections = || shared.selections.lock().expect("no trial panics");
    let trial = |seed: u64| {
        let (data, truth, mut rng) =
            (&pools[(seed % POOLS) as usize], &truths[(seed % POOLS) as usize], fastrand::Rng::with_seed(seed));
        let options = options(DESIGNS[design], &data.shapes[shape], seed);
        let key = (design, options.oversample.clone(), options.judge.clone(), seed);
        let verdicts = (DESIGNS[design] == "judges later").then(|| data.file.path());
        let known = selections().get(&key).cloned();
        let selection = known.map_or_else(|| select(data, DESIGNS[design], &options).map(Arc::new), Ok)?;
        selections().insert(key, selection.clone());
        let (has_models, mut found) = (seed.is_multiple_of(TRIALS_PER_EVALUATION), Vec::new());
        for missing in 0..MISSING.len() {
            let lost = |row: usize| {
                [
                    0.0,
                    0.2,
                    if data.is_foreign[row] { 0.6 } else { 0.05 },
                    if data.views[row] > 8.0 { 0.6 } else { 0.05 },
                ][missing]
            };
            let rows = selection
                .ids()
                .iter()
                .map(|id| id.parse().expect("the ids are numbers"))
                .filter(|&row| rng.f64() >= lost(row));
            for (name, (kind, [_, low, high], has_caution)) in
                figures(&estimate(&selection, &data.shapes[shape], has_models, verdicts, rows)?)
            {
                let Some(&(_, [value, ..], _)) = truth.get(&name) else { continue };
                let holds = low - 1e-9 * value.abs() <= value && value <= high + 1e-9 * value.abs();
                found.push(([design, shape, missing, kind], [true, !has_caution, holds && !has_caution]));
            }
        }
        Ok(found)
    };
    for (cell, counts) in seeds.into_par_iter().map(trial).collect::<Result<Vec<_>>>()?.concat() {
        cells.entry(cell).or_default().iter_mut().zip(counts).for_each(|(sum, counts)| *sum += f64::from(counts));
    }
    Ok(())
}

fn coverage(&[_, judged, held]: &Counts) -> Option<f64> {
    (judged >= MIN_FIGURES).then(|| held / judged)
}

/// A row for each shape and way of missing. An entry has the lowest coverage of any design, and the share with a caution.
fn print_table(shapes: &[Shape], cells: &BTreeMap<Cell, Counts>) {
    println!("| Label | Missing labels | {} |\n|{}", KINDS.join(" | "), "---|".repeat(2 + KINDS.len()));
    for (shape, missing) in (0..shapes.len()).flat_map(|shape| (0..MISSING.len()).map(move |missing| (shape, missing)))
    {
        let entry = |kind: usize| {
            let own =
                || cells.iter().filter(move |(cell, _)| cell[1..] == [shape, missing, kind]).map(|(_, counts)| counts);
            let lowest =
                own().filter_map(coverage).reduce(f64::min).map_or("–".into(), |lowest| format!("{lowest:.2}"));
            let cautioned = own().map(|counts| 1.0 - counts[1] / counts[0]).sum::<f64>() / own().count() as f64;
            if cautioned.is_nan() { String::new() } else { format!("{lowest} ({:.0}%)", 100.0 * cautioned) }
        };
        println!(
            "| {} | {} | {} |",
            shapes[shape].name,
            MISSING[missing],
            Vec::from_iter((0..KINDS.len()).map(entry)).join(" | ")
        );
    }
}

fn main() -> Result<ExitCode> {
    let trials = std::env::args().nth(1).and_then(|trials| trials.parse().ok()).unwrap_or(100);
    let (pools, filter) = (Vec::from_iter((0..POOLS).map(Simulated::new)), std::env::args().nth(2).unwrap_or_default());
    let (shapes, mut cells, mut shared) = (&pools[0].shapes, BTreeMap::new(), Shared::default());
    for pair in (0..DESIGNS.len()).flat_map(|design| (0..shapes.len()).map(move |shape| [design, shape])) {
        if format!("{} / {}", DESIGNS[pair[0]], shapes[pair[1]].name).contains(&filter) {
            run(&pools, pair, 0..trials, &mut shared, &mut cells)?;
            if cells
                .iter()
                .any(|(cell, counts)| cell[..2] == pair && coverage(counts).is_some_and(|own| own < DOUBTFUL))
            {
                run(&pools, pair, trials..MORE_TRIALS * trials, &mut shared, &mut cells)?;
            }
            let own = cells
                .iter()
                .filter(|(cell, _)| cell[..2] == pair)
                .filter_map(|(cell, counts)| Some((coverage(counts)?, cell)));
            if let Some((lowest, &[_, _, missing, kind])) = own.min_by(|a, b| a.0.total_cmp(&b.0)) {
                let names = [DESIGNS[pair[0]], shapes[pair[1]].name, MISSING[missing], KINDS[kind]];
                eprintln!("{}: {lowest:.3} is the lowest coverage", names.join(" / "));
            }
        }
    }
    print_table(shapes, &cells);
    let judged = Vec::from_iter(cells.iter().filter_map(|(cell, counts)| Some((cell, coverage(counts)?, counts[1]))));
    let failed = Vec::from_iter(judged.iter().filter(|cell| cell.1 < MIN_COVERAGE));
    for ([design, shape, missing, kind], coverage, figures) in &failed {
        let names = [DESIGNS[*design], shapes[*shape].name, MISSING[*missing], KINDS[*kind]];
        println!("{}: {coverage:.3} of {figures}", names.join(" / "));
    }
    println!("\n{} of {} cells cover {MIN_COVERAGE} or more.", judged.len() - failed.len(), judged.len());
    Ok(if failed.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
