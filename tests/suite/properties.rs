//! Any pool gives a valid selection or a typed error, and any text file an answer or a typed error.
//!
//! `make fuzz` runs these with many more cases and a new seed.

use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, StructArray};
use arrow_schema::DataType::{self, *};
use arrow_schema::TimeUnit;
use fastrand::Rng;
use heatball::{
    Budget, Conflicts, ErrorKind, EstimateOptions, GraphRows, Invalid, Labels, Metric, Options, Placement, Pool,
    Replace, Selection, TextFormat, Weights,
};

use crate::support::*;

/// Runs `case` on each seed, and expects some cases to succeed and some to be refused.
fn for_seeds(usual: u64, case: impl Fn(&mut Rng, &Scratch) -> heatball::Result<()>) {
    let setting = |name: &str| std::env::var(name).ok().map(|value| value.parse::<u64>().unwrap());
    let (first, cases) = (setting("FUZZ_SEED").unwrap_or(0), usual * setting("FUZZ_TIMES").unwrap_or(1));
    let (scratch, mut done) = (Scratch::new(), 0);
    for seed in first..first + cases {
        match std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| case(&mut Rng::with_seed(seed), &scratch))) {
            Ok(Ok(())) => done += 1,
            Ok(Err(error)) => assert!(error.kind() == ErrorKind::Input, "seed {seed}: {error}"),
            Err(_) => panic!("seed {seed} panicked"),
        }
    }
    assert!(done > cases / 10 && done < cases, "{done} of {cases} succeeded");
}

fn pick<T: Clone>(rng: &mut Rng, options: &[T]) -> T {
    options[rng.usize(..options.len())].clone()
}

fn any_column(rng: &mut Rng, rows: usize) -> ArrayRef {
    let (scale, levels) = (pick(rng, &[1.0, 1.0, 100.0, 1e-200, 1e200, 0.0]), pick(rng, &[2.0, 5.0, 1e6]));
    let odd = pick(rng, &[0.0, 0.0, 0.0, 0.05]);
    let value = |rng: &mut Rng| {
        if rng.f64() < odd {
            pick(rng, &[f64::NAN, f64::INFINITY, f64::MAX, f64::MIN, 5e-324])
        } else {
            (rng.f64() * levels).floor() * scale
        }
    };
    let plain = numbers((0..rows).map(|_| value(rng)).collect::<Vec<_>>());
    let array = match rng.u8(..8) {
        0..3 => cast(&plain, pick(rng, &[Float64, Float32, Float16, Int8, UInt64, Decimal128(20, 3), Boolean])),
        3 => cast(
            &cast(&plain, Int64),
            pick(rng, &[Date64, Timestamp(TimeUnit::Millisecond, None), Duration(TimeUnit::Second)]),
        ),
        4 => {
            cast(&cast(&plain, Utf8), pick(rng, &[Utf8, Utf8View, Binary, Dictionary(Box::new(Int32), Box::new(Utf8))]))
        }
        5 => Arc::new(StructArray::from(batch([("inner", any_column(rng, rows))]))),
        _ => {
            let width = pick(rng, &[0, 1, 2, 3, 9, 70]);
            let vectors: Vec<Vec<f64>> =
                (0..rows).map(|_| (0..width + usize::from(rng.f64() < odd)).map(|_| value(rng)).collect()).collect();
            cast(&lists(&vectors), DataType::new_list(pick(rng, &[Float64, Float32, Float16, UInt8]), true))
        }
    };
    let gaps = pick(rng, &[0.0, 0.0, 0.0, 0.1, 1.0]);
    arrow_select::nullif::nullif(&array, &BooleanArray::from_iter((0..rows).map(|_| Some(rng.f64() < gaps)))).unwrap()
}

fn any_options(rng: &mut Rng) -> Options {
    let mut options = Options::default();
    (options.seed, options.dims, options.neighbors) = (rng.u64(..), pick(rng, &[1, 2, 32]), pick(rng, &[1, 10, 100]));
    (options.invalid, options.metric) =
        (pick(rng, &[Invalid::Error, Invalid::Skip]), pick(rng, &[Metric::Euclidean, Metric::Cosine]));
    options.graph_rows = pick(rng, &[GraphRows::Auto, GraphRows::All, GraphRows::AtMost(45)]);
    options.placement = pick(rng, &[Placement::Heat, Placement::Heat, Placement::Spread, Placement::Random]);
    options.weights =
        pick(rng, &[Weights::Balanced, Weights::Balanced, Weights::Paper, Weights::Eigen, Weights::Uniform]);
    options
}

/// Saves, reopens, exports, estimates and reports.
fn use_up(selection: &Selection, scratch: &Scratch, rng: &mut Rng) -> Selection {
    check(selection);
    selection.save(scratch.path("s.parquet"), Replace::Anything).unwrap();
    let stored = scratch.selection("s.parquet");
    assert_same(&stored, selection);
    let mut export = heatball::ExportOptions::default();
    (export.format, export.force) =
        (pick(rng, &[heatball::ExportFormat::Csv, heatball::ExportFormat::LabelStudio]), true);
    stored.export(scratch.path("rows"), &export).unwrap();
    let labels = Labels::from_numbers(
        stored
            .ids()
            .iter()
            .zip(stored.weights())
            .map(|(id, &weight)| (id, if weight < 0.04 && weight > 0.02 { f64::NAN } else { rng.f64() })),
    );
    let found = heatball::report(&stored, Some(&labels), &EstimateOptions::default(), scratch.path("report.html"))
        .unwrap()
        .unwrap();
    assert!(
        found.estimates.iter().all(|e| e.low <= e.estimate && e.estimate <= e.high && (e.high - e.low).is_finite())
    );
    stored
}

#[test]
fn any_schema_and_shape() {
    for_seeds(250, |rng, scratch| {
        let rows = pick(rng, &[1, 2, 3, 12, 40, 130]);
        let columns: Vec<_> =
            ["a", "b", "c"][..rng.usize(1..4)].iter().map(|&name| (name, any_column(rng, rows))).collect();
        let (table, mut options) = (batch(columns.into_iter().chain([("id", ids(0..rows))])), any_options(rng));
        options.prediction = (rng.u8(..5) == 0).then(|| "a".into());
        let first =
            heatball::select(&Pool::from_batches([table.slice(0, rows.div_ceil(2))])?, rng.usize(1..20), &options)?;
        let first = use_up(&first, scratch, rng);
        let (gone, skip) = (rng.usize(..rows.div_ceil(2)), &first.ids()[..rng.usize(..2)]);
        let second = heatball::extend(
            &Pool::from_batches([table.slice(gone, rows - gone)])?,
            Some(&first),
            Budget::Add(rng.usize(..9)),
            skip,
            &options,
        )?;
        assert!(use_up(&second, scratch, rng).ids().starts_with(first.ids()));
        Ok(())
    });
}

/// One of `samples`, with pieces cut, copied and replaced.
fn mutated(rng: &mut Rng, samples: &[&str]) -> Vec<u8> {
    let pieces: [&[u8]; 30] = [
        b",",
        b";",
        b"\t",
        b"\"",
        b"\n",
        b"\r",
        b" ",
        b"'",
        b"{",
        b"[",
        b"]",
        b"}",
        b"-",
        b".",
        b"0",
        b"%",
        b"e999",
        b"NaN",
        b"null",
        b"id",
        b"\xff",
        b"\xff\xfe",
        b"\0",
        "é".as_bytes(),
        "İ".as_bytes(),
        b"sep=",
        b"9999999999999999999999",
        b"\x1f",
        b"2026-02-30",
        b"\x01end\x01",
    ];
    let mut bytes = pick(rng, samples).as_bytes().to_vec();
    for _ in 0..rng.usize(..4) {
        let start = rng.usize(..=bytes.len());
        let end = (start + pick(rng, &[0, 0, 1, 3, 40])).min(bytes.len());
        let copy = bytes[rng.usize(..=start)..start].to_vec();
        bytes.splice(start..end, if rng.u8(..5) == 0 { copy } else { pick(rng, &pieces).to_vec() });
    }
    bytes
}

#[test]
fn any_label_file() {
    let selection =
        heatball::select(&Pool::from_matrix(&[1.0, 2.0, 4.0, 8.0, 9.0], 1).unwrap(), 4, &Options::default()).unwrap();
    let samples = [
        "id,y\n0,1.5\n1,\"2,000.5\"\n2,-3\n3,\n4,7%\n",
        "Title\r\n\r\nID;Y;note\r\n0;yes;\"a\nb\"\r\n1;no;\r\n1;NO;x\r\n",
        "{\"id\": 0, \"y\": \"a\"}\n{\"id\": \"1\", \"y\": [\"a\", \"b\"]}\n",
        r#"[{"data":{"row_id":"1"},"annotations":[{"result":[{"from_name":"y","value":{"number":2}}]}]},{"id":2,"y":3}]"#,
    ];
    for_seeds(3000, |rng, scratch| {
        scratch.write("labels", mutated(rng, &samples));
        let mut options = EstimateOptions::default();
        options.conflicts = pick(rng, &[Conflicts::Error, Conflicts::Majority, Conflicts::Mean, Conflicts::Last]);
        let found = heatball::estimate(&selection, &Labels::from_files([scratch.path("labels")], "y"), &options)?;
        let is_sound = |e: &heatball::Estimate| e.low <= e.estimate && e.estimate <= e.high && e.low.is_finite();
        assert!(found.estimates.iter().all(|e| is_sound(e) && (e.high < f64::MAX || e.caution.is_some())));
        Ok(())
    });
}

#[test]
fn any_edge_list() {
    let samples = [
        "source,target,weight\na,b,1\nb,c,0.5\nc,c,2\nd,e,1e-30\n",
        "source target\n1 2\n2 3\n4 1\n",
        "source;target;weight\n1;2;0,5\n3;4;0\n",
    ];
    for_seeds(500, |rng, scratch| {
        scratch.write("edges", mutated(rng, &samples));
        let pool = Pool::from_edges(scratch.path("edges"), &TextFormat::default())?;
        heatball::select(&pool, 2, &any_options(rng)).map(|selection| check(&selection))
    });
}

#[test]
fn any_csv_pool() {
    let samples = [
        "id,x,k,day\na,1.5,u,2026-01-01\nb,,u,2026-01-02\nc,3,u,\n",
        "x;y;v\n1,5;TRUE;[1, 2]\n2;false;[3 4]\n7;no;[0,0]\n",
        ",t\n0,2026-01-01 10:00:00\n1,2026-01-01T11:00:00Z\n2,\n",
    ];
    for_seeds(500, |rng, scratch| {
        scratch.write("pool.csv", mutated(rng, &samples));
        let selection = heatball::select(&Pool::open([scratch.path("pool.csv")])?, 2, &any_options(rng))?;
        use_up(&selection, scratch, rng);
        Ok(())
    });
}
