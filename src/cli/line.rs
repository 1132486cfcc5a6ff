//! Parses a command line, and finds the values that were dropped because their flag was given again.

use std::any::TypeId;
use std::ffi::OsString;

use clap::{Arg, ArgAction, ArgMatches, Command};

use crate::notice::{self, Notice};
use crate::option::Declaration;
use crate::option::value::{OptionValue, ValueKind, distinct};
use crate::pipeline::options::declarations;

/// A parsed command line.
pub struct CommandLine {
    pub matches: ArgMatches,
    /// One notice for each flag that takes a single value and was given different ones.
    pub notices: Vec<Notice>,
}

impl CommandLine {
    /// Parses the arguments, of which the first is the program's name.
    pub fn parse(parser: &Command, arguments: &[OsString]) -> Result<Self, clap::Error> {
        let matches = parser.clone().try_get_matches_from(arguments)?;
        // Clap forgets a value that is overridden. So the line is parsed again, with flags that keep all their values.
        let keep_all = |arg: Arg| if is_single_valued(&arg) { arg.action(ArgAction::Append) } else { arg };
        let keeping = parser.clone().mut_args(keep_all).mut_subcommands(|command| command.mut_args(keep_all));
        let all = keeping.try_get_matches_from(arguments)?;
        let (name, given) = all.subcommand().expect("clap requires a subcommand");
        let flags = parser.find_subcommand(name).into_iter().chain([parser]).flat_map(Command::get_arguments);
        let notices = flags.filter(|arg| is_single_valued(arg)).filter_map(|flag| dropped_values(name, flag, given));
        Ok(Self { matches, notices: notices.collect() })
    }
}

fn is_single_valued(arg: &Arg) -> bool {
    !arg.is_positional() && matches!(arg.get_action(), ArgAction::Set)
}

/// A notice of the values of a `command`'s flag that differ from its last value. Numbers are compared by value, so
/// `1%` is the same as `0.01`.
fn dropped_values(command: &str, flag: &Arg, given: &ArgMatches) -> Option<Notice> {
    let values = given.get_raw(flag.get_id().as_str())?.map(|value| value.to_string_lossy().into_owned());
    let mut values = Vec::from_iter(values);
    let (kept, name) = (values.pop()?, flag.get_long()?.replace('-', "_"));
    let is_declared_number = |option: &Declaration| option.name == name && option.syntax.kind == ValueKind::Number;
    let is_number = || {
        flag.get_value_parser().type_id() == TypeId::of::<f64>() || declarations(command).iter().any(is_declared_number)
    };
    let number = |text: &str| f64::parse(&[text.into()]);
    values.retain(|value| *value != kept && !(is_number() && number(value) == number(&kept)));
    (!values.is_empty()).then(|| notice::options::option_repeated(&name, &kept, &distinct(&values)))
}
