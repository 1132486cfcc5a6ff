//! Tests of reading the exports of labelling tools. Each export must give the known class shares, or an error that
//! names the cause. Every row of the pool is selected, so the estimates are exact.

use std::sync::Arc;

use arrow_array::{Int64Array, UInt64Array};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::WriterProperties;
use serde_json::{Value, json};

use crate::support::*;

fn copy_fixture(scratch: &Scratch, name: &str) {
    scratch.write(name, std::fs::read(project("fixtures/tools").join(name)).unwrap());
}

#[test]
fn the_three_exports_of_a_real_label_studio_server_agree() {
    // The project has ten tasks. The ninth was skipped and the tenth was never opened, so eight have labels.
    let (scratch, ids) = (Scratch::new(), UInt64Array::from_iter_values((0..8).map(|row| u64::MAX - row)));
    scratch.save("pool.parquet", &batch([("id", Arc::new(ids) as _), ("v", lists(&vectors(8)))]));
    scratch.select("pool.parquet --budget 8");
    for file in ["label-studio-full.json", "label-studio-min.json", "label-studio-flat.csv"] {
        copy_fixture(&scratch, file);
        for (label, figures) in [
            ("tone", "angry=0.25 calm=0.75"),
            ("faults", "rude=0.25 spam=0.5"),
            ("names", "person=0.5 place=0.25"),
            ("mood", "bad=0.25 good=0.5"),
            ("topic", "animal / cat=1 plant=0.5"),
            ("price --decimal comma", "3.625"),
            ("stars", "1.5"),
        ] {
            assert_eq!(scratch.figures(&format!("--labels {file} --label {label}")), figures, "{file}");
        }
        assert_eq!(scratch.json(&format!("estimate s.parquet --labels {file} --label faults"))["ignored"], 0);
        scratch.refused(&format!("estimate s.parquet --labels {file} --label tones"), &["no such column", "tone"]);
    }
}

/// Writes one annotation file for each of four rows, as Label Studio's target storage does.
fn write_annotations(scratch: &Scratch, results: [Value; 4]) {
    for (row, values) in results.iter().enumerate() {
        let result = |value: &Value| json!({"from_name": "y", "value": value});
        let results: Vec<Value> = values.as_array().unwrap().iter().map(result).collect();
        let task = json!({"id": 70 + row, "data": {"row_id": format!("r{row}"), "y": "copied"}});
        scratch.write(&format!("stored/{row}"), format!("{:#}", json!({"id": row, "result": results, "task": task})));
    }
}

#[test]
fn nothing_ticked_is_none_of_the_classes_only_where_the_form_allows_that() {
    let (scratch, words) = (Scratch::with_census(), "--labels stored --label y");
    let ticked = |choices: &[&str]| json!([{ "choices": choices }]);
    write_annotations(&scratch, [ticked(&["yes"]), json!([]), json!([]), json!([])]);
    assert_eq!(scratch.figures(words), "yes=0.25");
    write_annotations(&scratch, [ticked(&["a"]), ticked(&["b"]), json!([]), json!([])]);
    let found = scratch.json(&format!("estimate s.parquet {words}"));
    assert!(found["labelled"] == 2 && mentions(&found, "--unticked none"), "{found}");
    assert_eq!(scratch.figures(&format!("{words} --unticked none")), "a=0.25 b=0.25");
    write_annotations(&scratch, [ticked(&["a", "b"]), ticked(&["a", "b"]), json!([]), json!([])]);
    assert_eq!(scratch.figures(words), "a=0.5 b=0.5");
    assert_eq!(scratch.figures(&format!("{words} --unticked missing")), "a=1 b=1");
    scratch.refused("estimate s.parquet --labels stored --label z", &["no such column"]);
    write_annotations(
        &scratch,
        [json!([{"start": 0, "number": 1}, {"start": 5, "number": 2}]), json!([]), json!([]), json!([])],
    );
    scratch.refused(&format!("estimate s.parquet {words}"), &["stored/0", "for each region"]);
}

#[test]
fn the_data_of_an_unannotated_task_is_not_read_as_a_label() {
    let scratch = Scratch::with_census();
    scratch
        .write("flat.csv", "annotation_id,annotator,id,row_id,y\n1,1,7,r0,no\n2,1,8,r1,no\n,,9,r2,yes\n,,10,r3,yes\n");
    let found = scratch.json("estimate s.parquet --labels flat.csv --label y");
    assert!(found["labelled"] == 2 && mentions(&found, "2 rows with no annotation"), "{found}");
}

#[test]
fn row_id_is_the_key_unless_the_id_column_matches_more_rows() {
    let scratch = Scratch::with_census();
    for text in ["id,row_id,y\nr1,r0,8\n5,r1,0\n6,r2,0\n7,r3,0\n", "id,row_id,y\nr0,0,8\nr1,1,0\nr2,2,0\nr3,3,0\n"] {
        scratch.write("y.csv", text);
        assert_eq!(scratch.figures("--labels y.csv --label y"), "2");
    }
}

#[test]
fn prodigy_argilla_doccano_and_sagemaker() {
    let scratch = Scratch::with_census();
    for (file, label, figures) in [
        ("prodigy-binary.jsonl", "label", "TOXIC=0.25"),
        ("prodigy-binary.jsonl", "answer", "accept=0.25 reject=0.75"),
        ("prodigy-several.jsonl", "RUDE", "0.75"),
        ("prodigy-choice.jsonl", "accept", "rude=0.25 spam=0.5"),
        ("prodigy-choice.jsonl", "spans", "PLACE=0.25"),
        ("argilla-flat.jsonl", "label --conflicts majority", "a=0.5 b=0.5"),
        ("argilla-flat.csv", "label.responses --conflicts majority", "a=0.5 b=0.5"),
        ("argilla-nested.jsonl", "label", "a=0.75 b=0.25"),
        ("doccano.jsonl", "label", "NAME=0.25 PLACE=0.25"),
        ("doccano.csv", "label", "fine=0.5 rude=0.25 spam=0.5"),
        ("sagemaker.manifest", "tone", "angry=0.25 calm=0.75"),
        ("sagemaker.manifest", "tone-metadata.class-name", "angry=0.25 calm=0.75"),
        ("sagemaker.manifest", "faults", "rude=0.25 spam=0.5"),
        ("sagemaker.manifest", "boxes", "cat=0.5"),
    ] {
        copy_fixture(&scratch, file);
        assert_eq!(scratch.figures(&format!("--labels {file} --label {label}")), figures, "{file}");
    }
    scratch.refused("estimate s.parquet --labels prodigy-several.jsonl --label label", &["RUDE", "`answer`"]);
    scratch.refused("estimate s.parquet --labels argilla-flat.jsonl --label label", &["line 1", "--conflicts"]);
}

#[test]
fn hugging_face_classes_have_names_and_minus_one_is_no_label() {
    let scratch = Scratch::with_census();
    let save = |names: &[&str], classes: [i64; 4]| {
        let note = json!({"info": {"features": {"y": {"names": names, "_type": "ClassLabel"}}}});
        let notes = vec![KeyValue::new("huggingface".into(), note.to_string())];
        let table = batch([("id", ids(0..4)), ("y", Arc::new(Int64Array::from(classes.to_vec())) as _)]);
        scratch.save_with("y.parquet", &table, WriterProperties::builder().set_key_value_metadata(Some(notes)).build());
    };
    save(&["fine", "toxic"], [1, -1, 1, -1]);
    assert_eq!(scratch.figures("--labels y.parquet --label y"), "1");
    scratch.write("other.parquet", scratch.read("y.parquet"));
    save(&["toxic", "fine"], [-1, 1, -1, 1]);
    scratch.refused("estimate s.parquet --labels y.parquet other.parquet --label y", &["other.parquet", "numbered"]);
    save(&["yes", "no"], [0, 0, 0, 1]);
    assert_eq!(scratch.figures("--labels y.parquet --label y"), "no=0.25 yes=0.75");
    save(&["bad", "fair", "good"], [0, 2, 2, 1]);
    assert_eq!(scratch.figures("--labels y.parquet --label y"), "bad=0.25 fair=0.25 good=0.5");
    assert_eq!(scratch.figures("--labels y.parquet --label y --as number"), "1.25");
    save(&["bad", "fair", "good"], [0, 2, 3, 1]);
    scratch.refused("estimate s.parquet --labels y.parquet --label y", &["row 3", "none of the 3 classes"]);
}

#[test]
fn several_classes_in_one_cell_and_structures_that_are_not_classes() {
    let scratch = Scratch::with_census();
    let write = |cells: [&str; 4]| {
        scratch.write("y.csv", csv("y", 0..4, |row| format!("\"{}\"", cells[row].replace('"', "\"\""))))
    };
    for cells in [
        ["['a b']", "['a b', 'c']", "['c']", "['c']"],
        ["['a b']", "['a b' 'c']", "('c',)", "{'c'}"],
        ["[a b]", "[a b, c]", "[c]", "[c]"],
        [r#"{"a b"}"#, r#"{"a b",c}"#, "{c}", "{c}"],
        ["a b", "a b; c", "c", "c"],
        ["a\u{a0}b", r#"["a b", "c"]"#, "c", "c"],
    ] {
        write(cells);
        assert_eq!(scratch.figures("--labels y.csv --label y"), "a b=0.5 c=0.75", "{cells:?}");
    }
    write(["[other]", "(0, 5]", "no, never", "no, never"]);
    assert_eq!(scratch.figures("--labels y.csv --label y"), "(0, 5]=0.25 [other]=0.25 no, never=0.5");
    write(["a", "a|b", "a", "a"]);
    assert!(mentions(&scratch.json("estimate s.parquet --labels y.csv --label y"), "counts as one class"));
    for odd in [r#"{"class": "a"}"#, "['a', ['b']]", "['a', 'b", "#DIV/0!"] {
        write(["a", odd, "a", "a"]);
        scratch.refused("estimate s.parquet --labels y.csv --label y", &["y.csv, line 3, column \"y\""]);
    }
}

#[test]
fn nested_keys_have_dotted_names_and_nan_is_missing() {
    let scratch = Scratch::with_census();
    let line = |(row, y): (usize, &str)| format!("{{\"id\":\"r{row}\",\"review\":{{\"y\":{y}}}}}\n");
    scratch.write("y.jsonl", ["2", "NaN", "2", "2"].into_iter().enumerate().map(line).collect::<String>());
    assert_eq!(scratch.figures("--labels y.jsonl --label review.y"), "2");
    scratch.refused("estimate s.parquet --labels y.jsonl --label review", &["line 1", "with a dot"]);
}

#[test]
fn an_export_that_was_converted_to_csv_gives_the_same_labels() {
    let scratch = Scratch::with_census();
    let tone = |row: usize| [(0, "yes"), (1, "no")][usize::from(row > 0)];
    for (header, cells, flags, figures) in [
        (
            "y,y-metadata.class-name",
            &(|row| format!("{},{}", tone(row).0, tone(row).1)) as &dyn Fn(usize) -> String,
            "y",
            "no=0.75 yes=0.25",
        ),
        (
            "y,y-metadata",
            &|row| format!("{},{{'class-name': '{}'}}", tone(row).0, tone(row).1),
            "y",
            "no=0.75 yes=0.25",
        ),
        ("y.responses,y.responses.status", &|_| r#""[a, b, b]","[submitted, draft, draft]""#.into(), "y", "a=1"),
        (
            "_task_hash,toxic,label,answer",
            &|row| format!("1,0.9,TOXIC,{}", ["accept", "reject"][row.min(1)]),
            "TOXIC",
            "0.25",
        ),
        ("_task_hash,label,answer", &|_| "1,TOXIC,reject".into(), "label", "TOXIC=0"),
        ("row_id,annotator,annotation_id,label,answer", &|row| format!("r{row},1,1,cat,reject"), "label", "cat=1"),
        ("y", &|row| ["[1]", "[2]", "[]", "[2]"][row].into(), "y", "1=0.25 2=0.5"),
        ("y", &|row| ["\"[0, 5]\"", "\"(5, 9]\""][row % 2].into(), "y", "(5, 9]=0.5 [0, 5]=0.5"),
    ] {
        scratch.write("y.csv", csv(header, 0..4, cells));
        assert_eq!(scratch.figures(&format!("--labels y.csv --label {flags}")), figures, "{header}");
    }
    scratch.write("y.csv", csv("y", 0..4, |row| ["\"[0, 1, 0]\"", "\"[1, 0, 0]\""][row % 2].into()));
    scratch.refused("estimate s.parquet --labels y.csv --label y", &["vectors"]);
    scratch.write("y.csv", csv("y", 0..4, |row| (row as i32 - 1).to_string()));
    assert!(mentions(&scratch.json("estimate s.parquet --labels y.csv --label y"), "-1 counts as a number"));
    scratch.write("y.csv", csv("y", 0..2, |_| "TRUE".into()));
    scratch.save("y.parquet", &batch([("id", ids(2..4)), ("y", texts(["yes", "no"]))]));
    scratch.refused("estimate s.parquet --labels y.csv y.parquet --label y", &["Spell each class one way"]);
}

#[test]
fn a_file_with_nothing_ticked_counts_as_labelled_and_export_says_so() {
    let scratch = Scratch::with_census();
    let task =
        |row: usize, result: Value| json!({"data": {"row_id": format!("r{row}")}, "annotations": [{"result": result}]});
    let ticked = json!([{"from_name": "task", "value": {"choices": ["a", "b"]}}]);
    scratch.write("labels/1.json", json!([task(0, ticked)]).to_string());
    scratch.write("labels/2.json", json!([task(1, json!([])), task(2, json!([])), task(3, json!([]))]).to_string());
    assert_eq!(scratch.figures("--labels labels --label task"), "a=0.25 b=0.25");
    let export = "export s.parquet --unlabelled --labels labels --out o.csv --label";
    let found = scratch.json(&format!("{export} task"));
    assert!(found["exported"] == 0 && mentions(&found, "--unticked missing"), "{found}");
    assert_eq!(scratch.json(&format!("{export} task --unticked missing"))["exported"], 3);
    scratch.refused(&format!("{export} tasks"), &["no such column"]);
}

#[test]
fn prodigy_tasks_with_one_text_differ_and_argilla_keeps_the_key() {
    let scratch = Scratch::new();
    scratch.write("pool.csv", "review_id,x,text,answer\n7,1,spam,a\n8,2,spam,b\n9,3,ham,c\n");
    scratch.select("pool.csv --id review_id --features x --budget 3");
    (0..2).for_each(|_| drop(scratch.json("export s.parquet --label y --out tasks.jsonl")));
    let tasks = Vec::from_iter(scratch.text("tasks.jsonl").lines().map(|line| line.parse::<Value>().unwrap()));
    for key in ["input", "_input_hash", "_task_hash"] {
        assert_eq!(std::collections::HashSet::<_>::from_iter(tasks.iter().map(|task| task[key].to_string())).len(), 3);
    }
    scratch.write("filled.jsonl", scratch.text("tasks.jsonl").replace("\"y\":null", "\"y\":4"));
    assert_eq!(scratch.figures("--labels filled.jsonl --label y"), "4");

    let record = |task: &Value| json!({ "id": task["id"], "_server_id": "u", "y.responses": [task["x"]] });
    scratch.write("argilla.json", Value::from_iter(tasks.iter().map(record)).to_string());
    assert_eq!(scratch.figures("--labels argilla.json --label y"), "2");
}

#[test]
fn doccano_s_archive_has_a_file_for_each_rater() {
    use std::io::Write;
    let (scratch, mut zip) = (Scratch::with_census(), zip::ZipWriter::new(std::io::Cursor::new(Vec::new())));
    for (name, labels) in
        [("ann.jsonl", ["a", "a", "a", "b"]), ("bo.jsonl", ["a", "a", "b", "b"]), ("__MACOSX/._x", ["c"; 4])]
    {
        zip.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        for (row, label) in labels.iter().enumerate() {
            writeln!(zip, "{}", json!({ "id": format!("r{row}"), "text": "t", "label": [label], "Comments": [] }))
                .unwrap();
        }
    }
    scratch.write("download.zip", zip.finish().unwrap().into_inner());
    for rule in ["mean", "last"] {
        assert_eq!(
            scratch.figures(&format!("--labels download.zip --label label --conflicts {rule}")),
            "a=0.625 b=0.375"
        );
    }
}
