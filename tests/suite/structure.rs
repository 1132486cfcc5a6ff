//! Checks, by scanning the source, that a reader can find things: no files import each other, and a name means one thing.

use std::collections::{BTreeMap, BTreeSet};

use crate::support::*;

/// Each module of the library by its path, such as `io::pool`, with its code less comments and unit tests.
fn modules() -> BTreeMap<String, String> {
    let files = glob::glob(project("src/**/*.rs").to_str().unwrap()).unwrap().map(Result::unwrap);
    let module = |file: std::path::PathBuf| {
        let name =
            file.strip_prefix(project("src")).unwrap().with_extension("").to_str().unwrap().replace(['/', '\\'], "::");
        let source = std::fs::read_to_string(&file).unwrap();
        let lines = source.split("#[cfg(test)]\nmod tests").next().unwrap().lines();
        let code = Vec::from_iter(lines.filter(|line| !line.trim_start().starts_with("//"))).join("\n");
        (name.trim_end_matches("::mod").to_owned(), code)
    };
    files.map(module).filter(|(name, _)| name != "lib" && name != "main").collect()
}

/// The modules that the `use` declarations of one module import from.
fn imports(name: &str, modules: &BTreeMap<String, String>) -> BTreeSet<String> {
    let mut found = BTreeSet::new();
    for declaration in modules[name].split("use ").skip(1).filter_map(|rest| rest.split(';').next()) {
        let (prefix, items) = declaration.split_once('{').unwrap_or(("", declaration));
        for item in items.trim_end_matches('}').split(',').filter_map(|item| item.split_whitespace().next()) {
            let (path, mut module) = (format!("{prefix}{item}"), name.to_owned());
            for segment in path.split("::") {
                let child = format!("{module}::{segment}").trim_start_matches(':').to_owned();
                match segment {
                    "crate" => module.clear(),
                    "super" => module.truncate(module.rfind("::").unwrap_or(0)),
                    "self" => {}
                    _ if modules.contains_key(&child) => module = child,
                    _ => break,
                }
            }
            found.extend(Some(module).filter(|module| module != name && modules.contains_key(module)));
        }
    }
    found
}

/// The modules that are in an import circle, or import from one.
fn in_circles(modules: &BTreeMap<String, String>) -> Vec<String> {
    let mut left: BTreeMap<&String, _> = modules.keys().map(|name| (name, imports(name, modules))).collect();
    while let Some(leaf) = left.keys().copied().find(|name| left[name].iter().all(|other| !left.contains_key(other))) {
        left.remove(leaf);
    }
    left.into_keys().cloned().collect()
}

#[test]
fn no_modules_import_each_other() {
    assert_eq!(in_circles(&modules()), Vec::<String>::new());
    let circle = [("a", "use self::b::B;"), ("a::b", "use super::{A, c};"), ("a::c", "use std::fmt;")];
    assert_eq!(in_circles(&circle.map(|(name, code)| (name.into(), code.into())).into()), ["a", "a::b"]);
}

/// The names that appear more than once.
fn repeated(mut names: Vec<&str>) -> Vec<&str> {
    names.sort_unstable();
    names.windows(2).filter(|pair| pair[0] == pair[1]).map(|pair| pair[0]).collect()
}

#[test]
fn no_two_types_share_a_name() {
    let modules = modules();
    let type_name = |line: &'_ str| {
        let mut words =
            line.split([' ', '<', '(', ';', ':']).filter(|word| !["pub", "crate)", "super)"].contains(word));
        words
            .next()
            .filter(|word| ["struct", "enum", "trait", "type"].contains(word))
            .and(words.next())
            .map(str::to_owned)
    };
    let names: Vec<String> = modules.values().flat_map(|code| code.lines()).filter_map(type_name).collect();
    assert!(names.len() > 100);
    assert_eq!(repeated(names.iter().map(String::as_str).collect()), Vec::<&str>::new());
}

#[test]
fn each_notice_has_its_own_kebab_case_code() {
    let modules = modules();
    let catalogues = modules.iter().filter(|(name, _)| name.starts_with("notice::"));
    let entries = catalogues.flat_map(|(_, code)| code.lines()).filter_map(|line| line.strip_prefix("    \""));
    let codes: Vec<&str> = entries.filter_map(|line| line.split_once("\" ").map(|(code, _)| code)).collect();
    assert!(
        codes.len() > 80 && codes.iter().all(|code| code.chars().all(|c| c.is_ascii_lowercase() || c == '-')),
        "{codes:?}"
    );
    assert_eq!(repeated(codes), Vec::<&str>::new());
}
