//! Input files in the layouts, encodings and types that other programs write.

use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray, Float64Array, Int64Array, StructArray, UInt64Array, new_null_array};
use arrow_schema::DataType::{self, *};
use arrow_schema::{Field, TimeUnit};
use parquet::basic::{Compression, Encoding};
use parquet::file::properties::{WriterProperties, WriterVersion};

use crate::support::*;

const ROWS: usize = 400;

fn struct_array(fields: Vec<(&str, ArrayRef)>) -> ArrayRef {
    Arc::new(StructArray::from(batch(fields)))
}

/// Checks that vectors stored in another layout give the same selection as plain lists of doubles.
struct SameAsPlain(Scratch, heatball::Selection);

impl SameAsPlain {
    fn new(values: &[Vec<f64>]) -> Self {
        let scratch = Scratch::new();
        scratch.save("plain.parquet", &pool(values));
        let expected = scratch.select("plain.parquet --budget 40");
        assert_finds_clusters(&expected);
        Self(scratch, expected)
    }

    #[track_caller]
    fn check(&self, column: ArrayRef, properties: WriterProperties) {
        self.0.save_with("other.parquet", &batch([("v", column), ("id", ids(0..ROWS))]), properties);
        assert_same(&self.0.select("other.parquet --budget 40"), &self.1);
    }
}

#[test]
fn every_list_layout_and_number_width() {
    let values: Vec<Vec<f64>> =
        vectors(ROWS).iter().map(|row| row.iter().map(|x| (4.0 * x).round() + 30.0).collect()).collect();
    let (same, plain) = (SameAsPlain::new(&values), lists(&values));
    for item in [Float16, Float32, Int8, UInt8, Int16, UInt16, Int32, UInt32, Int64, UInt64, Decimal128(9, 2)] {
        same.check(cast(&plain, DataType::new_list(item, true)), WriterProperties::default());
    }
    let singles = cast(&plain, DataType::new_list(Float32, true));
    for layout in [DataType::new_large_list(Float32, true), DataType::new_fixed_size_list(Float32, 6, false)] {
        same.check(cast(&singles, layout), WriterProperties::default());
    }
}

#[test]
fn every_codec_and_page_encoding() {
    let same = SameAsPlain::new(&vectors(ROWS));
    let (singles, builder) =
        (cast(&lists(&vectors(ROWS)), DataType::new_list(Float32, true)), WriterProperties::builder);
    let codecs = [
        Compression::SNAPPY,
        Compression::LZ4_RAW,
        Compression::LZ4,
        Compression::ZSTD(Default::default()),
        Compression::GZIP(Default::default()),
        Compression::BROTLI(Default::default()),
    ];
    codecs.into_iter().for_each(|codec| same.check(singles.clone(), builder().set_compression(codec).build()));
    for version in [WriterVersion::PARQUET_1_0, WriterVersion::PARQUET_2_0] {
        let small = || builder().set_writer_version(version).set_write_batch_size(7).set_data_page_row_count_limit(5);
        let leaf = || vec!["v".to_owned(), "list".into(), "item".into()].into();
        for properties in [
            small().set_dictionary_enabled(false),
            small().set_dictionary_page_size_limit(200),
            small().set_max_row_group_row_count(Some(7)),
            small().set_dictionary_enabled(false).set_column_encoding(leaf(), Encoding::BYTE_STREAM_SPLIT),
        ] {
            same.check(singles.clone(), properties.build());
        }
    }
}

#[test]
fn pixels_in_runs_of_every_length() {
    let mut rng = fastrand::Rng::with_seed(1);
    let pixel =
        |row: usize, at: usize, noise: u8| if (row % 90..row % 171).contains(&at) { 0.0 } else { f64::from(noise) };
    let values: Vec<Vec<f64>> = (0..ROWS).map(|row| (0..200).map(|at| pixel(row, at, rng.u8(..))).collect()).collect();
    let scratch = Scratch::new();
    scratch.save("plain.parquet", &pool(&values));
    scratch.save(
        "bytes.parquet",
        &batch([("id", ids(0..ROWS)), ("v", cast(&lists(&values), DataType::new_list(UInt8, true)))]),
    );
    assert_same(&scratch.select("bytes.parquet --budget 40"), &scratch.select("plain.parquet --budget 40"));
}

#[test]
fn spark_vectors_dense_and_sparse_and_nested_columns() {
    let values: Vec<Vec<f64>> =
        vectors(ROWS).iter().map(|row| row.iter().map(|&x| if x.abs() < 0.7 { 0.0 } else { x }).collect()).collect();
    let same = SameAsPlain::new(&values);
    let filled =
        |row: usize| (0..6).filter(|&dim| row.is_multiple_of(2) || values[row][dim] != 0.0).collect::<Vec<_>>();
    let per_row = |of: &dyn Fn(usize, usize) -> f64| {
        lists(&(0..ROWS).map(|row| filled(row).into_iter().map(|dim| of(row, dim)).collect()).collect::<Vec<_>>())
    };
    let spark = struct_array(vec![
        ("type", cast(&numbers((0..ROWS).map(|row| f64::from(row.is_multiple_of(2)))), Int8)),
        ("size", cast(&numbers([6.0; ROWS]), Int32)),
        ("indices", cast(&per_row(&|_, dim| dim as f64), DataType::new_list(Int32, true))),
        ("values", per_row(&|row, dim| values[row][dim])),
    ]);
    same.check(spark, WriterProperties::default());

    let inner = struct_array(vec![("vector", lists(&values)), ("other", lists(&vectors(ROWS))), ("key", ids(0..ROWS))]);
    same.0.save("nested.parquet", &batch([("doc", struct_array(vec![("parts", inner), ("title", ids(0..ROWS))]))]));
    let selection = same.0.select("nested.parquet --budget 40 --id doc.parts.key --features doc.parts.vector");
    assert_same(&selection, &same.1);
    assert_eq!(column(selection.batch(), "doc.title"), selection.ids());
}

#[test]
fn a_partitioned_folder_whose_files_differ() {
    let (same, values) = (SameAsPlain::new(&vectors(ROWS)), vectors(ROWS));
    let counts = |rows: std::ops::Range<usize>, kind: DataType| cast(&numbers(rows.map(|row| row as f64)), kind);
    let first = batch([
        ("id", ids(0..100)),
        ("v", cast(&lists(&values[..100]), DataType::new_list(Float32, true))),
        ("n", counts(0..100, Int8)),
    ]);
    let second = batch([
        ("n", counts(100..ROWS, Int64)),
        ("v", lists(&values[100..])),
        ("id", cast(&ids(100..ROWS), LargeUtf8)),
        ("late", ids(100..ROWS)),
    ]);
    same.0.save("lake/day=1/city=S%C3%A3o/part-0", &first);
    same.0.save("lake/day=2/city=__HIVE_DEFAULT_PARTITION__/part-0.parquet", &second);
    same.0.save("lake/day=2/none.parquet", &batch([("v", texts([""; 0]))]));
    for name in ["_SUCCESS", "day=1/.part-0.crc", "_temporary/x.parquet", "README.md", "labels.csv"] {
        same.0.write(&format!("lake/{name}"), "not a pool");
    }
    same.0.write("lake/zero.parquet", "");
    let selection = same.0.select("lake --budget 40");
    assert_same(&selection, &same.1);
    for (at, id) in selection.ids().iter().enumerate() {
        let expected = if row_of(id) < 100 { ["1", "São", "", &id[1..]] } else { ["2", "", id, &id[1..]] };
        assert_eq!(["day", "city", "late", "n"].map(|name| column(selection.batch(), name).remove(at)), expected);
    }
}

#[test]
fn csv_pools_as_spreadsheets_save_them() {
    let (scratch, values) = (Scratch::new(), vectors(ROWS));
    let lines = values.iter().enumerate().map(|(row, x)| {
        format!("r{row}|{}|{}|{}|{}|{}|0{}\n", x[0], x[1], x[2], x[3], ["café", "thé"][row % 2], row % 3)
    });
    let clean = format!("id|a|b|c|d|drink|code\n{}", lines.collect::<String>());
    scratch.write("clean.csv", clean.replace('|', ","));
    let expected = scratch.select("clean.csv --budget 40");
    assert_finds_clusters(&expected);
    assert!(column(expected.batch(), "code").iter().all(|code| code.starts_with('0') && code.len() == 2));
    let german =
        format!("Export;;;;;;\r\n\r\n{};;;;;;\r\n", clean.replace('|', ";").replace('.', ",").replace('\n', "\r\n"));
    let utf16 =
        "\u{feff}".encode_utf16().chain(clean.replace('|', "\t").encode_utf16()).flat_map(u16::to_le_bytes).collect();
    for bytes in [
        encoding_rs::WINDOWS_1252.encode(&german).0.into_owned(),
        utf16,
        clean.replace('|', " , ").replace('\n', "\r").into_bytes(),
    ] {
        scratch.write("other.csv", bytes);
        let selection = scratch.select("other.csv --budget 40");
        assert_same(&selection, &expected);
        assert_eq!(selection.batch(), expected.batch());
    }
    scratch.write(
        "vectors.csv",
        format!(
            "id,v\n{}",
            values.iter().enumerate().map(|(row, x)| format!("r{row},\"{x:?}\"\n")).collect::<String>()
        ),
    );
    assert_same(&scratch.select("vectors.csv --budget 40"), &SameAsPlain::new(&values).1);
}

#[test]
fn clusters_are_found_in_a_table_with_gaps_outliers_and_mixed_types() {
    let (scratch, values, mut rng) = (Scratch::new(), vectors(2000), fastrand::Rng::with_seed(3));
    let dim = |at: usize| numbers(values.iter().map(|row| row[at]));
    let gaps = Float64Array::from_iter((0..2000).map(|row| {
        [Some(values[row][0]), None, Some(f64::INFINITY)][usize::from(row % 97 == 0) + usize::from(row == 0)]
    }));
    let table = batch([
        ("ID", ids(0..2000)),
        ("gaps", Arc::new(gaps) as ArrayRef),
        ("decimal", cast(&dim(1), Decimal128(10, 4))),
        ("date", cast(&cast(&dim(2), Int32), Date32)),
        ("tail", numbers(values.iter().enumerate().map(|(at, row)| if at == 5 { 1e300 } else { row[3] }))),
        ("flag", Arc::new(BooleanArray::from_iter((0..2000).map(|row| Some(cluster(row) == 3))))),
        ("constant", numbers([4.0; 2000])),
        ("nothing", new_null_array(&Float64, 2000)),
        (
            "shop",
            cast(
                &texts((0..2000).map(|_| format!("shop {}", rng.u32(0..300)))),
                Dictionary(Box::new(Int16), Box::new(Utf8)),
            ),
        ),
        ("review", texts((0..2000).map(|row| format!("review {row}")))),
        ("__index_level_0__", numbers((0..2000).map(f64::from))),
    ]);
    scratch.save("table.parquet", &table);
    let summary = scratch.json("select table.parquet --budget 80 --out s.parquet");
    assert_eq!(
        summary["features"],
        serde_json::json!(["constant", "date", "decimal", "flag", "gaps", "nothing", "shop", "tail"])
    );
    assert!(
        ["\"review\"", "\"gaps\" in 21 rows", "commonest"].iter().all(|words| mentions(&summary, words)),
        "{summary}"
    );
    assert_finds_clusters(&scratch.selection("s.parquet"));
    scratch.refused("select table.parquet --budget 5 --features review --out s.parquet", &["review", "--text"]);
}

#[test]
fn kept_columns_and_ids_come_back_unchanged() {
    let (scratch, whole) = (Scratch::new(), cast(&numbers((0..ROWS).map(|row| row as f64)), Int64));
    let extremes: [ArrayRef; 4] = [
        Arc::new(UInt64Array::from_iter_values((0..ROWS as u64).map(|row| u64::MAX - row))),
        Arc::new(Int64Array::from_iter_values((0..ROWS as i64).map(|row| i64::MIN + row))),
        cast(&whole, Int16),
        texts((0..ROWS).map(|row| format!(" 00{row}é"))),
    ];
    for id in extremes {
        let table = batch([
            ("id", id),
            ("v", lists(&vectors(ROWS))),
            ("row", whole.clone()),
            ("when", cast(&whole, Timestamp(TimeUnit::Nanosecond, Some("Asia/Tokyo".into())))),
            ("money", cast(&whole, Decimal256(50, 7))),
            ("bytes", cast(&ids(0..ROWS), LargeBinary)),
            ("tags", cast(&ids(0..ROWS), List(Arc::new(Field::new_list_field(Utf8, true))))),
            ("image", struct_array(vec![("path", ids(0..ROWS)), ("size", whole.clone())])),
            (
                "kind",
                cast(&texts((0..ROWS).map(|row| ["a", "b"][row % 2])), Dictionary(Box::new(Int8), Box::new(Utf8))),
            ),
            ("sample_weight", whole.clone()),
        ]);
        scratch.save("pool.parquet", &table);
        let selection = scratch.select("pool.parquet --budget 30");
        let expected = take(&table, column(selection.batch(), "row").iter().map(|row| row.parse().unwrap()));
        for name in ["id", "when", "money", "bytes", "tags", "image", "kind"] {
            assert_eq!(&selection.batch()[name], &expected[name], "{name}");
        }
        assert_eq!(&selection.batch()["pool_sample_weight"], &expected["sample_weight"]);
        assert!(selection.batch().column_by_name("v").is_none());
    }
}

#[test]
fn without_an_id_column_ids_are_generated_from_file_and_row() {
    let scratch = Scratch::new();
    scratch.save("lake/a/x.parquet", &batch([("n", numbers([1.0, 2.0]))]));
    scratch.save("lake/y.parquet", &batch([("n", numbers([3.0]))]));
    let selection = scratch.select("lake --budget 3");
    let mut pairs: Vec<String> =
        selection.ids().iter().zip(column(selection.batch(), "n")).map(|(id, n)| format!("{id} {n}")).collect();
    pairs.sort();
    assert_eq!(pairs, ["a/x.parquet:1 1.0", "a/x.parquet:2 2.0", "y.parquet:1 3.0"]);
}

#[test]
fn a_trailing_slash_in_a_glob_matches_folders_and_odd_paths_do_not_hang() {
    let (scratch, rows) = (Scratch::new(), pool(&vectors(150)));
    scratch.save("d/sub/a.parquet", &rows.slice(0, 100));
    scratch.save("d/top.parquet", &rows.slice(100, 50));
    assert_eq!(
        [scratch.select("d/*/ --budget 5"), scratch.select("d/* --budget 5")].map(|s| s.summary().rows),
        [100, 150]
    );
    scratch.refused("select d --budget 6 --out s.parquet/.", &["plain file"]);
    scratch.write("labels/all.csv", (0..150).fold("id,y\n".to_owned(), |text, row| format!("{text}r{row},1\n")));
    succeeded(scratch.shell("ln -s loop labels/loop; heatball estimate s.parquet --labels labels --label y"));
}
