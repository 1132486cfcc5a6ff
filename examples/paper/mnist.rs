//! The paper's experiments on MNIST's zeros and ones, reduced to ten principal components.
//!
//! A *set* is a choice of vertices to label. A *spread* set is one chosen by the paper's rule, which moves the vertices
//! far apart. The quantity to estimate is the share of the images that are ones.

use std::collections::{HashMap, HashSet};
use std::sync::Mutex;

use arrow_array::cast::AsArray;
use heatball::{Graph, GraphRows, Options, Placement, Pool, Weights};
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use rayon::prelude::*;

use crate::plot::{BLUE, GREEN, GREY, Line, ORANGE, RED, lines};
use crate::{Result, project};

/// The number of sets that an error is averaged over.
const SETS: u64 = 20;
/// Eigenvectors whose eigenvalue is at least this in magnitude count as smooth. This is the paper's value.
const LAMBDA: f64 = 0.994;

fn options(placement: Placement, weights: Weights, seed: u64) -> Options {
    let mut options = Options::default();
    (options.dims, options.placement, options.weights, options.seed) = (10, placement, weights, seed);
    options
}

fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}

/// The absolute difference between the weighted mean of `function` on `set` and its mean on all vertices.
fn absolute_error(function: &[f64], set: &[usize], weights: &[f64]) -> f64 {
    (set.iter().zip(weights).map(|(&vertex, weight)| weight * function[vertex]).sum::<f64>()
        - mean(function.iter().copied()))
    .abs()
}

struct Digits<'a> {
    graph: Graph<'a>,
    /// The label of each vertex: 1 if the image is a one, and otherwise 0.
    ones: Vec<f64>,
    /// A cache of spread sets, keyed by size and seed. They are slow to find, and several experiments use the same
    /// ones.
    spread: Mutex<HashMap<(usize, u64), Vec<usize>>>,
}

impl Digits<'_> {
    fn place(&self, size: usize, options: &Options) -> heatball::Result<Vec<usize>> {
        if options.placement != Placement::Spread {
            return self.graph.place(size, options);
        }
        let known = self.spread.lock().expect("the lock is not poisoned").get(&(size, options.seed)).cloned();
        let set = known.map_or_else(|| self.graph.place(size, options), Ok)?;
        self.spread.lock().expect("the lock is not poisoned").insert((size, options.seed), set.clone());
        Ok(set)
    }

    /// The relative error in the share of ones that is estimated from `set`.
    fn error(&self, set: &[usize], options: &Options) -> heatball::Result<f64> {
        Ok(absolute_error(&self.ones, set, &self.graph.weigh(set, options)?) / mean(self.ones.iter().copied()))
    }

    /// The mean relative error of `sets` sets of this size, each from a different seed.
    fn mean_error(&self, size: usize, placement: Placement, weights: Weights, sets: u64) -> heatball::Result<f64> {
        let error = |seed| {
            let mut options = options(placement, weights, seed);
            options.lambda = Some(LAMBDA);
            self.error(&self.place(size, &options)?, &options)
        };
        // The first set runs alone, because it fills the cache of kernels or eigenvectors that the others use.
        let first = error(0)?;
        let others: Vec<f64> = (1..sets).into_par_iter().map(error).collect::<heatball::Result<_>>()?;
        Ok((first + others.iter().sum::<f64>()) / sets as f64)
    }
}

pub fn all() -> Result<String> {
    let mut ones = HashSet::new();
    for batch in
        ParquetRecordBatchReaderBuilder::try_new(std::fs::File::open(project("fixtures/mnist01.truth.parquet"))?)?
            .build()?
    {
        let batch = batch?;
        let rows = batch["id"].as_string::<i32>().iter().zip(batch["label"].as_string::<i32>());
        ones.extend(rows.filter(|row| row.1 == Some("one")).filter_map(|row| row.0.map(str::to_owned)));
    }
    let pool = Pool::open([project("fixtures/mnist01.parquet")])?;
    let graph = Graph::build(&pool, &options(Placement::Spread, Weights::Paper, 0))?;
    let digits = Digits {
        ones: graph.ids()?.iter().map(|id| f64::from(ones.contains(id))).collect(),
        graph,
        spread: Mutex::default(),
    };
    Ok([against_steps(&digits)?, against_size(&digits)?, the_bound(&digits)?, eigenvector_errors(&pool)?].concat())
}

fn against_steps(digits: &Digits<'_>) -> Result<String> {
    let steps = [1, 3, 10, 30, 100, 300, 1000];
    let curve = |seed| {
        let mut options = options(Placement::Spread, Weights::Paper, seed);
        let set = digits.place(50, &options)?;
        let point = |&steps: &usize| {
            options.steps = Some(steps);
            Ok((steps as f64, digits.error(&set, &options)?))
        };
        steps.iter().map(point).collect()
    };
    let curves: Vec<Vec<(f64, f64)>> = (0..SETS).into_par_iter().map(curve).collect::<heatball::Result<_>>()?;
    let average: Vec<(f64, f64)> =
        (0..steps.len()).map(|at| (steps[at] as f64, mean(curves.iter().map(|curve| curve[at].1)))).collect();
    let best = average.iter().copied().fold(average[0], |best, point| if point.1 < best.1 { point } else { best });
    let (random, ours) = (
        digits.mean_error(50, Placement::Random, Weights::Uniform, 200)?,
        digits.mean_error(50, Placement::Heat, Weights::Balanced, SETS)?,
    );
    let automatic = digits.mean_error(50, Placement::Spread, Weights::Paper, SETS)?;
    let level = |error: f64| vec![(1.0, error), (1000.0, error)];
    let mut drawn: Vec<Line> = curves.into_iter().map(|curve| Line(String::new(), GREY, curve)).collect();
    let first = average[0].1;
    drawn.extend([
        Line("random sample".into(), ORANGE, level(random)),
        Line("paper: mean of 20 sets".into(), BLUE, average),
        Line("heatball's default".into(), GREEN, level(ours)),
    ]);
    Ok(format!(
        "
## 3. MNIST: error against steps, for 20 sets of 50

{}

**The paper:** if the number of steps is in the right range, a spread set with optimal weights is much more accurate
than a random sample. The result depends on the set. The paper gives the share of ones as one half.

**Here:** the share of ones is {:.3}. The mean relative error is {first:.3} at 1 step. It reaches its lowest value,
{:.4}, at {} steps. For comparison:

- A random sample has an error of {random:.3}.
- When heatball chooses the number of steps from the budget, the error is {automatic:.3}.
- heatball's default method, which has no number of steps to choose, has an error of {ours:.4}.
",
        lines("paper-steps", ["steps", "relative error"], true, &drawn)?,
        mean(digits.ones.iter().copied()),
        best.1,
        best.0,
    ))
}

fn against_size(digits: &Digits<'_>) -> Result<String> {
    let sizes = [10, 20, 30, 50, 75, 100, 150, 200];
    let methods = [
        ("spread points, unweighted", RED, Placement::Spread, Weights::Uniform, SETS),
        ("random sample", ORANGE, Placement::Random, Weights::Uniform, 200),
        ("spread points, eigenvector weights", BLUE, Placement::Spread, Weights::Eigen, SETS),
        ("heatball's default", GREEN, Placement::Heat, Weights::Balanced, SETS),
    ];
    let (mut drawn, mut rows) = (Vec::new(), String::new());
    for (name, colour, placement, weights, sets) in methods {
        let point = |&size: &usize| Ok((size as f64, digits.mean_error(size, placement, weights, sets)?));
        let points: Vec<(f64, f64)> = sizes.iter().map(point).collect::<heatball::Result<_>>()?;
        rows += &format!("| {name} | {:.4} | {:.4} | {:.4} |\n", points[1].1, points[3].1, points[7].1);
        drawn.push(Line(name.into(), colour, points));
    }
    let count = |holds: fn(f64, f64) -> bool, a: usize, b: usize| {
        drawn[a].2.iter().zip(&drawn[b].2).filter(|(a, b)| holds(a.1, b.1)).count()
    };
    let smooth = digits.graph.eigenvectors(64)?.iter().filter(|pair| pair.0.abs() >= LAMBDA).count();
    Ok(format!(
        "
## 4. MNIST: error against sample size

{}

**The paper:** weights that are fitted to the eigenvectors with eigenvalues of at least λ = {LAMBDA} in magnitude do
exceedingly well. The same points without weights do worse than a random sample.

**Here:** that threshold includes {smooth} eigenvectors. The experiment tries {} sample sizes.

- The eigenvector weights beat a random sample at {} of the sizes.
- The unweighted points are worse than a random sample at {} of the sizes.
- heatball's default method beats the eigenvector weights at {} of the sizes.

| Mean relative error of {SETS} sets (200 for the random sample) | 20 labels | 50 labels | 200 labels |
|---|---|---|---|
{rows}",
        lines("paper-size", ["labels", "relative error"], false, &drawn)?,
        sizes.len(),
        count(|a, b| a < b, 2, 1),
        count(|a, b| a > b, 0, 1),
        count(|a, b| a < b, 3, 2),
    ))
}

fn the_bound(digits: &Digits<'_>) -> Result<String> {
    let mut smooth = vec![0.0; digits.ones.len()];
    for (_, vector) in digits.graph.eigenvectors(6)? {
        let along: f64 = vector.iter().zip(&digits.ones).map(|(a, b)| a * b).sum();
        smooth.iter_mut().zip(&vector).for_each(|(sum, x)| *sum += along * x);
    }
    let norm = smooth.iter().map(|x| x * x).sum::<f64>().sqrt();
    let mut options = options(Placement::Spread, Weights::Eigen, 0);
    options.eigenvectors = Some(6);
    let mut drawn = [("the Theorem's bound", ORANGE), ("the Proposition's bound", RED), ("true error", BLUE)]
        .map(|(name, colour)| Line(name.into(), colour, Vec::new()));
    for size in (2..20).step_by(2).chain([20, 25, 30, 40, 50, 75, 100, 150, 200]) {
        let set = digits.place(size, &options)?;
        let weights = digits.graph.weigh(&set, &options)?;
        let bound = digits.graph.bound(&set, &weights, &options)?;
        let values = [
            norm * bound.bound.unwrap_or(f64::NAN),
            norm * bound.worst_case.unwrap_or(f64::NAN),
            absolute_error(&smooth, &set, &weights),
        ];
        drawn.iter_mut().zip(values).for_each(|(line, value)| line.2.push((size as f64, value)));
    }
    let [_, Line(_, _, bounds), Line(_, _, errors)] = &drawn;
    let held = bounds.iter().zip(errors).filter(|(bound, error)| error.1 <= bound.1 + 1e-12).count();
    let exact: Vec<f64> = bounds.iter().filter(|point| point.1 < 1e-6).map(|point| point.0).collect();
    let reached = exact.first().map_or("No set integrates it exactly".into(), |first| {
        format!("Integration is exact to within 10⁻⁶ at {} sizes, the smallest being {first} points", exact.len())
    });
    Ok(format!(
        "
## 5. MNIST: the bound beside the true error

{}

**The paper:** the function to integrate is the label (1 for an image of a one, otherwise 0), projected on 6
eigenvectors. The error bound from the paper's Proposition follows the true error closely. Beyond some sample size,
integration becomes exact.

**Here:** the experiment uses one set of each size. The true error is within the bound at {held} of {} sizes.
{reached}.

Weights must not be negative, so a set can be exact only if its points surround the mean on all those eigenvectors.
The bound from the paper's Theorem needs no eigenvectors, but is far looser.
",
        lines("paper-bound", ["labels", "absolute error"], false, &drawn)?,
        bounds.len(),
    ))
}

fn eigenvector_errors(pool: &Pool) -> Result<String> {
    let mut options = options(Placement::Spread, Weights::Eigen, 0);
    options.graph_rows = GraphRows::AtMost(1000);
    let graph = Graph::build(pool, &options)?;
    let (set, spectrum) = (graph.place(100, &options)?, graph.eigenvectors(50)?);
    let (mut drawn, mut rows) = (Vec::new(), String::new());
    for (fitted, colour) in [(10, BLUE), (20, GREEN), (25, RED)] {
        options.eigenvectors = Some(fitted);
        let weights = graph.weigh(&set, &options)?;
        let errors: Vec<f64> = spectrum.iter().map(|(_, vector)| absolute_error(vector, &set, &weights)).collect();
        let worst = |errors: &[f64]| errors.iter().copied().fold(0.0, f64::max);
        rows += &format!("| {fitted} | {:.0e} | {:.0e} |\n", worst(&errors[..fitted]), worst(&errors[fitted..]));
        drawn.push(Line(
            format!("fitted to {fitted}"),
            colour,
            errors.iter().zip(1..).map(|(&error, at)| (f64::from(at), error)).collect(),
        ));
    }
    let exact = |set: &[usize]| {
        Ok::<_, heatball::Error>(
            graph.bound(set, &graph.weigh(set, &options)?, &options)?.exact_eigenvectors.unwrap_or(0),
        )
    };
    Ok(format!(
        "
## 6. MNIST: 100 of 1,000 points, fitted to 10, 20 and 25 eigenvectors

{}

**The paper:** weights that are fitted to 10 or 20 eigenvectors integrate those eigenvectors exactly. With 25
eigenvectors, the error jumps to about 10⁻⁴. The number at which the error jumps measures the quality of a set.

**Here:** this spread set can integrate {} eigenvectors exactly, where the paper's set reached 20 to 24. The 100
points from heatball's default placement can integrate {} exactly, out of 64 that were examined.

| Eigenvectors fitted | Worst error on the fitted eigenvectors | Worst error on the rest of the first 50 |
|---|---|---|
{rows}",
        lines("paper-eigenvectors", ["eigenvector", "absolute error"], false, &drawn)?,
        exact(&set)?,
        exact(&graph.place(100, &Options::default())?)?,
    ))
}
