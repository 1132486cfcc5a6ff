//! Tests of Excel workbooks. An exported workbook must keep ids and text intact, and a workbook that people have edited
//! must be read correctly.

use std::io::{Cursor, Read, Write};

use calamine::{Data, Reader, Xlsx};
use rust_xlsxwriter::{Format, Formula, Workbook, Worksheet};
use zip::write::SimpleFileOptions;
use zip::{ZipArchive, ZipWriter};

use crate::support::*;

const LABEL_FLAGS: &str = "--labels back.xlsx --label y";

/// Adds a sheet with a title in row 1, the header `ID`, `y` in row 3, and the ids of `rows` from row 4 on.
fn sheet(book: &mut Workbook, rows: std::ops::Range<u32>) -> &mut Worksheet {
    let sheet = book.add_worksheet().write(0, 0, "Batch one").unwrap().write_row(2, 1, ["ID", "y"]).unwrap();
    sheet.write_column(3, 1, rows.map(|row| format!("r{row}"))).unwrap()
}

/// Returns the text of one file inside a workbook's zip archive.
fn member(bytes: Vec<u8>, name: &str) -> String {
    let mut text = String::new();
    ZipArchive::new(Cursor::new(bytes)).unwrap().by_name(name).unwrap().read_to_string(&mut text).unwrap();
    text
}

#[test]
fn text_stays_text_and_the_label_column_has_a_dropdown() {
    let (scratch, long) = (Scratch::new(), "😀".repeat(20_000));
    let columns = [("id", texts(["007", "12345678901234567890", "=1"])), ("text", texts(["=1+1", "a\nb", &long]))];
    scratch.save("pool.parquet", &batch(columns.into_iter().chain([("x", numbers([0.5, 1.0, 2.0]))])));
    let selection = scratch.select("pool.parquet --budget 3 --features x");
    let export = "export s.parquet --label y --choices yes,no --out out.xlsx";
    assert!(mentions(&scratch.json(export), "32,767"));
    let cells = Xlsx::new(Cursor::new(scratch.read("out.xlsx"))).unwrap().worksheet_range("To label").unwrap();
    let ids: Vec<Data> = cells.rows().skip(1).map(|row| row[0].clone()).collect();
    assert_eq!(ids, selection.ids().iter().cloned().map(Data::String).collect::<Vec<_>>());
    assert!(
        cells.rows().any(|row| row[..3] == [Data::String("007".into()), Data::String("=1+1".into()), Data::Float(0.5)])
    );
    let xml = member(scratch.read("out.xlsx"), "xl/worksheets/sheet1.xml");
    assert!(xml.contains("\"yes,no\"") && xml.contains("state=\"frozen\"") && !xml.contains("<f>"), "{xml}");

    let before = scratch.read("out.xlsx");
    scratch.json(export);
    assert!(before == scratch.read("out.xlsx"));
    scratch.json(&format!("export s.parquet --label y --choices =1,{} --out out.xlsx", "x".repeat(300)));
    assert!(member(scratch.read("out.xlsx"), "xl/worksheets/sheet1.xml").contains("Choices!$A$1:$A$2"));
}

#[test]
fn an_export_that_was_edited_is_not_overwritten() {
    let scratch = Scratch::with_census();
    scratch.json("export s.parquet --label y --out out.xlsx");
    let (mut ours, mut saved) =
        (ZipArchive::new(Cursor::new(scratch.read("out.xlsx"))).unwrap(), ZipWriter::new(Cursor::new(Vec::new())));
    for at in 0..ours.len() {
        let name = String::from_utf8(ours.by_index(at).unwrap().name_raw().to_vec()).unwrap();
        saved.start_file(&name, SimpleFileOptions::default()).unwrap();
        saved.write_all(member(scratch.read("out.xlsx"), &name).replace(">r1<", ">r1, unsure<").as_bytes()).unwrap();
    }
    scratch.write("out.xlsx", saved.finish().unwrap().into_inner());
    scratch.refused("export s.parquet --label y --out out.xlsx", &["may hold labels", "--force"]);
}

#[test]
fn titles_extra_sheets_formulas_merged_and_typed_cells() {
    let (scratch, mut book) = (Scratch::with_census(), Workbook::new());
    book.add_worksheet().write(0, 0, "Put the id and y in the next sheet").unwrap();
    let first = sheet(&mut book, 0..2).write(3, 2, 1.125).unwrap();
    first.write(4, 2, Formula::new("=C4*3").set_result("3.375")).unwrap().write(1_000_000, 16_000, "far").unwrap();
    sheet(&mut book, 2..4).merge_range(3, 2, 4, 2, "1,75", &Format::new()).unwrap();
    sheet(&mut book, 0..1).write(3, 2, 99).unwrap().set_hidden(true);
    sheet(&mut book, 0..1).write(2, 2, "y (0/1)").unwrap();
    book.save(scratch.path("back.xlsx")).unwrap();
    assert_eq!(scratch.figures(LABEL_FLAGS), "2");
    let found = scratch.json(&format!("estimate s.parquet {LABEL_FLAGS}"));
    assert!(
        mentions(&found, "hidden sheets \"Sheet4\"") && mentions(&found, "\"Sheet5\", with no column \"y\""),
        "{found}"
    );
    scratch.refused("select pool.parquet --budget 2 --skip back.xlsx --out o.parquet", &["several sheets"]);

    scratch.write("labels/~$back.xlsx", "Excel's lock");
    book.save(scratch.path("labels/back.xlsx")).unwrap();
    assert_eq!(scratch.figures("--labels labels --label y"), "2");
}

#[test]
fn bad_formulas_and_damaged_or_oversized_workbooks_are_refused() {
    let scratch = Scratch::with_census();
    for (formula, cause) in
        [(Formula::new("=1+1"), "not been calculated"), (Formula::new("=1/0").set_result("#DIV/0!"), "#DIV/0!")]
    {
        let mut book = Workbook::new();
        sheet(&mut book, 0..2).write(3, 2, 1).unwrap().write(4, 2, formula).unwrap();
        book.save(scratch.path("back.xlsx")).unwrap();
        scratch
            .refused(&format!("estimate s.parquet {LABEL_FLAGS}"), &["sheet \"Sheet1\", row 5, column \"y\"", cause]);
    }
    scratch.write("back.xlsx", &scratch.read("back.xlsx")[..2000]);
    scratch.refused(&format!("estimate s.parquet {LABEL_FLAGS}"), &["not a complete .xlsx"]);

    // This file is small, but copying its merged cell to each of the rows would exceed the memory limit.
    let mut book = Workbook::new();
    sheet(&mut book, 0..1).merge_range(3, 2, 20_000, 2, &"x".repeat(30_000), &Format::new()).unwrap();
    book.save(scratch.path("back.xlsx")).unwrap();
    scratch.refused(&format!("estimate s.parquet {LABEL_FLAGS}"), &["more than 256 MiB"]);
}

#[test]
fn ids_that_became_numbers_are_matched_or_refused() {
    let scratch = Scratch::new();
    scratch.write("pool.csv", "id,x\n215,1\n1234567890123456789,2\n");
    scratch.select("pool.csv --budget 2");
    let mut book = Workbook::new();
    book.add_worksheet().write_row(0, 0, ["id", "y"]).unwrap().write_row(1, 0, [215.0, 3.0]).unwrap();
    book.save(scratch.path("back.xlsx")).unwrap();
    assert_eq!(scratch.figures(LABEL_FLAGS), "3");
    book.worksheet_from_index(0).unwrap().write_row(2, 0, [1234567890123456789.0, 5.0]).unwrap();
    book.save(scratch.path("back.xlsx")).unwrap();
    scratch.refused(&format!("estimate s.parquet {LABEL_FLAGS}"), &["row 3", "rounded"]);
}
