//! CSV, TSV and JSON Lines input gives the same selection as the same data in Parquet.

use std::sync::Arc;

use arrow_array::{ListArray, StructArray};
use arrow_buffer::OffsetBuffer;
use arrow_schema::Field;
use serde_json::json;

use crate::support::*;

/// Writes `text` to the file `name`, selects all its rows, and returns the column `wanted`, ordered by the number in
/// each id.
fn cells(scratch: &Scratch, name: &str, text: &str, wanted: &str) -> Vec<String> {
    scratch.write(name, text);
    let selection = scratch.select(&format!("{name} --budget 100 --features x --force"));
    let mut rows: Vec<_> = selection.ids().iter().map(|id| row_of(id)).zip(column(selection.batch(), wanted)).collect();
    rows.sort();
    rows.into_iter().map(|row| row.1).collect()
}

#[test]
fn a_stray_quote_never_merges_rows() {
    let scratch = Scratch::new();
    for texts in [
        ["\"Never again", "fine", "a 27\" screen"],
        ["\"Never", "fine", "size 27\""],
        ["\"No,\" I said", "b", "\"open"],
    ] {
        let tsv = csv("text,x", 0..3, |row| format!("{}\t{row}", texts[row].replace(',', ";")))
            .replace(',', "\t")
            .replace(';', ",");
        assert_eq!(cells(&scratch, "pool.tsv", &tsv, "text"), texts);
    }
    let quoted = "id\ttext\tx\nr0\t\"two\nlines \"\"here\"\"\"\t1\nr1\tb\t2\n";
    assert_eq!(cells(&scratch, "pool.tsv", quoted, "text"), ["two\nlines \"here\"", "b"]);
    let escaped = "id,text,x\nr0,\"said \\\"no, thanks\\\"\",1\nr1,\"C:\\\\, 27\\\"\",2\n";
    assert_eq!(cells(&scratch, "pool.csv", escaped, "text"), ["said \"no, thanks\"", "C:\\, 27\""]);
    assert_eq!(cells(&scratch, "pool.csv", "id,text,x\nr0,\"C:\\\",1\nr1,\"b\",2\n", "text"), ["C:\\", "b"]);
    for (text, words) in [
        ("id,text,x\nr0,\"Never,1\nr1,b,2\nr2,a 27\" screen,3\n", ["line 2", "quote"]),
        ("id,text,x\nr0,a\\, b,1\n", ["line 2", "backslash"]),
    ] {
        scratch.write("pool.csv", text);
        scratch.refused("select pool.csv --budget 2 --out s.parquet", &words);
    }
}

#[test]
fn a_spreadsheet_s_dates_are_dates_unless_they_are_ambiguous() {
    let scratch = Scratch::new();
    let days =
        |days: [&str; 2]| cells(&scratch, "pool.csv", &csv("day,x", 0..2, |row| format!("{},{row}", days[row])), "day");
    assert_eq!(days(["04/03/2024", "13/03/2024"]), ["2024-03-04", "2024-03-13"]);
    assert_eq!(days(["3/4/24 1:30 PM", "3/13/24"]), ["2024-03-04T13:30:00", "2024-03-13T00:00:00"]);
    assert_eq!(days(["04/03/2024", "05/03/2024"]), ["04/03/2024", "05/03/2024"]);
    let found = scratch.json("select pool.csv --budget 2 --out s.parquet --force");
    assert!(mentions(&found, "the day or the month first") && !mentions(&found, "embed"), "{found}");
}

#[test]
fn ids_that_went_through_a_float_column_match_whole_numbers() {
    let scratch = Scratch::new();
    scratch.write("pool.csv", "id,x\n215.0,1\n216.0,2\n");
    scratch.write("y.csv", "id,y\n215,1\n216.0,3\n");
    assert!(scratch.select("pool.csv --budget 2").ids().contains(&"215".to_owned()));
    assert_eq!(scratch.figures("--labels y.csv --label y"), "2");

    // A rerun keeps the rows of an earlier selection that stored these ids as text.
    scratch.save("text.parquet", &batch([("id", texts(["215.0", "216.0"])), ("x", numbers([1.0, 2.0]))]));
    scratch.select("text.parquet --budget 1");
    let rerun = scratch.select("pool.csv --budget 2 --previous s.parquet");
    assert!(rerun.summary().left == 0 && rerun.ids().contains(&"215.0".to_owned()));
    assert_eq!(scratch.figures("--labels y.csv --label y"), "2");
    assert_eq!(scratch.json("weigh pool.csv --rows y.csv --out w.parquet")["selected"], 2);
}

#[test]
fn json_lines_keep_their_types() {
    let (scratch, rows) = (Scratch::with_pool(200), vectors(200));
    let line = |row: usize| {
        format!(
            "{}\n",
            json!({"id": format!("r{row}"), "embedding": rows[row], "about": {"zip": "012", "cost": 1.125}})
        )
    };
    scratch.write("lake/pool.jsonl", (0..200).map(line).collect::<String>());
    let (plain, read) =
        (scratch.select("pool.parquet --budget 20"), scratch.select("lake --budget 20 --decimal comma --force"));
    assert_same(&plain, &read);
    assert!(read.batch()["about.zip"].data_type().is_string() && column(read.batch(), "about.cost")[0] == "1.125");
    scratch.write("lake/pool.jsonl", "# exported today\n".to_owned() + &line(0));
    scratch.refused("select lake --budget 2 --out s.parquet", &["line 1", "JSON"]);
}

#[test]
fn a_vector_stored_as_text_or_in_a_wrapper_struct_is_the_feature() {
    let (scratch, rows) = (Scratch::with_pool(200), vectors(200));
    let plain = scratch.select("pool.parquet --budget 20");
    let printed =
        |open: &str, between: &str, close: &str| {
            texts(rows.iter().map(|row| {
                format!("{open}{}{close}", row.iter().map(f64::to_string).collect::<Vec<_>>().join(between))
            }))
        };
    let items = Arc::new(StructArray::from(batch([("element", numbers(rows.concat()))])));
    let field = Arc::new(Field::new_list_field(arrow_array::Array::data_type(&*items).clone(), true));
    let list = Arc::new(ListArray::new(field, OffsetBuffer::from_lengths([6; 200]), items, None));
    let wrapped = Arc::new(StructArray::from(batch([("list", list as _)])));
    let save = |vectors| {
        let stray = numbers((0..200).map(|row| f64::from(row % 37)));
        scratch.save("other.parquet", &batch([("id", ids(0..200)), ("embedding", vectors), ("length", stray)]));
    };
    for vectors in [printed("[\n  ", ",\n  ", "\n]"), printed("{", ",", "}"), printed("[ ", "  ", "]"), wrapped] {
        save(vectors);
        assert_same(&plain, &scratch.select("other.parquet --budget 20 --force"));
    }
    save(printed("[0.5 0.5 0.5 ", " ", " ... 0.5 0.5 0.5]"));
    scratch.refused("select other.parquet --budget 20 --out s.parquet", &["row 1, column \"embedding\"", "..."]);
    scratch.write(
        "pool.csv",
        csv("v,x", 0..30, |row| format!("\"{}\",1", if row == 25 { "[1, 2".into() } else { format!("[1, {row}]") })),
    );
    scratch.refused("select pool.csv --budget 5 --out s.parquet", &["row 26", "--invalid skip"]);
}

#[test]
fn a_column_that_looks_like_an_id_is_reported_and_is_not_a_feature() {
    let scratch = Scratch::new();
    let rows: String = (0..50).map(|row| format!("{},{},{}\n", 900 + row, row % 3, 7 * row)).collect();
    scratch.write("pool.csv", format!("OrderNo,store_id,price\n{rows}"));
    let found = scratch.json("select pool.csv --budget 5 --out s.parquet");
    assert!(found["features"] == json!(["price", "store_id"]) && mentions(&found, "\"OrderNo\""), "{found}");
    assert_eq!(
        scratch.json("select pool.csv --budget 5 --features OrderNo --out o.parquet")["features"],
        json!(["OrderNo"])
    );
}
