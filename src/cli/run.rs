//! `heatball run`, which runs a pipeline file. Each table of the TOML file is a *step*, named after a command.
//!
//! A step's keys are converted to a command line, so that files and flags go through the same parser and checks.
//!
//! A *selection* is the file of chosen rows that `select` or `weigh` writes.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::{Arg, Args, Command, ValueHint};
use toml::{Table, Value};

use super::console::Done;
use super::export::STDOUT;
use super::line::CommandLine;
use crate::error::{Error, ErrorKind, Result};
use crate::io::store::{Object, is_url, look};
use crate::pipeline::options::declarations;
use crate::words::nearest;

/// Run the steps in a pipeline file
///
/// Keys are the flags' names, and paths are relative to the file. Top-level keys are options of `select`.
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
pub struct RunCommand {
    /// A TOML file
    pipeline: PathBuf,
}

impl RunCommand {
    /// Parses each step with the command line's `parser`, and runs it with `run_step`.
    pub fn execute(&self, parser: &Command, run_step: impl Fn(&CommandLine) -> Result<Done>) -> Result<Done> {
        // Every step is parsed before the first runs, so that a typo in the last is found before anything is written.
        let bytes = Object::open(&self.pipeline)?.bytes()?;
        let steps = self.steps(parser, &bytes).map_err(|error| error.in_file(&self.pipeline))?;
        let (mut json, mut texts, mut output, mut verdict) = (serde_json::Map::new(), Vec::new(), None, None);
        for (name, step) in &steps {
            let done = run_step(step).map_err(|error| match json.keys().next_back() {
                Some(last) => {
                    let same_kind = if error.kind() == ErrorKind::Input { Error::input } else { Error::system };
                    same_kind(
                        error.to_string(),
                        format!("This happened in [{name}]. The steps up to [{last}] are done."),
                    )
                }
                None => error,
            })?;
            json.insert(name.clone(), done.json);
            texts.push(done.text);
            (output, verdict) = (output.or(done.output), verdict.or(done.verdict));
        }
        // The first step's keys are at the top level of the JSON, as they would be if it had run alone.
        let mut merged = json.shift_remove(&steps[0].0).unwrap_or_default();
        json.into_iter().for_each(|(name, step)| merged[name] = step);
        let mut done = Done { json: merged, text: texts.join("\n\n"), notices: Vec::new(), output, verdict };
        if steps.iter().any(|(_, step)| step.matches.get_flag("json")) {
            done.text = done.json.to_string();
        }
        Ok(done)
    }

    /// Parses the file into its steps, each with its name.
    fn steps(&self, parser: &Command, bytes: &[u8]) -> Result<Vec<(String, CommandLine)>> {
        let (text, _, damaged) = encoding_rs::UTF_8.decode(bytes);
        if damaged {
            return Err(Error::input("the file is not UTF-8", "Save it as UTF-8."));
        }
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        let file: Table = text.parse().map_err(|cause: toml::de::Error| {
            let before = text.bytes().take(cause.span().map_or(0, |span| span.start));
            let line = 1 + before.filter(|&byte| byte == b'\n').count();
            let problem = format!("line {line} is not valid TOML: {}", cause.message());
            Error::input(problem, "Put text in quotes, and Windows paths in single quotes.")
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

        // Building a parser copies its global flags to each command.
        let mut built = parser.clone();
        built.build();
        let is_step = |command: &&Command| !["run", "completions", "help"].contains(&command.get_name());
        let commands: Vec<_> = built.get_subcommands().filter(is_step).collect();
        let (folder, mut selection, mut steps) = (self.pipeline.parent().unwrap_or(Path::new("")), None, Vec::new());
        learn_from_later_steps(&mut tables)?;
        let select_table =
            tables.iter().find(|(name, _)| name == "select").map(|(_, table)| table.clone()).unwrap_or_default();
        for (name, mut table) in tables {
            if name == "plan" {
                inherit(&mut table, &select_table);
            }
            let command = commands.iter().find(|command| command.get_name() == name);
            let names = commands.iter().map(|command| command.get_name().to_owned());
            let command = command.ok_or_else(|| unknown(format!("there is no step {name:?}"), "step", &name, names))?;
            match selection.clone() {
                _ if ["select", "weigh"].contains(&name.as_str()) => selection = table.get("out").cloned(),
                Some(path) if command.get_positionals().any(|arg| arg.get_id() == "selection") => {
                    table.entry("selection").or_insert(path);
                }
                _ => {}
            }
            let step = CommandLine::parse(parser, &command_line(command, &table, folder)?).map_err(|cause| {
                // Clap's message is put on one line, without the advice on usage that ends it.
                let message = cause.to_string();
                let lines =
                    message.lines().take_while(|line| !line.starts_with("Usage:") && !line.starts_with("For more"));
                let words = Vec::from_iter(lines.flat_map(str::split_whitespace).skip_while(|&word| word == "error:"));
                Error::input(format!("in {name}, {}", words.join(" ")), "Keys have the names of the flags.")
            })?;
            steps.push((name, step));
        }
        Ok(steps)
    }
}

/// The flag's name for a key. A key may use underscores or hyphens, and `inputs` means `input`.
fn flag_name(key: &str) -> String {
    if key == "inputs" { "input".into() } else { key.replace('_', "-") }
}

/// Copies the `select` step's input, and those of its options that `plan` also takes, unless the plan sets them itself.
fn inherit(plan: &mut Table, select: &Table) {
    let shared: Vec<String> = declarations("plan").iter().map(|option| flag_name(option.name)).collect();
    for (key, value) in select {
        let name = flag_name(key);
        if (name == "input" || shared.contains(&name)) && plan.keys().all(|set| flag_name(set) != name) {
            plan.insert(key.clone(), value.clone());
        }
    }
}

/// Replaces `learn = true` among the keys of `select` by the labels that a later step reads, and their options.
fn learn_from_later_steps(tables: &mut [(String, Table)]) -> Result<()> {
    let reader =
        tables.iter().find(|(name, table)| name != "backtest" && table.contains_key("labels")).map(|own| own.1.clone());
    let Some((_, select)) = tables.iter_mut().find(|(name, _)| name == "select") else { return Ok(()) };
    if select.get("learn") != Some(&Value::Boolean(true)) {
        return Ok(());
    }
    let remedy = "Give learn the files of the labels, or give the estimate step its labels.";
    for (key, value) in reader.ok_or_else(|| Error::input("learn is true, and no step has labels", remedy))? {
        let (key, value) = match (flag_name(&key).as_str(), value) {
            ("labels", value) => ("learn".to_owned(), value),
            ("label", Value::Array(labels)) => (key, Value::Array(labels.into_iter().take(1).collect())),
            ("label" | "as" | "not-applicable" | "conflicts", value) => (key, value),
            _ => continue,
        };
        if key == "learn" || !select.contains_key(&key) {
            select.insert(key, value);
        }
    }
    Ok(())
}

/// Converts a step's table to a command line. Relative paths are resolved against `folder`.
fn command_line(command: &Command, table: &Table, folder: &Path) -> Result<Vec<OsString>> {
    let (step, options) = (command.get_name(), declarations(command.get_name()));
    let key_of = |arg: &Arg| arg.get_long().unwrap_or(arg.get_id().as_str()).to_owned();
    let args = || command.get_arguments().filter(|arg| !["help", "plan"].contains(&arg.get_id().as_str()));
    let (mut flags, mut positionals) = (vec!["heatball".into(), step.into()], vec![OsString::from("--")]);
    for (key, value) in table {
        let wanted = flag_name(key);
        let arg = args().find(|arg| {
            key_of(arg) == wanted || arg.get_all_aliases().is_some_and(|aliases| aliases.contains(&wanted.as_str()))
        });
        let arg =
            arg.ok_or_else(|| unknown(format!("in {step}, there is no key {key:?}"), "key", key, args().map(key_of)))?;
        // For an option such as `keep`, an empty list differs from the default. Its flag spells that as an empty value.
        let syntax = options.iter().find(|option| arg.get_id() == option.name).map(|option| &option.syntax);
        let has_empty_form = syntax.is_some_and(|syntax| syntax.is_list && syntax.is_optional);
        let may_be_bare =
            arg.get_action().takes_values() && arg.get_num_args().is_some_and(|range| range.min_values() == 0);
        let empty = [if may_be_bare { Value::Boolean(true) } else { Value::from("") }];
        let values = match value {
            Value::Array(values) if values.is_empty() && has_empty_form => &empty[..],
            Value::Array(values) => values,
            value => std::slice::from_ref(value),
        };
        let is_path = arg.get_value_hint() == ValueHint::AnyPath;
        for value in values {
            let wrong = |remedy| Err(Error::input(format!("in {step}, {key} is {value}"), remedy));
            let text: OsString = match (value, arg.get_action().takes_values()) {
                (Value::Boolean(on), takes_values) if !takes_values || may_be_bare => {
                    flags.extend(on.then(|| format!("--{}", key_of(arg)).into()));
                    continue;
                }
                (_, false) => return wrong("Give true or false."),
                // A text model that is not a folder is a name on Hugging Face.
                (Value::String(text), _) if arg.get_id() == "text_model" && look(&folder.join(text))?.is_none() => {
                    text.into()
                }
                (Value::String(text), _) if is_path && text != STDOUT && !is_url(text.as_ref()) => {
                    folder.join(text).into()
                }
                (Value::String(text), _) => text.into(),
                (Value::Integer(_) | Value::Float(_), _) if !is_path => value.to_string().into(),
                _ => return wrong("Give text in quotes, or a number."),
            };
            match arg.get_long() {
                Some(long) => flags.push([format!("--{long}=").into(), text].into_iter().collect()),
                None => positionals.push(text),
            }
        }
    }
    Ok([flags, positionals].concat())
}

/// The error for a step or key (`what`) whose `name` does not exist. It suggests the most similar known name.
fn unknown(problem: String, what: &str, name: &str, known: impl Iterator<Item = String>) -> Error {
    let known: Vec<String> = known.collect();
    let hint = nearest(name, &known).map_or(String::new(), |nearest| format!("Did you mean {nearest:?}? "));
    Error::input(problem, format!("{hint}The {what}s are {}.", known.join(", ")))
}
