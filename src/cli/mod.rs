//! The `heatball` command: parses flags, calls the library, and prints the result. Each subcommand has a file.

mod backtest;
mod console;
mod estimate;
mod export;
mod flags;
mod line;
mod plan;
mod report;
mod run;
mod select;
mod show;
mod stage;
mod weigh;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::error::{Error, Result};
use crate::option::{MAX_THREADS, heading};
use crate::pipeline::stages::{write_edges, write_points};
use console::{Console, Done};
use line::CommandLine;

/// Picks which records to label, assigns each a weight, and estimates a figure for all of them.
#[derive(Parser)]
#[command(
    version,
    // A flag that is repeated, as when a Makefile joins two lists of them, takes its last value. A notice
    // names the others.
    args_override_self = true,
    max_term_width = 110,
    after_help = "\
Example:
  heatball select pool.parquet --budget 200 --out selection.parquet
  heatball export selection.parquet --out to-label.csv
  heatball estimate selection.parquet --labels labelled.csv --label toxic

Exit status: 0 on success, 2 if the command line or the input is wrong, 1 for any other failure."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print the result as one JSON object on stdout
    #[arg(long, global = true, help_heading = heading::RUNNING)]
    json: bool,
    /// Do not show progress. Notices and errors still go to stderr
    #[arg(long, short, global = true, help_heading = heading::RUNNING)]
    quiet: bool,
    /// Number of threads. It changes the speed, but never the result [default: all cores]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=i64::from(MAX_THREADS)), help_heading = heading::RUNNING)]
    threads: Option<u16>,
}

#[derive(Subcommand)]
enum Command {
    Plan(plan::PlanCommand),
    Select(select::SelectCommand),
    Weigh(weigh::WeighCommand),
    Export(export::ExportCommand),
    Estimate(estimate::EstimateCommand),
    Report(report::ReportCommand),
    Backtest(backtest::BacktestCommand),
    /// Write the principal components (PCA) of every row
    #[command(after_help = "Example:\n  heatball reduce pool.parquet --dims 16 --out points.parquet")]
    Reduce(stage::StageCommand),
    /// Write the nearest-neighbour graph of all rows
    #[command(after_help = "Example:\n  heatball graph pool.parquet --neighbors 15 --out edges.parquet")]
    Graph(stage::StageCommand),
    Run(run::RunCommand),
    /// Print completions for a shell
    #[command(
        after_help = "Example:\n  heatball completions bash > ~/.local/share/bash-completion/completions/heatball"
    )]
    Completions {
        /// The shell to print them for
        shell: clap_complete::Shell,
    },
}

/// The parser for the whole command line, including the declared options of each subcommand.
fn parser() -> clap::Command {
    Cli::command().mut_subcommands(flags::with_options)
}

/// Runs a parsed command line. For a step of a pipeline file, `outer` is the `run` command, whose global flags also
/// apply.
fn execute(CommandLine { matches, notices }: &CommandLine, outer: Option<&Cli>) -> Result<Done> {
    let cli = Cli::from_arg_matches(matches).expect("the matches come from this parser");
    let given = &flags::given_options(matches.subcommand().expect("clap requires a subcommand").1);
    let outer = outer.unwrap_or(&cli);
    let console = Console::new(cli.quiet || outer.quiet);
    let work = || match &cli.command {
        Command::Plan(command) => command.execute(given, &console),
        Command::Select(command) => command.execute(given, &console),
        Command::Weigh(command) => command.execute(given, &console),
        Command::Export(command) if command.is_to_stdout() && (cli.json || outer.json) => {
            Err(Error::input("--json and --out - both need stdout", "Remove one of them."))
        }
        Command::Export(command) => command.execute(given),
        Command::Estimate(command) => command.execute(given),
        Command::Report(command) => command.execute(given),
        Command::Backtest(command) => command.execute(given, &console),
        Command::Reduce(command) => command.execute(given, &console, write_points),
        Command::Graph(command) => command.execute(given, &console, write_edges),
        Command::Run(command) => command.execute(&parser(), |step| execute(step, Some(&cli))),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut parser(), "heatball", &mut script);
            let text = String::from_utf8_lossy(&script).into_owned();
            Ok(Done::new(&serde_json::json!({ "script": text }), text, &[]))
        }
    };
    let threads = rayon::ThreadPoolBuilder::new().num_threads(outer.threads.or(cli.threads).map_or(0, usize::from));
    let cannot_start = |cause| Error::system(format!("cannot start threads: {cause}"), "Lower --threads.");
    let done = threads.build().map_err(cannot_start)?.install(work);
    console.finish();
    done.map(|done| done.with_notices(notices)).inspect(Done::print_notices)
}

/// Runs the command with the arguments of this process.
pub fn main() -> ExitCode {
    run(std::env::args_os()).into()
}

/// Runs the command with these arguments, of which the first is its name, and returns its exit status.
pub fn run(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    let line = CommandLine::parse(&parser(), &Vec::from_iter(arguments)).unwrap_or_else(|error| error.exit());
    let done = console::catching_panics(|| execute(&line, None));
    done.and_then(|done| done.print(line.matches.get_flag("json"))).unwrap_or_else(|error| console::print_error(&error))
}
