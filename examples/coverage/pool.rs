//! The simulated pool. One hidden risk, which the features partly show, drives a label of each shape.

use std::sync::Arc;

use fastrand::Rng;
use heatball::arrow_array::{ArrayRef, Float64Array, RecordBatch, StringArray};
use heatball::{Labels, Pool};
use parquet::arrow::ArrowWriter;
use tempfile::NamedTempFile;

pub const ROWS: usize = 4000;

/// A label column with a model that predicts it.
pub struct Shape {
    pub name: &'static str,
    /// The columns of the score to oversample by, and of two models' predictions.
    pub score: &'static str,
    pub models: [&'static str; 2],
    values: ArrayRef,
}

pub struct Simulated {
    table: RecordBatch,
    /// The same table as a file, for verdicts that come after the selection.
    pub file: NamedTempFile,
    /// Whether each row is in the language that labellers tend to skip.
    pub is_foreign: Vec<bool>,
    pub views: Vec<f64>,
    pub shapes: Vec<Shape>,
}

fn normal(rng: &mut Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos()
}

fn numbers(values: impl IntoIterator<Item = f64>) -> ArrayRef {
    Arc::new(Float64Array::from_iter_values(values))
}

fn texts(values: impl IntoIterator<Item = String>) -> ArrayRef {
    Arc::new(StringArray::from_iter_values(values))
}

fn logistic(x: f64) -> f64 {
    1.0 / (1.0 + (-x).exp())
}

fn saved(table: &RecordBatch) -> parquet::errors::Result<NamedTempFile> {
    let mut writer = ArrowWriter::try_new(NamedTempFile::new()?, table.schema(), None)?;
    writer.write(table)?;
    writer.into_inner()
}

impl Simulated {
    pub fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let mut column = |of: &dyn Fn(usize, &mut Rng) -> f64| Vec::from_iter((0..ROWS).map(|row| of(row, &mut rng)));
        let [x, y, z] = [(); 3].map(|()| column(&|_, rng| normal(rng)));
        let is_foreign = Vec::from_iter(column(&|_, rng| rng.f64()).iter().map(|&u| u < 0.3));
        let views = column(&|_, rng| (1.0 + 1.5 * normal(rng)).exp().ceil());
        // The risk also drifts with the row's number, and rises with the language and the views.
        let risk = column(&|row, rng| {
            let others = 0.8 * f64::from(is_foreign[row]) + 0.15 * views[row].ln() + 0.5 * row as f64 / ROWS as f64;
            0.6 * x[row] + 0.3 * y[row] * z[row] + 0.6 * normal(rng) + others - 0.7
        });
        let [seen, seen_better] = [0.6, 0.4].map(|noise| column(&|row, rng| risk[row] + noise * normal(rng)));

        let common = column(&|row, rng| f64::from(rng.f64() < logistic(1.5 * risk[row] - 0.8)));
        let rare = column(&|row, rng| f64::from(rng.f64() < logistic(1.5 * risk[row] - 4.3)));
        let claims =
            column(&|row, rng| f64::from(rng.f64() < logistic(risk[row] - 2.3)) * (5.0 + 0.8 * normal(rng)).exp());
        let taints =
            column(&|row, rng| f64::from(rng.f64() < logistic(risk[row] - 3.5)) * (1.5 * rng.f64().powi(3)).min(1.0));
        let costs = column(&|row, rng| (0.9 * risk[row] + 0.9 * normal(rng)).exp());
        // Each of 20 classes is about three quarters as common as the one before.
        let classes =
            column(&|row, rng| ((logistic(-risk[row] + 1.4 * normal(rng))).ln() / 0.75f64.ln()).floor().min(19.0));
        let class_names = |values: &[f64]| texts(values.iter().map(|class| format!("c{class}")));
        let guesses = [0.7, 0.8]
            .map(|right| column(&|row, rng| if rng.f64() < right { classes[row] } else { f64::from(rng.u8(0..4)) }));
        let teams = column(&|row, rng| rng.f64() + 0.05 * risk[row]);

        let chance = |seen: &[f64], offset: f64| numbers(seen.iter().map(|risk| logistic(1.2 * risk - offset)));
        let amount = |seen: &[f64], scale: f64| numbers(seen.iter().map(|risk| scale * (0.7 * risk).exp()));
        let team = |&u: &f64| ["large", "medium", "small"][usize::from(u > 0.55) + usize::from(u > 0.88)].to_owned();
        let table = RecordBatch::try_from_iter([
            ("id", texts((0..ROWS).map(|row| row.to_string()))),
            ("x", numbers(x)),
            ("y", numbers(y)),
            ("z", numbers(z)),
            ("views", numbers(views.clone())),
            ("language", texts(is_foreign.iter().map(|&foreign| if foreign { "hi" } else { "en" }.to_owned()))),
            ("team", texts(teams.iter().map(team))),
            ("p_common", chance(&seen, 0.7)),
            ("p_common_2", chance(&seen_better, 0.7)),
            ("p_rare", chance(&seen, 4.0)),
            ("p_rare_1", chance(&seen, 1.8)),
            ("p_rare_2", chance(&seen_better, 1.8)),
            ("claim", amount(&seen, 20.0)),
            ("claim_2", amount(&seen_better, 20.0)),
            ("cost", amount(&seen, 1.6)),
            ("cost_2", amount(&seen_better, 1.6)),
            ("guess", class_names(&guesses[0])),
            ("guess_2", class_names(&guesses[1])),
        ]);
        let shape = |name, score, models, values| Shape { name, score, models, values };
        let shapes = vec![
            shape("common yes", "p_common", ["p_common", "p_common_2"], numbers(common)),
            shape("rare yes", "p_rare", ["p_rare_1", "p_rare_2"], numbers(rare)),
            shape("mostly-zero amount", "claim", ["claim", "claim_2"], numbers(claims)),
            shape("mostly-zero fraction", "p_rare", ["", ""], numbers(taints)),
            shape("heavy tail", "cost", ["cost", "cost_2"], numbers(costs)),
            shape("20 classes", "p_common", ["guess", "guess_2"], class_names(&classes)),
        ];
        let table = table.expect("the columns are equally long");
        Self { file: saved(&table).expect("a temporary file can be written"), table, is_foreign, views, shapes }
    }

    /// The pool's first `rows` rows.
    pub fn pool(&self, rows: usize) -> heatball::Result<Pool> {
        Pool::from_batches([self.table.slice(0, rows)])
    }
}

impl Shape {
    /// The columns that serve as judges: the score and the first model. The second model is then an independent one.
    pub fn judges(&self) -> Vec<String> {
        [self.score, self.models[0]].into_iter().filter(|name| !name.is_empty()).map(String::from).collect()
    }
    /// The labels of these rows.
    pub fn labels(&self, rows: impl Iterator<Item = usize>) -> Labels {
        match self.values.as_any().downcast_ref::<StringArray>() {
            Some(classes) => Labels::from_classes(rows.map(|row| (row, classes.value(row)))),
            None => {
                let values =
                    self.values.as_any().downcast_ref::<Float64Array>().expect("the labels are classes or numbers");
                Labels::from_numbers(rows.map(|row| (row, values.value(row))))
            }
        }
    }
}
