//! Pools in compressed files and in workbooks.

use std::io::Write;

use flate2::write::GzEncoder;
use rust_xlsxwriter::{Formula, Workbook};

use crate::support::*;

const ROWS: std::ops::Range<u32> = 0..200;

fn csv(rows: impl Iterator<Item = u32>) -> String {
    rows.map(|row| format!("r{row},{},{}\n", f64::from(row * 37 % 101) / 4.0, ["a", "é"][row as usize % 2])).collect()
}

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

/// The rows of [`csv`] below a title, with a sheet of notes before them.
fn workbook() -> Workbook {
    let mut book = Workbook::new();
    book.add_worksheet().set_name("Notes").unwrap().write(0, 0, "Exported on Monday").unwrap();
    let sheet = book.add_worksheet().write(0, 1, "Ledger").unwrap().write_row(2, 1, ["id", "x", "kind"]).unwrap();
    for (row, line) in (3..).zip(csv(ROWS).lines()) {
        let cells = Vec::from_iter(line.split(','));
        sheet.write_row(row, 1, cells.clone()).unwrap().write(row, 2, cells[1].parse::<f64>().unwrap()).unwrap();
    }
    book
}

#[test]
fn the_kind_of_file_does_not_change_the_selection() {
    let (scratch, text) = (Scratch::new(), format!("id,x,kind\n{}", csv(ROWS)));
    let halves = [0..100, 100..200].map(|rows| format!("id,x,kind\n{}", csv(rows)));
    scratch.write("pool.csv", &text);
    scratch.write("members.csv.gz", [gzip(&halves[0]), gzip(&csv(100..200))].concat());
    scratch.write("pool.csv.zst", zstd::encode_all(text.as_bytes(), 1).unwrap());
    scratch.write("logs/1.csv.gz", gzip(&halves[0]));
    scratch.write("logs/2.csv", &halves[1]);
    scratch.write("logs/2.csv.gz", gzip(&halves[1]));
    workbook().save(scratch.path("books/pool.xlsx")).unwrap();
    let expected = scratch.select("pool.csv --budget 20");
    for pool in ["members.csv.gz", "pool.csv.zst", "logs", "books", "books/pool.xlsx"] {
        assert_same(&expected, &scratch.select(&format!("{pool} --budget 20")));
    }
    assert!(mentions(&scratch.json("select books --budget 20 --out s.parquet"), "Skipped: \"Notes\""));
}

#[test]
fn damaged_oversized_and_ambiguous_files_are_refused() {
    let scratch = Scratch::new();
    let refused =
        |pool: &str, words: &[&str]| scratch.refused(&format!("select {pool} --budget 5 --out s.parquet"), words);
    let whole = gzip(&format!("id,x,kind\n{}", csv(ROWS)));
    scratch.write("cut.csv.gz", &whole[..whole.len() - 20]);
    refused("cut.csv.gz", &["cut.csv.gz", "cut short"]);
    scratch.write("huge.csv.zst", zstd::encode_all(&b"1,2\n".repeat(1 << 18)[..], 1).unwrap().repeat(257));
    refused("huge.csv.zst", &["unpacks to more than 256 MiB"]);

    let mut book = workbook();
    book.add_worksheet()
        .set_name("More")
        .unwrap()
        .write_row(0, 0, ["", "id", "x", "kind"])
        .unwrap()
        .write(1, 1, "r200")
        .unwrap();
    book.save(scratch.path("two.xlsx")).unwrap();
    refused("two.xlsx", &["\"More\"", "Hide"]);
    let mut book = workbook();
    book.worksheet_from_index(1).unwrap().write(9, 2, Formula::new("=1+1")).unwrap();
    book.save(scratch.path("formula.xlsx")).unwrap();
    refused("formula.xlsx", &["row 10", "\"x\"", "not been calculated"]);
}
