//! Options are declared once, and the flags, pipeline keys and stored JSON all follow from the declarations.

use std::collections::HashMap;
use std::ffi::OsString;

use heatball::option::GivenOptions;
use heatball::{BacktestOptions, GraphRows, LabelKind, Method, Options, Spelling, declarations};
use serde_json::json;

use crate::support::*;

const COMMANDS: [&str; 9] = ["plan", "select", "weigh", "export", "estimate", "report", "backtest", "reduce", "graph"];

fn given(options: &[(&str, &[&str])]) -> GivenOptions {
    let entry = |(name, values): &(&str, &[&str])| (name.to_string(), values.iter().map(OsString::from).collect());
    GivenOptions(HashMap::from_iter(options.iter().map(entry)))
}

#[test]
fn every_declaration_is_complete_and_appears_in_the_help() {
    let scratch = Scratch::new();
    for command in COMMANDS {
        let (options, help) = (declarations(command), succeeded(scratch.shell(&format!("heatball {command} --help"))));
        let has_flag = |name: &str| help.contains(&format!("      --{} ", name.replace('_', "-")));
        for option in &options {
            let name = option.name;
            assert_eq!(options.iter().filter(|other| other.name == name).count(), 1, "{command} {name}");
            assert!(option.commands.iter().all(|command| COMMANDS.contains(command)), "{name}");
            assert!(has_flag(name) && option.help.ends_with('.'), "{command} {name}");
            let mut mentioned = option.help.split('`').skip(1).step_by(2).chain(option.requires);
            assert!(mentioned.all(has_flag), "{name} refers to an option that {command} does not take");
        }
    }
}

#[test]
fn given_text_becomes_typed_fields() {
    let given = given(&[
        ("graph_rows", &["all"]),
        ("keep", &[""]),
        ("by", &["a", "b", "a"]),
        ("as", &["class"]),
        ("quantiles", &["0.5", "90%"]),
        ("methods", &["random"]),
        ("decimal", &["comma"]),
    ]);
    let (options, backtest): (Options, BacktestOptions) = (given.parse().unwrap(), given.parse().unwrap());
    assert_eq!((options.graph_rows, options.keep, options.dims), (GraphRows::All, Some(vec![]), 32));
    let estimate = backtest.estimate;
    assert_eq!((estimate.by.as_deref(), estimate.also_by), (Some("a"), vec!["b".to_owned()]));
    assert_eq!((estimate.kind, estimate.text.decimal), (Some(LabelKind::Class), Some(',')));
    assert_eq!((estimate.quantiles, backtest.methods, backtest.trials), (vec![0.5, 0.9], vec![Method::Random], 50));
}

#[test]
fn a_wrong_value_is_named_with_the_accepted_ones() {
    let error = given(&[("placement", &["hot"])]).parse::<Options>().unwrap_err();
    assert_eq!(error.message(Spelling::Keywords), r#"placement= is "hot". Give "heat" or "spread" or "random"."#);
}

/// Selections store their options in this form. A new option may add a key.
#[test]
fn the_stored_form_of_the_options_is_as_released() {
    let released = json!({
        "id": null, "features": [], "exclude": [], "invalid": "error", "dims": 32, "neighbors": 10,
        "metric": "euclidean", "graph_rows": "auto", "placement": "heat", "weights": "balanced", "steps": null,
        "eigenvectors": null, "lambda": null, "prediction": null, "oversample": null, "size": null, "groups": null,
        "group_min": 30, "seed": 0,
    });
    let stored = json!(serde_json::from_str::<Options>("{}").unwrap());
    assert!(released.as_object().unwrap().iter().all(|(key, value)| stored.get(key) == Some(value)), "{stored}");
    assert!(["keep", "cache", "accept_changes"].iter().all(|key| stored.get(key).is_none()));
}

#[test]
fn a_pipeline_s_plan_inherits_options_and_an_empty_list_keeps_no_column() {
    let scratch = Scratch::new();
    scratch.write(
        "pool.csv",
        format!("key,x,g\n{}", String::from_iter((0..300).map(|i| format!("{i},{i},g{}\n", i % 3)))),
    );
    let select = "input = 'pool.csv'\nid = 'key'\ngroups = 'g'\ngroup-min = 5\nbudget = 20\nout = 's.parquet'";
    scratch.write("p.toml", format!("{select}\nkeep = []\nneighbours = 5\n[plan]\nmargin = '10%'"));
    let plan = scratch.json("plan pool.csv --id key --groups g --group-min 5 --margin 0.1");
    assert_eq!(scratch.json("run p.toml")["plan"], plan);
    assert!(scratch.load("s.parquet").column_by_name("x").is_none());
}
