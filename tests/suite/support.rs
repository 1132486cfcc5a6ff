//! Scratch folders in which to run the binary, and pools with known answers.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::sync::Arc;

use arrow_array::types::Float64Type;
use arrow_array::{ArrayRef, Float64Array, ListArray, RecordBatch, StringArray};
use arrow_schema::DataType;
use heatball::Selection;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::file::properties::WriterProperties;
use serde_json::Value;

pub const BINARY: &str = env!("CARGO_BIN_EXE_heatball");
pub const SHARES: [f64; 4] = [0.5, 0.3, 0.15, 0.05];

pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// With `pool.parquet`, a clustered pool of this many rows.
    pub fn with_pool(rows: usize) -> Self {
        let scratch = Self::new();
        scratch.save("pool.parquet", &pool(&vectors(rows)));
        scratch
    }

    /// With `s.parquet`, a selection of all of `r0` to `r3`, so that each estimate has one right value.
    pub fn with_census() -> Self {
        let scratch = Self::with_pool(4);
        scratch.select("pool.parquet --budget 4");
        scratch
    }

    /// What `estimate s.parquet` gives with these words, as `class=share` or as the mean.
    #[track_caller]
    pub fn figures(&self, words: &str) -> String {
        let found = self.json(&format!("estimate s.parquet {words}"));
        let shown = |own: &Value| {
            let class = own["class"].as_str().map_or(String::new(), |class| format!("{class}="));
            format!("{class}{}", (own["estimate"].as_f64().unwrap() * 1e9).round() / 1e9)
        };
        found["estimates"].as_array().unwrap().iter().map(shown).collect::<Vec<_>>().join(" ")
    }

    /// A path in the folder, whose parent exists.
    pub fn path(&self, name: &str) -> PathBuf {
        let path = self.0.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        path
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8(self.read(name)).unwrap()
    }

    pub fn save(&self, name: &str, batch: &RecordBatch) {
        self.save_with(name, batch, WriterProperties::default());
    }

    pub fn save_with(&self, name: &str, batch: &RecordBatch, properties: WriterProperties) {
        let mut writer =
            ArrowWriter::try_new(File::create(self.path(name)).unwrap(), batch.schema(), Some(properties)).unwrap();
        writer.write(batch).unwrap();
        writer.close().unwrap();
    }

    pub fn load(&self, name: &str) -> RecordBatch {
        let builder = ParquetRecordBatchReaderBuilder::try_new(File::open(self.path(name)).unwrap()).unwrap();
        let schema = builder.schema().clone();
        arrow_select::concat::concat_batches(&schema, &builder.build().unwrap().map(Result::unwrap).collect::<Vec<_>>())
            .unwrap()
    }

    /// The binary, with the words of `line` as its arguments.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(BINARY);
        command.args(line.split_whitespace()).current_dir(self.0.path());
        command
    }

    /// A shell script, with the binary on the PATH.
    pub fn shell(&self, script: &str) -> Output {
        let path = format!("{}:{}", Path::new(BINARY).parent().unwrap().display(), std::env::var("PATH").unwrap());
        let mut shell = Command::new("sh");
        shell
            .args(["-ec", script])
            .env("PATH", path)
            .env_remove("MAKEFLAGS")
            .env_remove("HEATBALL")
            .current_dir(self.0.path())
            .output()
            .unwrap()
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&succeeded(self.command(line).arg("--json").output().unwrap())).unwrap()
    }

    /// Runs `select` with these words, writing `s.parquet`.
    #[track_caller]
    pub fn select(&self, line: &str) -> Selection {
        self.json(&format!("select {line} --out s.parquet"));
        self.selection("s.parquet")
    }

    #[track_caller]
    pub fn selection(&self, name: &str) -> Selection {
        let selection = Selection::open(self.path(name)).unwrap();
        check(&selection);
        selection
    }

    /// Expects exit status 2, a message with all of `words`, and `s.parquet` as it was.
    #[track_caller]
    pub fn refused(&self, line: &str, words: &[&str]) {
        let before = fs::read(self.path("s.parquet")).ok();
        let output = self.command(line).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(2), "{line}: {message}");
        assert!(
            words.iter().all(|word| message.contains(word)) && !message.contains("panicked") && !message.contains("[["),
            "{line}: {message}"
        );
        assert!(before == fs::read(self.path("s.parquet")).ok(), "{line} changed the earlier output");
    }
}

/// The standard output of a run that must have succeeded.
#[track_caller]
pub fn succeeded(output: Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// What every selection promises.
#[track_caller]
pub fn check(selection: &Selection) {
    assert_eq!(selection.ids().iter().collect::<std::collections::HashSet<_>>().len(), selection.weights().len());
    assert!(selection.weights().iter().all(|&weight| weight >= 0.0));
    assert!((selection.weights().iter().sum::<f64>() - 1.0).abs() < 1e-9);
}

#[track_caller]
pub fn assert_same(a: &Selection, b: &Selection) {
    assert_eq!((a.ids(), a.weights()), (b.ids(), b.weights()));
}

#[track_caller]
pub fn assert_near(found: impl Into<Value>, expected: f64, within: f64) {
    let found = found.into();
    assert!((found.as_f64().unwrap() - expected).abs() <= within, "{found} is not within {within} of {expected}");
}

pub fn mentions(json: &Value, words: &str) -> bool {
    json["notices"].as_array().unwrap().iter().any(|notice| notice.as_str().unwrap().contains(words))
}

pub fn normal(rng: &mut fastrand::Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos()
}

/// The cluster of a row: the four have [`SHARES`] of every twenty rows.
pub fn cluster(row: usize) -> usize {
    [10, 16, 19].iter().filter(|&&start| row % 20 >= start).count()
}

/// Rows of six numbers in four distant clusters, exact in float16.
pub fn vectors(rows: usize) -> Vec<Vec<f64>> {
    let mut rng = fastrand::Rng::with_seed(7);
    (0..rows)
        .map(|row| {
            (0..6)
                .map(|dim| ((normal(&mut rng) + 20.0 * f64::from(dim == cluster(row))) * 16.0).round() / 16.0)
                .collect()
        })
        .collect()
}

pub fn row_of(id: &str) -> usize {
    id[1..].parse().unwrap()
}

pub fn ids(rows: impl IntoIterator<Item = usize>) -> ArrayRef {
    texts(rows.into_iter().map(|row| format!("r{row}")))
}

pub fn texts<S: AsRef<str>>(values: impl IntoIterator<Item = S>) -> ArrayRef {
    Arc::new(StringArray::from_iter_values(values))
}

pub fn numbers(values: impl IntoIterator<Item = f64>) -> ArrayRef {
    Arc::new(Float64Array::from_iter_values(values))
}

pub fn lists(rows: &[Vec<f64>]) -> ArrayRef {
    Arc::new(ListArray::from_iter_primitive::<Float64Type, _, _>(
        rows.iter().map(|row| Some(row.iter().copied().map(Some))),
    ))
}

pub fn cast(array: &ArrayRef, data_type: DataType) -> ArrayRef {
    arrow_cast::cast(array, &data_type).unwrap()
}

pub fn batch<'a>(columns: impl IntoIterator<Item = (&'a str, ArrayRef)>) -> RecordBatch {
    RecordBatch::try_from_iter_with_nullable(columns.into_iter().map(|(name, array)| (name, array, true))).unwrap()
}

/// Ids `r0`, `r1` and so on, with these vectors as `embedding`.
pub fn pool(rows: &[Vec<f64>]) -> RecordBatch {
    batch([("id", ids(0..rows.len())), ("embedding", lists(rows))])
}

pub fn take(batch: &RecordBatch, rows: impl IntoIterator<Item = usize>) -> RecordBatch {
    arrow_select::take::take_record_batch(
        batch,
        &arrow_array::UInt64Array::from_iter_values(rows.into_iter().map(|row| row as u64)),
    )
    .unwrap()
}

/// A column's values as text.
pub fn column(batch: &RecordBatch, name: &str) -> Vec<String> {
    let array = batch.column_by_name(name).unwrap_or_else(|| panic!("no column {name}"));
    (0..array.len()).map(|row| arrow_cast::display::array_value_to_string(array, row).unwrap()).collect()
}

/// The weighted mean of a function of each selected row's number.
pub fn weighted(selection: &Selection, of: impl Fn(usize) -> f64) -> f64 {
    selection.ids().iter().zip(selection.weights()).map(|(id, weight)| weight * of(row_of(id))).sum()
}

#[track_caller]
pub fn assert_finds_clusters(selection: &Selection) {
    for (own, share) in SHARES.into_iter().enumerate() {
        assert_near(weighted(selection, |row| f64::from(cluster(row) == own)), share, 0.03);
    }
}

/// A backtest of 200 selections, on a pool whose ids are those of [`ids`].
pub fn trials(
    pool: &heatball::Pool,
    labels: &[f64],
    options: &heatball::Options,
    budget: usize,
    missing: f64,
) -> heatball::Trial {
    many_trials(pool, labels, options, budget, missing, 200)
}

pub fn many_trials(
    pool: &heatball::Pool,
    labels: &[f64],
    options: &heatball::Options,
    budget: usize,
    missing: f64,
    trials: usize,
) -> heatball::Trial {
    let mut plan = heatball::BacktestOptions::default();
    (plan.budgets, plan.methods, plan.trials, plan.missing) =
        (vec![budget], vec![heatball::Method::Heatball], trials, missing);
    let labels =
        heatball::Labels::from_numbers(labels.iter().enumerate().map(|(row, &label)| (format!("r{row}"), label)));
    heatball::backtest(pool, &labels, options, &plan).unwrap().results.remove(0)
}

/// The intervals hold the truth as often as they should, and are at most `most_slack` times as wide as that takes.
#[track_caller]
pub fn assert_calibrated(found: &heatball::Trial, most_slack: f64) {
    assert!(found.coverage + 2.0 * found.coverage_se >= 0.94, "too narrow: {found:?}");
    // The slack is divided by the measured error, and so is as noisy as that is.
    assert!(found.slack.unwrap() * (1.0 - found.error_se / found.error) <= most_slack, "too wide: {found:?}");
}

/// The same for some runs, each with its truth and its estimate, low and high.
#[track_caller]
pub fn assert_runs_calibrated(runs: &[(f64, [f64; 3])], most_slack: f64) {
    let mean = |of: fn(&(f64, [f64; 3])) -> f64| runs.iter().map(of).sum::<f64>() / runs.len() as f64;
    let coverage = mean(|&(truth, [_, low, high])| f64::from(low <= truth && truth <= high));
    let slack =
        mean(|(_, [_, low, high])| high - low) / 3.92 / mean(|(truth, found)| (found[0] - truth).powi(2)).sqrt();
    let least = 0.94 - 2.0 * (0.95 * 0.05 / runs.len() as f64).sqrt();
    assert!(coverage >= least && slack <= most_slack, "coverage {coverage}, slack {slack}");
}

pub fn limits(found: &heatball::Estimate) -> [f64; 3] {
    [found.estimate, found.low, found.high]
}

/// The one entry of a list in an answer that has all these fields.
#[track_caller]
pub fn entry(list: &Value, fields: Value) -> &Value {
    let fits = |entry: &&Value| fields.as_object().unwrap().iter().all(|(key, wanted)| entry[key] == *wanted);
    let found: Vec<&Value> = list.as_array().unwrap().iter().filter(fits).collect();
    assert_eq!(found.len(), 1, "{fields} in {list}");
    found[0]
}

pub fn width(entry: &Value) -> f64 {
    entry["high"].as_f64().unwrap() - entry["low"].as_f64().unwrap()
}

/// A CSV file with ids as [`ids`] makes them, and then these columns.
pub fn csv(header: &str, rows: impl IntoIterator<Item = usize>, cells: impl Fn(usize) -> String) -> String {
    rows.into_iter().fold(format!("id,{header}\n"), |text, row| format!("{text}r{row},{}\n", cells(row)))
}

/// Each figure of a backtest is covered, and they are at most `most_slack` times too wide in the geometric mean.
#[track_caller]
pub fn assert_figures_calibrated(backtest: &Value, most_slack: f64) {
    let figures = backtest["results"][0]["figures"].as_array().unwrap();
    let mean = |of: &dyn Fn(&Value) -> f64| figures.iter().map(of).sum::<f64>() / figures.len() as f64;
    figures.iter().for_each(|own| assert!(own["coverage"].as_f64().unwrap() >= 0.88, "{own}"));
    let (coverage, slack) =
        (mean(&|own| own["coverage"].as_f64().unwrap()), mean(&|own| own["slack"].as_f64().unwrap().ln()).exp());
    assert!(coverage >= 0.93 && slack <= most_slack, "coverage {coverage}, slack {slack}");
}

/// Whether an answer has a notice with this code.
pub fn has_code(json: &Value, code: &str) -> bool {
    json["notice_codes"].as_array().unwrap().iter().any(|own| own == code)
}
