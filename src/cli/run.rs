//! `heatball run`: turns a TOML file's keys into flags, so that both go through one parser and the same checks.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::{Arg, Args, CommandFactory, Parser, ValueHint};
use toml::{Table, Value};

use super::Cli;
use super::console::{Done, Failure};
use super::export::STDOUT;
use crate::io::store::{Object, is_url};

/// Run the steps in a pipeline file
///
/// Keys are the flags' names, and paths are relative to the file. Keys at the top are those of `select`.
/// Tables such as [export] and [estimate] are further steps, which use the selection just written.
#[derive(Args)]
#[command(after_help = "\
Example:
  heatball run nightly.toml

with nightly.toml:
  input = \"lake\"
  add = 20
  previous = \"selection.parquet\"
  out = \"selection.parquet\"")]
pub struct Run {
    /// A TOML file
    pipeline: PathBuf,
}

impl Run {
    pub fn execute(&self, outer: &Cli) -> Result<Done, Failure> {
        // Every step is parsed before the first runs, so that a slip in the last costs nothing.
        let bytes = Object::open(&self.pipeline)?.bytes()?;
        let steps =
            self.steps(&bytes).map_err(|problem| Failure::input(format!("{}: {problem}", self.pipeline.display())))?;
        let (mut json, mut texts, mut output) = (serde_json::Map::new(), Vec::new(), None);
        for (name, step) in &steps {
            let done = step.execute(outer).map_err(|failure| match json.keys().next_back() {
                Some(last) => failure.and(&format!("That is in [{name}]. The steps up to [{last}] are done.")),
                None => failure,
            })?;
            json.insert(name.clone(), done.json);
            texts.push(done.text);
            output = output.or(done.output);
        }
        // The first step's keys stand at the top, as they would for its own command.
        let mut merged = json.shift_remove(&steps[0].0).unwrap_or_default();
        json.into_iter().for_each(|(name, step)| merged[name] = step);
        let mut done = Done { output, ..Done::new(&merged, texts.join("\n\n"), &[]) };
        if steps.iter().any(|(_, step)| step.json) {
            done.text = done.json.to_string();
        }
        Ok(done)
    }

    fn steps(&self, bytes: &[u8]) -> Result<Vec<(String, Cli)>, String> {
        let (text, _, damaged) = encoding_rs::UTF_8.decode(bytes);
        if damaged {
            return Err("the file is not UTF-8. Save it as UTF-8.".into());
        }
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        let file: Table = text.parse().map_err(|cause: toml::de::Error| {
            let line =
                1 + text.bytes().take(cause.span().map_or(0, |span| span.start)).filter(|&byte| byte == b'\n').count();
            format!(
                "line {line} is not valid TOML: {}. Put text in quotes, and Windows paths in single quotes.",
                cause.message()
            )
        })?;
        let (mut top, mut tables) = (Table::new(), Vec::new());
        for (key, value) in file {
            match value {
                Value::Table(table) => tables.push((key, table)),
                value => drop(top.insert(key, value)),
            }
        }
        match tables.iter().position(|(name, _)| name == "select") {
            Some(at) => tables[at].1 = top.into_iter().chain(tables[at].1.clone()).collect(),
            None if !top.is_empty() || tables.is_empty() => tables.insert(0, ("select".into(), top)),
            None => {}
        }

        let mut root = Cli::command();
        root.build();
        let commands: Vec<_> = root
            .get_subcommands()
            .filter(|command| !["run", "completions", "help"].contains(&command.get_name()))
            .collect();
        let (folder, mut selection, mut steps) = (self.pipeline.parent().unwrap_or(Path::new("")), None, Vec::new());
        let of_select =
            tables.iter().find(|(name, _)| name == "select").map(|(_, table)| table.clone()).unwrap_or_default();
        for (name, mut table) in tables {
            if name == "plan" {
                inherit(&mut table, &of_select);
            }
            let command = commands.iter().find(|command| command.get_name() == name);
            let command = command
                .ok_or_else(|| unknown("step", &name, commands.iter().map(|command| command.get_name().to_owned())))?;
            match selection.clone() {
                _ if ["select", "weigh"].contains(&name.as_str()) => selection = table.get("out").cloned(),
                Some(path) if command.get_positionals().any(|arg| arg.get_id() == "selection") => {
                    table.entry("selection").or_insert(path);
                }
                _ => {}
            }
            let words = words(command, &table, folder).map_err(|problem| format!("in {name}, {problem}"))?;
            let step = Cli::try_parse_from(words).map_err(|cause| {
                let message = cause.to_string();
                let lines: Vec<&str> = message
                    .lines()
                    .take_while(|line| !line.starts_with("Usage:") && !line.starts_with("For more"))
                    .collect();
                format!(
                    "in {name}, {}. Keys have the names of the flags.",
                    lines.join(" ").trim_start_matches("error: ").split_whitespace().collect::<Vec<_>>().join(" ")
                )
            })?;
            steps.push((name, step));
        }
        Ok(steps)
    }
}

/// Gives a plan the pool and the design of the selection, where it has none of its own.
fn inherit(plan: &mut Table, of_select: &Table) {
    let flag = |key: &str| key.replace('_', "-").replace("inputs", "input");
    for (key, value) in of_select {
        let shared = ["input", "id", "oversample", "size", "groups", "group-min", "encoding", "decimal"]
            .contains(&flag(key).as_str());
        if shared && plan.keys().all(|own| flag(own) != flag(key)) {
            plan.insert(key.clone(), value.clone());
        }
    }
}

/// The command line that a table stands for.
fn words(command: &clap::Command, table: &Table, folder: &Path) -> Result<Vec<OsString>, String> {
    let key_of = |arg: &Arg| arg.get_long().unwrap_or(arg.get_id().as_str()).to_owned();
    let args = || command.get_arguments().filter(|arg| !["help", "plan"].contains(&arg.get_id().as_str()));
    let (mut flags, mut positionals) = (vec!["heatball".into(), command.get_name().into()], vec![OsString::from("--")]);
    for (key, value) in table {
        let wanted = if key == "inputs" { "input".to_owned() } else { key.replace('_', "-") };
        let arg = args().find(|arg| {
            key_of(arg) == wanted || arg.get_all_aliases().is_some_and(|aliases| aliases.contains(&wanted.as_str()))
        });
        let arg = arg.ok_or_else(|| unknown("key", key, args().map(key_of)))?;
        let empty = [Value::from("")];
        let values = match value {
            Value::Array(values) if values.is_empty() && ["keep", "columns"].contains(&wanted.as_str()) => &empty[..],
            Value::Array(values) => values,
            value => std::slice::from_ref(value),
        };
        for value in values {
            let text: OsString = match (value, arg.get_action().takes_values()) {
                (Value::Boolean(on), false) => {
                    flags.extend(on.then(|| format!("--{}", key_of(arg)).into()));
                    continue;
                }
                (_, false) => return Err(format!("{key} is {value}. Give true or false.")),
                (Value::String(text), _)
                    if arg.get_value_hint() == ValueHint::AnyPath && text != STDOUT && !is_url(text.as_ref()) =>
                {
                    folder.join(text).into()
                }
                (Value::String(text), _) => text.into(),
                (Value::Integer(_) | Value::Float(_), _) if arg.get_value_hint() != ValueHint::AnyPath => {
                    value.to_string().into()
                }
                _ => return Err(format!("{key} is {value}. Give text in quotes, or a number.")),
            };
            match arg.get_long() {
                Some(long) => flags.push([format!("--{long}=").into(), text].into_iter().collect()),
                None => positionals.push(text),
            }
        }
    }
    Ok([flags, positionals].concat())
}

fn unknown(what: &str, name: &str, known: impl Iterator<Item = String>) -> String {
    let known: Vec<String> = known.collect();
    let hint =
        crate::words::nearest(name, &known).map_or(String::new(), |nearest| format!(" Did you mean {nearest:?}?"));
    format!("there is no {what} {name:?}.{hint} The {what}s are {}.", known.join(", "))
}
