//! Data lake folders. Deleted rows of Delta, Hudi and Iceberg tables and failed batches of Spark streams are never
//! read, whether the input is a folder, a glob or a file.

use serde_json::json;

use crate::support::*;

#[test]
fn a_table_is_refused_by_folder_subfolder_glob_and_file() {
    for (log, format) in [
        ("_delta_log/0.json", "Delta"),
        (".hoodie/hoodie.properties", "Hudi"),
        ("metadata/00002-7c1e.metadata.json", "Iceberg"),
    ] {
        let scratch = Scratch::new();
        scratch.save("lake/table/data/day=1/part.parquet", &pool(&vectors(20)));
        scratch.write("lake/metadata/notes.metadata.json", "{}");
        scratch.select("lake/table --budget 5");
        scratch.write(&format!("lake/table/{log}"), "{}");
        for input in
            ["lake", "lake/table", "lake/table/data/day=1", "lake/**/*.parquet", "lake/table/data/day=1/part.parquet"]
        {
            scratch.refused(&format!("select {input} --budget 5 --out other.parquet"), &[format, "deleted rows"]);
        }
        scratch.refused("estimate s.parquet --labels lake/table/data --label y", &[format]);
    }
}

#[test]
fn only_the_files_that_a_stream_committed_are_read() {
    let (scratch, whole) = (Scratch::new(), pool(&vectors(60)));
    for (name, start) in [("a", 0), ("b c", 20), ("failed", 20), ("gone", 40)] {
        scratch.save(&format!("stream/day=1/{name}.parquet"), &whole.slice(start, 20));
    }
    let entry =
        |name: &str, action: &str| json!({"path": format!("s3a://moved/day=1/{name}.parquet"), "action": action});
    scratch.write("stream/_spark_metadata/9.compact", format!("v1\n{}\n{}", entry("a", "add"), entry("gone", "add")));
    scratch.write("stream/_spark_metadata/10", format!("v1\n{}\n{}\n", entry("b%20c", "add"), entry("gone", "delete")));
    for input in ["stream", "stream/day=1/*.parquet"] {
        let found = scratch.json(&format!("select {input} --budget 5 --out s.parquet"));
        assert!(found["rows"] == 40 && mentions(&found, "failed.parquet"), "{found}");
    }
    scratch.write("stream/_spark_metadata/11", "v1\n{\"path\": ");
    scratch.refused("select stream --budget 5 --out s.parquet", &["_spark_metadata/11, line 2"]);
}

#[test]
fn a_partition_may_start_with_an_underscore() {
    let (scratch, whole) = (Scratch::new(), pool(&vectors(30)));
    for (folder, start) in [("_day=1", 0), ("_day=2", 10), ("_temporary", 20)] {
        scratch.save(&format!("lake/{folder}/part.parquet"), &whole.slice(start, 10));
    }
    let selection = scratch.select("lake --budget 30");
    assert_eq!(column(selection.batch(), "_day").iter().filter(|day| *day == "2").count(), 10);
    assert_eq!(selection.summary().rows, 20);
}

#[test]
fn an_unsupported_url_scheme_is_refused_and_creates_no_folder() {
    let scratch = Scratch::with_pool(20);
    for line in
        ["select gs://bucket/lake/*.parquet --out s.parquet", "select pool.parquet --out https://host/s.parquet"]
    {
        scratch.refused(&format!("{line} --budget 5"), &["only local paths and s3://"]);
    }
    for url in ["gs://user:se/cret@bucket/lake", "https://bucket/lake?X-Amz-Signature=secret"] {
        let output = scratch.command(&format!("select {url} --budget 5 --out s.parquet")).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(message.contains("://bucket") && !message.contains("cret"), "{message}");
    }
    assert!(!scratch.path("https:").exists());
}
