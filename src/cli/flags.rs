//! Turns the library's declared options into flags, and defines the other arguments that several commands share.
//!
//! A command's struct holds only the arguments that are not options, such as its input and output files.
//! [`with_options`] adds a flag for every option that is declared for the command.
//!
//! The *pool* is the table of all records, and a *selection* is the sample of its rows that is chosen for labelling.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;

use clap::builder::{OsStringValueParser, PossibleValuesParser, TypedValueParser};
use clap::{Arg, ArgAction, ArgMatches, Args, Command, value_parser};

use super::console::Console;
use crate::error::Result;
use crate::io::labels::Labels;
use crate::io::pool::Pool;
use crate::option::value::{OptionValue, ValueKind, distinct};
use crate::option::{Declaration, GivenOptions, heading};
use crate::pipeline::options::declarations;

/// Adds a subcommand's declared options to it.
pub fn with_options(command: Command) -> Command {
    let in_sections = command.get_arguments().filter(|argument| argument.get_help_heading().is_some());
    let in_sections: Vec<_> = in_sections.map(|argument| argument.get_id().clone()).collect();
    let flags = declarations(command.get_name()).into_iter().map(flag);
    // Clap lists the sections of the help in the order of their first arguments. `mut_arg` moves the command's own
    // arguments to the end, so that the sorted declarations decide that order.
    in_sections.iter().fold(command.args(flags), |command, id| command.mut_arg(id, std::convert::identity))
}

/// The unparsed values on a subcommand's command line.
pub fn given_options(matches: &ArgMatches) -> GivenOptions {
    let values = |name| matches.get_raw(name).into_iter().flatten().map(OsString::from).collect();
    GivenOptions(matches.ids().map(|id| (id.to_string(), values(id.as_str()))).collect())
}

/// Builds the flag for an option. Clap needs `'static` names, so a few short strings are leaked.
fn flag(option: Declaration) -> Arg {
    let Declaration { name, value_name, syntax, .. } = option;
    let repeats = syntax.is_list && !value_name.contains(',');
    let flag = Arg::new(name)
        .long(&*name.replace('_', "-").leak())
        .aliases(option.alias)
        .help(help_text(&option.help) + if repeats { ". Can be repeated" } else { "" })
        .help_heading(option.heading)
        .requires_ifs(option.requires.map(|other| (clap::builder::ArgPredicate::IsPresent, other)));
    let flag = match syntax.kind {
        ValueKind::Switch => return flag.action(ArgAction::SetTrue),
        ValueKind::Path => flag.value_parser(value_parser!(PathBuf)),
        ValueKind::Word => {
            flag.value_parser(PossibleValuesParser::new(syntax.words.iter().map(|word| &*word.clone().leak())))
        }
        _ => {
            let (accepts, remedy) = (syntax.accepts, format!("give {}", syntax.expected()));
            let check = move |value| if accepts(&value) { Ok(value) } else { Err(remedy.clone()) };
            flag.value_parser(OsStringValueParser::new().try_map(check))
        }
    };
    flag.action(if syntax.is_list { ArgAction::Append } else { ArgAction::Set })
        .value_name(value_name.trim_end_matches("..."))
        .num_args(if value_name.ends_with("...") { usize::from(!syntax.is_optional)..=usize::MAX } else { 1..=1 })
        .value_delimiter(value_name.contains(',').then_some(','))
        .default_values(option.default)
        .allow_negative_numbers(true)
        .allow_hyphen_values(option.allows_hyphen)
}

/// Spells the options that a help text names in backticks as flags, and drops the final full stop as clap does.
fn help_text(help: &str) -> String {
    let spell = |(at, piece): (usize, &str)| match at % 2 {
        0 => piece.to_owned(),
        _ => format!("--{}", piece.replace('_', "-")),
    };
    help.trim_end_matches('.').split('`').enumerate().map(spell).collect()
}

/// Parses a number or a percentage, for an argument that is not a declared option.
pub fn number(text: &str) -> std::result::Result<f64, String> {
    f64::parse(&[text.into()]).ok_or_else(|| format!("give {}", f64::syntax().expected()))
}

/// The help text of the pool's files.
pub const INPUT_HELP: &str =
    "The pool: Parquet, CSV, JSON Lines or Excel files, folders or quoted globs, local or under s3://";

/// The rows to choose from: the files of a pool, or the nodes of a graph.
#[derive(Args)]
pub struct PoolArguments {
    #[arg(value_name = "INPUT", required_unless_present = "graph", help = INPUT_HELP)]
    input: Vec<PathBuf>,
    /// Use this graph instead of INPUT: a Parquet or CSV file with the columns source, target and optionally weight
    #[arg(long, value_name = "EDGES", conflicts_with_all = ["input", "features", "exclude", "prediction"], help_heading = heading::GRAPH)]
    graph: Option<PathBuf>,
}

impl PoolArguments {
    pub fn open(&self, given: &GivenOptions, console: &Arc<Console>) -> Result<Pool> {
        let pool = match &self.graph {
            Some(edges) => Pool::from_edges(edges, &given.parse()?),
            None => Pool::open_with(&self.input, &given.parse()?),
        };
        Ok(pool?.with_progress(console.clone()))
    }
}

/// Where a selection is written.
#[derive(Args)]
pub struct OutputArguments {
    /// The selection to write, as Parquet
    #[arg(long, value_name = "SELECTION")]
    pub out: PathBuf,
    /// Replace the file even if it is a selection of several rounds, or other Parquet data
    #[arg(long, help_heading = heading::SELECTION)]
    pub force: bool,
}

/// The labels in these columns of these files. A column that is named twice counts once.
pub fn labels(files: &[PathBuf], columns: &[String]) -> Labels {
    let each = distinct(columns).into_iter().map(|column| Labels::from_files(files, &column));
    each.reduce(Labels::and).expect("clap requires a label column")
}
