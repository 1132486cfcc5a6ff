//! Pools of raw text. The tests that are ignored download the default model, and `make test-model` runs them.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

use arrow_array::StringArray;
use arrow_array::cast::AsArray;
use arrow_array::types::Float32Type;
use serde_json::json;

use crate::support::*;
use crate::tiny_model::{TinyModel, dot, sentence};

const TEXT: &str = "--text body --text-model model";

fn with_texts(rows: usize) -> Scratch {
    let scratch = Scratch::new();
    TinyModel::new(1).save(&scratch.path("model"));
    save_texts(&scratch, (0..rows).map(sentence));
    scratch
}

fn save_texts(scratch: &Scratch, bodies: impl IntoIterator<Item = String>) {
    let bodies = texts(bodies);
    let (rows, sizes) = (0..bodies.len(), (0..bodies.len()).map(|row| (row % 7) as f64));
    let threads = texts(rows.clone().map(|row| format!("t{}", row / 3)));
    scratch.save(
        "pool.parquet",
        &batch([("id", ids(rows)), ("body", bodies), ("x", numbers(sizes)), ("thread", threads)]),
    );
}

/// The distances between all pairs of some vectors, which do not depend on how PCA has turned them.
fn distances(vectors: &[Vec<f64>]) -> Vec<f64> {
    let between = |a: &[f64], b: &[f64]| (dot(a, a) + dot(b, b) - 2.0 * dot(a, b)).max(0.0).sqrt();
    (0..vectors.len()).flat_map(|a| vectors[a + 1..].iter().map(move |b| between(&vectors[a], b))).collect()
}

#[track_caller]
fn assert_distances(scratch: &Scratch, flags: &str, expected: &[f64]) {
    scratch.json(&format!("reduce pool.parquet {flags} --out points.parquet"));
    let table = scratch.load("points.parquet");
    let points = table.column_by_name("point").unwrap().as_fixed_size_list().iter().flatten();
    let points = points.map(|own| own.as_primitive::<Float32Type>().values().iter().map(|&x| f64::from(x)).collect());
    let mut rows: Vec<(usize, Vec<f64>)> = column(&table, "id").iter().map(|id| row_of(id)).zip(points).collect();
    rows.sort_by_key(|row| row.0);
    let found = distances(&Vec::from_iter(rows.into_iter().map(|row| row.1)));
    assert_eq!(found.len(), expected.len());
    found.into_iter().zip(expected).for_each(|(found, &expected)| assert_near(found, expected, 1e-3));
}

#[test]
fn the_vectors_follow_the_model_its_pooling_and_its_length_limit() {
    let (scratch, mut model) = (Scratch::new(), TinyModel::new(1));
    let bodies = Vec::from_iter((0..30).map(sentence).chain(["cat dog ".repeat(40), String::new(), "who runs".into()]));
    save_texts(&scratch, bodies.clone());
    let mean =
        |tokens: Vec<Vec<f64>>| (0..8).map(|at| tokens.iter().map(|own| own[at] / tokens.len() as f64).sum()).collect();
    model.save(&scratch.path("model"));
    assert_distances(
        &scratch,
        TEXT,
        &distances(&Vec::from_iter(bodies.iter().map(|own| mean(model.token_vectors(own, 0))))),
    );

    model.settings.get_mut("config.json").unwrap()["model_type"] = "xlm-roberta".into();
    model.settings.insert("1_Pooling/config.json", json!({"pooling_mode_cls_token": true}));
    model.settings.get_mut("modules.json").unwrap().as_array_mut().unwrap().push(json!({"type": "models.Normalize"}));
    model.save(&scratch.path("model"));
    let unit = |first: &Vec<f64>| first.iter().map(|x| x / dot(first, first).sqrt()).collect();
    assert_distances(
        &scratch,
        TEXT,
        &distances(&Vec::from_iter(bodies.iter().map(|own| unit(&model.token_vectors(own, 2)[0])))),
    );
}

#[test]
fn odd_texts_stay_and_neither_threads_nor_the_cache_change_the_selection() {
    let scratch = with_texts(0);
    let odd = [None, Some(String::new()), Some("cat ".repeat(300_000)), Some("\0\u{1b}[31m 🙂 [SEP]".into())];
    let bodies = Arc::new(StringArray::from_iter(odd.into_iter().chain((4..400).map(|row| Some(sentence(row))))));
    scratch.save("pool.parquet", &batch([("id", ids(0..400)), ("body", bodies as _)]));
    scratch.save("half.parquet", &take(&scratch.load("pool.parquet"), 200..400));
    let first = scratch.select(&format!("pool.parquet {TEXT} --budget 40 --threads 1"));
    scratch.select(&format!("half.parquet {TEXT} --budget 40 --cache cache"));
    assert_same(&first, &scratch.select(&format!("pool.parquet {TEXT} --budget 40 --threads 3 --cache cache")));
    assert_eq!(scratch.select(&format!("pool.parquet {TEXT} --budget 400")).ids().len(), 400);

    let embeds = |flags: &str| {
        let output = scratch
            .command(&format!("select half.parquet {TEXT} --budget 9 --out o.parquet {flags}"))
            .output()
            .unwrap();
        String::from_utf8_lossy(&output.stderr).contains("Embedding text")
    };
    assert!(embeds("") && !embeds("--cache cache --dims 3"));
}

#[test]
fn text_works_with_features_judges_groups_units_and_reruns() {
    let scratch = with_texts(300);
    let with_x = scratch.select(&format!("pool.parquet {TEXT} --features x --budget 30"));
    assert_eq!(with_x.summary().features, ["x", "body"]);
    assert_near(weighted(&with_x, |row| (row % 7) as f64), 897.0 / 300.0, 0.15);
    assert_eq!(scratch.select(&format!("pool.parquet {TEXT} --unit thread --judge x --budget 10")).ids().len(), 30);
    scratch.select(&format!("pool.parquet {TEXT} --groups thread --group-min 1 --graph-rows 200 --budget 110"));
    scratch.write(
        "job/job.toml",
        "input = '../pool.parquet'\ntext = 'body'\ntext-model = '../model'\nbudget = 20\nout = '../s.parquet'",
    );
    scratch.json("run job/job.toml");

    let rerun = |flags: &str| {
        scratch.json(&format!("select pool.parquet {flags} --add 5 --previous s.parquet --out s.parquet"))
    };
    assert_eq!([rerun(TEXT)["new"].clone(), rerun(TEXT)["new"].clone()], [5, 0]);
    TinyModel::new(2).save(&scratch.path("model"));
    assert!(mentions(&rerun(TEXT), "The text model has changed"));
    scratch.refused(
        "select pool.parquet --features x --add 5 --previous s.parquet --out s.parquet",
        &["body[text]", "--text"],
    );
}

#[test]
fn long_texts_and_unknown_scripts_get_a_notice() {
    let scratch = with_texts(100);
    let codes = || scratch.json(&format!("select pool.parquet {TEXT} --budget 5 --out s.parquet"));
    assert_eq!(codes()["notice_codes"], json!([]));
    save_texts(
        &scratch,
        (0..100)
            .map(|row| [sentence(row), "кошка спит".into(), sentence(row).repeat(9), sentence(row)][row % 4].clone()),
    );
    let found = codes();
    assert!(
        mentions(&found, "25% of the texts are in a script")
            && mentions(&found, "Cyrillic")
            && mentions(&found, "12 tokens")
    );
}

#[test]
fn wrong_text_and_models_are_refused_with_a_remedy() {
    let scratch = with_texts(50);
    let refused = |flags: &str, words: &[&str]| {
        scratch.refused(&format!("select pool.parquet {flags} --budget 5 --out s.parquet"), words)
    };
    refused("--features body", &["--text"]);
    refused("--text x --text-model model", &["\"x\"", "--features"]);
    refused("--text body --text-model ./nowhere", &["no such folder"]);
    refused("--text-model model", &["--text"]);
    for (file, key, value, word) in [
        ("config.json", "model_type", json!("mpnet"), "architecture \"mpnet\""),
        ("config.json", "hidden_size", json!(16), "of the shape"),
        ("config.json", "vocab_size", json!(5), "tokenizer.json"),
        ("1_Pooling/config.json", "pooling_mode_lasttoken", json!(true), "lasttoken"),
        ("tokenizer.json", "model", json!(1), "tokenizer.json"),
    ] {
        let mut model = TinyModel::new(1);
        model.settings.get_mut(file).unwrap()[key] = value;
        model.save(&scratch.path("model"));
        refused(TEXT, &[word]);
    }
    TinyModel::new(1).save(&scratch.path("model"));
    scratch.write("model/model.safetensors", &scratch.read("model/model.safetensors")[..3000]);
    refused(TEXT, &["model.safetensors cannot be read"]);
}

const COMMIT: &str = "0123456789abcdef0123456789abcdef01234567";

/// Serves the tiny model on loopback as Hugging Face would, and cuts the first download of its weights short. Returns its
/// address, and the requests so far.
fn serve() -> (String, Arc<Mutex<Vec<String>>>) {
    let (listener, requests) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::<Mutex<Vec<String>>>::default());
    let (address, seen, mut was_cut) = (format!("http://{}", listener.local_addr().unwrap()), requests.clone(), false);
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let lines = BufReader::new(&stream).lines().map_while(Result::ok).take_while(|line| !line.is_empty());
            let request = Vec::from_iter(lines).join("\n");
            let name =
                request.split(' ').nth(1).and_then(|path| path.strip_prefix("/lab/tiny/resolve/")?.split_once('/'));
            let found = name.and_then(|name| TinyModel::new(1).files().remove(name.1));
            let (status, body) = found.map_or((404, Vec::new()), |body| (200, body));
            let cuts =
                request.starts_with("GET") && request.contains("safetensors") && !std::mem::replace(&mut was_cut, true);
            let sent = if request.starts_with("HEAD") { 0 } else { body.len() / (1 + usize::from(cuts)) };
            seen.lock().unwrap().push(request);
            let head = format!(
                "HTTP/1.1 {status} \r\nx-repo-commit: {COMMIT}\r\nconnection: close\r\ncontent-length: {}\r\n\r\n",
                body.len()
            );
            stream.write_all(&[head.as_bytes(), &body[..sent]].concat()).unwrap();
        }
    });
    (address, requests)
}

#[test]
fn a_model_is_downloaded_once_and_a_cut_download_leaves_nothing_broken() {
    let (scratch, (address, requests)) = (with_texts(50), serve());
    let run = |offline: &str| {
        let mut command =
            scratch.command("select pool.parquet --text body --text-model lab/tiny --budget 5 --out s.parquet");
        command.env_clear().env("HF_HOME", scratch.path("home")).env("HF_ENDPOINT", &address).env("HF_TOKEN", "secret");
        let output = command.env("HF_HUB_OFFLINE", offline).output().unwrap();
        (output.status.code().unwrap(), String::from_utf8_lossy(&output.stderr).contains("--text-model"))
    };
    let weights = format!("home/hub/models--lab--tiny/snapshots/{COMMIT}/model.safetensors");
    assert_eq!((run("1"), requests.lock().unwrap().len()), ((2, true), 0));
    assert_eq!((run("0"), scratch.path(&weights).exists()), ((1, true), false));
    assert_eq!(run("0"), (0, false));
    assert_eq!(scratch.read(&weights), scratch.read("model/model.safetensors"));
    assert_eq!(scratch.text("home/hub/models--lab--tiny/refs/main"), COMMIT);
    assert!(requests.lock().unwrap().drain(..).all(|request| request.contains("Bearer secret")));
    assert_eq!((run("0"), run("1"), requests.lock().unwrap().len()), ((0, false), (0, false), 0));
    assert_same(&scratch.selection("s.parquet"), &scratch.select(&format!("pool.parquet {TEXT} --budget 5")));
}

#[test]
#[ignore = "downloads a model"]
fn the_real_model_gives_the_vectors_of_onnxruntime() {
    let scratch = Scratch::new();
    let bodies =
        ["The battery dies within an hour.", "It runs out of power very quickly.", "Café crème, s'il vous plaît!"];
    save_texts(&scratch, bodies.map(String::from).into_iter().chain(["paper jams ".repeat(200)]));
    // These are from onnxruntime, with the model's ONNX export.
    assert_distances(&scratch, "--text body", &[0.9214, 1.4489, 1.3976, 1.4339, 1.3301, 1.3954]);
}
