//! Checks that the source keeps to the layers in `docs/concepts/architecture.md`, by scanning its text.

use std::fs;
use std::path::Path;

use crate::support::*;

/// The modules that every layer except `method` may import. No module may import from the crate's root.
const SHARED: [&str; 7] = ["error", "limits", "notice", "option", "progress", "spelling", "words"];
const LAYERS: [&str; 4] = ["method", "io", "pipeline", "cli"];

/// Lists the rules that one file breaks. Its path is relative to `src`.
fn faults(path: &str, source: &str) -> Vec<String> {
    let (top, depth) = (path.split('/').next().unwrap(), path.matches('/').count());
    let allowed = match LAYERS.iter().position(|layer| *layer == top) {
        Some(0) => vec!["method"],
        Some(layer) => [&LAYERS[..=layer], &SHARED].concat(),
        None => SHARED.to_vec(),
    };
    let to_the_root = "super::".repeat(depth + 1 - usize::from(path.ends_with("/mod.rs")));
    let mut banned = vec![(to_the_root.as_str(), "reaches the crate's root through super")];
    if top == "method" {
        banned.extend(["arrow_", "parquet::", "std::io", "std::path"].map(|word| (word, "uses I/O or a data format")));
    }
    if path != "io/store/local.rs" {
        banned.extend(
            ["fs::", "File::open", "File::create", ".exists()", ".is_dir()", ".is_file()", ".canonicalize()"]
                .map(|word| (word, "touches files without io/store")),
        );
    }
    if top != "cli" {
        banned.extend(["clap", "indicatif", "println!"].map(|word| (word, "belongs to a front end")));
    }
    let mut found = Vec::new();
    let switches = ["select", "export", "estimate", "backtest", "plan"].into_iter().flat_map(heatball::declarations);
    let switches: Vec<_> = switches.filter(|option| option.value_name.is_empty()).map(|option| option.name).collect();
    let code = source.split("#[cfg(test)]\nmod tests").next().unwrap();
    for line in code.lines().filter(|line| !line.trim_start().starts_with("//")) {
        for after in line.split("crate::").skip(1) {
            if !allowed.iter().any(|module| after.strip_prefix(module).is_some_and(|rest| rest.starts_with([':', ';'])))
            {
                found.push(format!("{path} imports the wrong way: {line}"));
            }
        }
        let starts_a_word = |word: &str| {
            line.match_indices(word)
                .any(|(at, _)| word.starts_with('.') || !line[..at].ends_with(char::is_alphanumeric))
        };
        found.extend(banned.iter().filter(|ban| starts_a_word(ban.0)).map(|ban| format!("{path} {}: {line}", ban.1)));
        for name in switches.iter().filter(|name| line.contains(&format!("[[{name}]]"))) {
            found.push(format!("{path} must mark a switch as [[{name} true]]: {line}"));
        }
        let names_a_flag = line.match_indices("--").any(|(at, _)| line[at + 2..].starts_with(char::is_lowercase));
        if names_a_flag
            && top != "cli"
            && !["`heatball ", "Spark job", "aws configure"].iter().any(|command| line.contains(command))
        {
            found.push(format!("{path} names a flag, where [[option]] would serve every front end: {line}"));
        }
    }
    found
}

fn faults_below(folder: &Path) -> Vec<String> {
    let of_entry = |path: std::path::PathBuf| {
        let name = path.strip_prefix(project("src")).unwrap().to_str().unwrap().replace('\\', "/");
        match name.ends_with(".rs") {
            true => faults(&name, &fs::read_to_string(&path).unwrap()),
            false if path.is_dir() => faults_below(&path),
            false => Vec::new(),
        }
    };
    fs::read_dir(folder).unwrap().flat_map(|entry| of_entry(entry.unwrap().path())).collect()
}

#[test]
fn imports_follow_the_layers_and_only_the_store_touches_files() {
    assert_eq!(faults_below(&project("src")), Vec::<String>::new());
}

#[test]
fn each_kind_of_violation_is_caught() {
    for (path, line) in [
        ("method/round.rs", "use crate::io::pool::Pool;"),
        ("method/round.rs", "use arrow_array::ArrayRef;"),
        ("io/pool/mod.rs", "let options = crate::pipeline::options::Options::default();"),
        ("io/pool/mod.rs", "use super::super::pipeline::options;"),
        ("io/cache.rs", "std::fs::read(path)"),
        ("pipeline/select.rs", "use crate::{Pool, Result};"),
        ("pipeline/select.rs", "crate::estimate(selection)"),
        ("pipeline/select.rs", "Error::input(\"--budget is 0\")"),
        ("pipeline/select.rs", "Error::input(\"add [[force]]\")"),
        ("words.rs", "use crate::cli::show;"),
    ] {
        assert_eq!(faults(path, line).len(), 1, "{path}: {line}");
    }
}
