//! Tests of reading label files. A messy file must give the same estimate as a clean one, or an error that names the
//! cause.

use serde_json::{Value, json};

use crate::support::*;

const ESTIMATE: &str = "estimate s.parquet --label answer --labels";

/// Creates a pool of twelve rows, with ids `007` to `018`, and selects all of them.
fn scratch() -> Scratch {
    let scratch = Scratch::new();
    scratch.save("pool.parquet", &batch([("id", texts((0..12).map(id))), ("v", lists(&vectors(12)))]));
    scratch.select("pool.parquet --budget 12");
    scratch
}

fn id(row: usize) -> String {
    format!("{:03}", row + 7)
}

/// Returns the text of a label file for all twelve rows, with `|` as the separator.
fn sheet(label: impl Fn(usize) -> String) -> String {
    format!("id|answer\n{}", (0..12).map(|row| format!("{}|{}\n", id(row), label(row))).collect::<String>())
}

/// Saves `bytes` as the label file, runs `estimate`, and returns each class (null for a mean) with its rounded
/// estimate.
fn estimates(scratch: &Scratch, bytes: impl AsRef<[u8]>, flags: &str) -> Vec<(Value, f64)> {
    scratch.write("labels.txt", bytes);
    let found = scratch.json(&format!("{ESTIMATE} labels.txt {flags}"));
    found["estimates"]
        .as_array()
        .unwrap()
        .iter()
        .map(|e| (e["class"].clone(), (e["estimate"].as_f64().unwrap() * 1e9).round() / 1e9))
        .collect()
}

fn class(row: usize) -> String {
    if row < 3 { "café" } else { "thé vert" }.into()
}

#[test]
fn any_encoding_separator_and_clutter() {
    let (scratch, clean) = (scratch(), sheet(class));
    let comma = clean.replace('|', ",");
    let wide = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let texts = [
        comma.clone(),
        clean.clone(),
        format!("\u{feff}{}", comma.replace('\n', "\r\n")),
        comma.replace('\n', "\r"),
        format!("sep=;\n{}", clean.replace('|', ";")),
        format!(
            "Labels, week 3\nby the team\n\n{}\n\t\n",
            clean.replace('|', "\t").replace("id\tanswer", "ID\t Answer ")
        ),
        format!("Title;;\n{};;\n\u{1a}", clean.replace('|', "\u{a0}; ").replace('\n', " ;\n;;\n")),
        comma.replace('é', "e\u{301}").replace("\n0", "\n'0"),
        format!("{comma}{comma}"),
    ];
    let encoded = [
        wide(&format!("\u{feff}{comma}"), u16::to_be_bytes),
        wide(&comma, u16::to_le_bytes),
        encoding_rs::WINDOWS_1252.encode(&comma).0.into_owned(),
    ];
    for bytes in texts.map(String::into_bytes).into_iter().chain(encoded) {
        assert_eq!(estimates(&scratch, bytes, ""), [(json!("café"), 0.25), (json!("thé vert"), 0.75)]);
    }
    let japanese = sheet(|_| "猫".into());
    assert_eq!(
        estimates(&scratch, encoding_rs::SHIFT_JIS.encode(&japanese).0, "--encoding shift_jis"),
        [(json!("猫"), 1.0)]
    );
}

#[test]
fn numbers_and_yes_or_no() {
    let scratch = scratch();
    for (low, high, flags, mean) in [
        ("1000.5", "2", "", 251.625),
        ("1.000,5", "2,0", "", 251.625),
        ("$1,000.50", "$2.00", "", 251.625),
        ("1,250", "2", "--decimal comma", 1.8125),
        ("1,250", "2", "--decimal point", 314.0),
        ("Yes", "no", "", 0.25),
        ("TRUE", "False", "", 0.25),
        ("1", "0", "", 0.25),
        ("3", "N/A", "", 3.0),
    ] {
        assert_eq!(
            estimates(&scratch, sheet(|row| if row < 3 { low } else { high }.into()), flags),
            [(Value::Null, mean)]
        );
    }
    let classes = estimates(&scratch, sheet(|row| ["10", "10.0", "2", "10"][row % 4].into()), "--as class");
    assert_eq!(classes, [(json!("2"), 0.25), (json!("10"), 0.75)]);
    assert_eq!(estimates(&scratch, sheet(|row| ["yes", "no", "maybe"][row % 3].into()), "").len(), 3);
}

#[test]
fn ambiguous_labels_are_errors_that_name_their_lines() {
    let scratch = scratch();
    for (text, words) in [
        (sheet(|row| if row == 4 { "1O".into() } else { row.to_string() }), &["line 6", "\"1O\"", "--as class"][..]),
        (sheet(|row| if row == 4 { "yse" } else { "no" }.into()), &["line 6", "\"yse\""]),
        (sheet(|row| if row == 4 { "Toxic" } else { "toxic" }.into()), &["line 6", "\"Toxic\"", "letter case"]),
        (sheet(|row| if row == 4 { "20" } else { "10%" }.into()), &["line 6", "\"20\"", "one unit"]),
        (sheet(|_| "1,234".into()), &["line 2", "--decimal"]),
        (sheet(|row| if row == 4 { "1,25" } else { "1.234" }.into()), &["\"1,25\""]),
        (sheet(class).replace("id|", "key|"), &["\"id\"", "matched by this id"]),
        ("id,annotator,annotation_id,answer\n7,1,1,a\n".into(), &["own task numbers"]),
        (sheet(class).replace("\n00", "\n"), &["line 2", "leading zeros", "\"007\""]),
        (sheet(class) + "008|other\n", &["line 14", "\"008\"", "line 3", "--conflicts"]),
        (sheet(class) + "|other\n", &["line 14", "no id"]),
        (sheet(class).replace("answer", "anwser"), &["Did you mean \"anwser\""]),
        (sheet(class).replace("\n0", "\nx"), &["no selected row has a label", "\"x07\""]),
        (sheet(class).replace("009|", "009|\""), &["line 4", "never closes"]),
        ("{\"id\": \"007\", \"answer\": 1}\n{\"id\": ".into(), &["line 2", "JSON"]),
    ] {
        scratch.write("labels.txt", text);
        scratch.refused(&format!("{ESTIMATE} labels.txt"), &[words, &["labels.txt"]].concat());
    }
}

#[test]
fn one_stray_byte_does_not_garble_a_utf8_file() {
    let scratch = scratch();
    scratch.write("labels.txt", [sheet(class).as_bytes(), b"099|caf\xe9\n"].concat());
    scratch.refused(&format!("{ESTIMATE} labels.txt"), &["line 14", "not valid UTF-8"]);
}

#[test]
fn conflicts_across_files_are_resolved_on_request() {
    let scratch = scratch();
    scratch.write(
        "more.jsonl",
        "{\"id\": \"007\", \"answer\": 12}\n\n{\"answer\": 12, \"id\": \"007\"}\n{\"id\": \"008\", \"answer\": NaN}\n",
    );
    let zeros = sheet(|_| "0".into());
    assert_eq!(estimates(&scratch, &zeros, "more.jsonl --conflicts majority"), [(Value::Null, 1.0)]);
    assert_eq!(estimates(&scratch, &zeros, "m*.jsonl --conflicts mean"), [(Value::Null, 0.666_666_667)]);
}

#[test]
fn files_in_a_folder_may_use_different_decimal_marks() {
    let scratch = scratch();
    scratch.write("back/first.csv", "id;answer\n007;1,250\n");
    scratch.write("back/later/second.jsonl", "{\"id\": \"008\", \"answer\": 1.125}\n");
    scratch.write("back/.hidden.csv", "id,answer\n009,100\n");
    let found = scratch.json(&format!("{ESTIMATE} back --decimal comma"));
    assert_eq!(found["labelled"], 2);
    assert_near(found["estimates"][0]["estimate"].clone(), 1.1875, 0.0625);
    scratch.write("back/.ipynb_checkpoints/first.csv", "id,answer\n009,100\n");
    scratch.write("back/_third.csv", "id,answer\n010,1\n");
    for (glob, labelled) in [("back/**/*.*", 3), ("back/*", 3), ("back/.h*", 1)] {
        assert_eq!(scratch.json(&format!("{ESTIMATE} {glob} --decimal comma"))["labelled"], labelled, "{glob}");
    }
}

#[test]
fn cells_that_may_mean_not_labelled_get_a_notice() {
    let scratch = scratch();
    let lists = (0..12).map(|row| format!("{}\n", json!({"id": id(row), "answer": (["a"][..usize::from(row < 3)])})));
    for (text, share, words) in [
        (lists.collect(), 0.25, "counts as none of the classes, in 9 rows"),
        (sheet(|row| ["N/A", "a", "b"][row % 3].into()), 1.0 / 3.0, "\"N/A\" counts as a class"),
        (sheet(|row| if row < 3 { "yes" } else { "" }.into()), 1.0, "write no in those cells"),
    ] {
        scratch.write("labels.txt", text);
        let found = scratch.json(&format!("{ESTIMATE} labels.txt"));
        assert_near(found["estimates"][0]["estimate"].clone(), share, 1e-9);
        assert!(mentions(&found, words), "{found}");
    }
}

#[test]
fn label_studio_exports() {
    let scratch = scratch();
    let result = |value: Value| json!([{"from_name": "notes", "value": {"text": ["x"]}}, {"from_name": "answer", "value": value}]);
    let full = |value: &dyn Fn(usize) -> Value| {
        let annotations = |row| json!([{"was_cancelled": true, "result": result(json!({"number": 99}))}, {"was_cancelled": false, "result": result(value(row))}]);
        format!("{:#}", Value::from_iter((0..12).map(|row| json!({"id": row, "data": {"row_id": id(row), "answer": "stale"}, "annotations": annotations(row)}))))
    };
    let flat = |value: &dyn Fn(usize) -> Value| {
        Value::from_iter((0..12).map(|row| json!({"id": row, "row_id": id(row), "annotator": 1, "answer": value(row)})))
            .to_string()
    };
    let csv = |value: &dyn Fn(usize) -> Value| {
        let rows =
            (0..12).map(|row| format!("1,\"{}\",{row},{}\n", value(row).to_string().replace('"', "\"\""), id(row)));
        format!("annotator,answer,id,row_id\n{}", rows.collect::<String>())
    };
    for text in [full(&|row| json!({"choices": [class(row)]})), flat(&|row| class(row).into())] {
        assert_eq!(estimates(&scratch, text, ""), [(json!("café"), 0.25), (json!("thé vert"), 0.75)]);
    }
    for text in [
        full(&|row| json!({"rating": row})),
        flat(&|row| json!([{"number": row}])),
        csv(&|row| json!([{"rating": row}])),
    ] {
        assert_eq!(estimates(&scratch, text, ""), [(Value::Null, 5.5)]);
    }
    let several = |row: usize| json!({"choices": (["a", "b"][..1 + row % 2])});
    for text in [full(&several), flat(&several), csv(&several)] {
        assert_eq!(estimates(&scratch, text, ""), [(json!("a"), 1.0), (json!("b"), 0.5)]);
    }
}

#[test]
fn long_integer_ids_that_a_spreadsheet_rounded() {
    let (scratch, first) = (Scratch::new(), 1_234_567_890_123_456_701_i64);
    scratch.write("pool.csv", format!("id,x\n{first},1\n{},2\n5,3\n", first + 1));
    scratch.select("pool.csv --budget 3");
    for rounded in ["1.23457E+18", "1234567890123450000"] {
        scratch.write("labels.csv", format!("id,answer\n5.0,1\n{rounded},2\n"));
        scratch.refused(&format!("{ESTIMATE} labels.csv"), &["line 3", "rounded", &first.to_string()]);
    }
    scratch.write("labels.csv", format!("id,answer\n5.0,1\n'{first},2\n{},3\n", first + 2));
    let found = scratch.json(&format!("{ESTIMATE} labels.csv"));
    assert_eq!([&found["labelled"], &found["missing"], &found["ignored"]], [2, 1, 1]);
}
