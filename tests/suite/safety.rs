//! Nothing is lost: kills, full disks, changing inputs, racing runs, damaged caches and newer formats.

use std::io::Write;
use std::process::{Output, Stdio};

use crate::support::*;

const ADD: &str = "select pool.parquet --previous s.parquet --out s.parquet --add";

fn started() -> (Scratch, Vec<u8>) {
    let scratch = Scratch::with_pool(600);
    scratch.select("pool.parquet --budget 30");
    let bytes = scratch.read("s.parquet");
    (scratch, bytes)
}

/// Runs a rerun that waits on a pipe, once it has opened its inputs, while `meanwhile` happens.
fn interrupted(scratch: &Scratch, meanwhile: impl FnOnce()) -> Output {
    succeeded(scratch.shell("rm -f pipe; mkfifo pipe"));
    let child =
        scratch.command(&format!("{ADD} 7 --skip pipe")).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut pipe = std::fs::File::options().write(true).open(scratch.path("pipe")).unwrap();
    meanwhile();
    pipe.write_all(b"id\n").unwrap();
    drop(pipe);
    child.wait_with_output().unwrap()
}

#[track_caller]
fn assert_failed(output: &Output, words: &str) {
    assert!(output.status.code() == Some(1) && String::from_utf8_lossy(&output.stderr).contains(words), "{output:?}");
}

#[test]
fn a_kill_at_any_moment_leaves_the_old_selection_or_the_new() {
    let (scratch, before) = started();
    let start = std::time::Instant::now();
    scratch.json(&format!("{ADD} 9"));
    let (took, after) = (start.elapsed(), scratch.read("s.parquet"));
    for moment in 0..30 {
        scratch.write("s.parquet", &before);
        let mut child = scratch
            .command(&format!("{ADD} 9 --cache cache"))
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        std::thread::sleep(took * moment / 25);
        child.kill().unwrap();
        child.wait().unwrap();
        assert!([&before, &after].contains(&&scratch.read("s.parquet")));
    }
    // The file size limit kills the process in the very middle of its write.
    scratch.write("s.parquet", &before);
    assert!(!scratch.shell(&format!("ulimit -c 0; ulimit -f 4; heatball {ADD} 9")).status.success());
    assert!(scratch.read("s.parquet") == before);
    scratch.json(&format!("{ADD} 9 --cache cache"));
    assert!(scratch.read("s.parquet") == after);
}

#[test]
fn a_write_that_runs_out_of_room_leaves_nothing_behind() {
    let (scratch, before) = started();
    assert_failed(&scratch.shell(&format!("trap '' XFSZ; ulimit -f 4; heatball {ADD} 9")), "s.parquet: cannot write");
    assert!(scratch.read("s.parquet") == before);
    assert_eq!(succeeded(scratch.shell("ls -A")), "pool.parquet\ns.parquet\n");
}

#[test]
fn an_input_that_changes_mid_run_is_noticed() {
    let (scratch, before) = started();
    assert_failed(
        &interrupted(&scratch, || scratch.save("pool.parquet", &pool(&vectors(601)[1..]))),
        "pool.parquet: the file changed",
    );
    assert!(scratch.read("s.parquet") == before);
}

#[test]
fn of_two_runs_on_one_output_the_slower_gives_way() {
    let (scratch, _) = started();
    for (first_run, rows) in [(false, 35), (true, 5)] {
        if first_run {
            succeeded(scratch.shell("rm s.parquet"));
        }
        assert_failed(&interrupted(&scratch, || drop(scratch.json(&format!("{ADD} 5")))), "another run");
        assert_eq!(scratch.selection("s.parquet").ids().len(), rows);
    }
    scratch.json("select pool.parquet --previous s.parquet --add 3 --out t.parquet");
    scratch.refused(
        "select pool.parquet --previous s.parquet --add 3 --seed 1 --out t.parquet",
        &["t.parquet", "2 rounds"],
    );
}

#[test]
fn a_newer_format_is_refused_by_name() {
    let (scratch, mut bytes) = started();
    let mark = b"\"format_version\":3";
    let at = bytes.windows(mark.len()).position(|window| window == mark).unwrap();
    bytes[at + mark.len() - 1] = b'9';
    scratch.write("s.parquet", bytes);
    for line in [&format!("{ADD} 5"), "export s.parquet --out x.csv", "select pool.parquet --budget 5 --out s.parquet"]
    {
        scratch.refused(line, &["format version 9", "Upgrade"]);
    }
}

#[test]
fn the_cache_is_used_but_never_trusted_and_stays_small() {
    let (scratch, expected) = started();
    let run = |flags: &str| {
        String::from_utf8(
            scratch
                .command(&format!("select pool.parquet --budget 30 --cache cache --out s.parquet {flags}"))
                .output()
                .unwrap()
                .stderr,
        )
        .unwrap()
    };
    let entries =
        || std::fs::read_dir(scratch.path("cache")).unwrap().map(|entry| entry.unwrap().path()).collect::<Vec<_>>();
    assert_eq!((run("").matches("from the cache").count(), run("").matches("from the cache").count()), (0, 2));
    assert!(scratch.read("s.parquet") == expected);
    for damage in [|bytes: &mut Vec<u8>| bytes[500] ^= 1, |bytes: &mut Vec<u8>| bytes.truncate(9)] {
        for path in entries() {
            let mut bytes = std::fs::read(&path).unwrap();
            damage(&mut bytes);
            std::fs::write(path, bytes).unwrap();
        }
        assert!(!run("").contains("from the cache") && scratch.read("s.parquet") == expected);
    }
    // The same size, ids and date, with two vectors swapped.
    let mut values = vectors(600);
    values.swap(0, 19);
    succeeded(scratch.shell("cp -p pool.parquet old"));
    scratch.save("pool.parquet", &pool(&values));
    succeeded(scratch.shell("touch -r old pool.parquet; touch cache/mine"));
    assert!(!run("").contains("from the cache"));
    (1..=14).for_each(|neighbors| drop(run(&format!("--neighbors {neighbors}"))));
    assert!(entries().len() == 13 && scratch.path("cache/mine").exists());
}

#[test]
fn an_export_keeps_labels_in_a_column_that_is_named_like_one_of_its_own() {
    let scratch = Scratch::new();
    scratch.write("pool.csv", csv("x", 0..100, |row| row.to_string()));
    scratch.select("pool.csv --budget 5");
    for label in ["rater", "input"] {
        let export = format!("export s.parquet --label {label} --out {label}.csv");
        scratch.json(&export);
        scratch.json(&export);
        scratch.write(
            &format!("{label}.csv"),
            scratch.text(&format!("{label}.csv")).replacen(",\"\"\r\n", ",\"yes\"\r\n", 1),
        );
        scratch.refused(&export, &["--force"]);
    }
}
