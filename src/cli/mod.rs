//! The `heatball` command: parses flags, calls the library, and prints.

mod asking;
mod backtest;
mod console;
mod estimate;
mod export;
mod flags;
mod headings;
mod plan;
mod report;
mod run;
mod select;
mod show;
mod stage;
mod weigh;

use crate::pipeline::stages::{write_edges, write_points};
use std::ffi::OsString;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use console::{Console, Done, Failure};

/// Picks which records to label, weighs them, and estimates a figure for all of them.
#[derive(Parser)]
#[command(
    version,
    // A flag that is repeated, as when a Makefile joins two lists of them, takes its last value.
    args_override_self = true,
    max_term_width = 110,
    after_help = "\
Example:
  heatball select pool.parquet --budget 200 --out selection.parquet
  heatball export selection.parquet --out to-label.csv
  heatball estimate selection.parquet --labels labelled.csv --label toxic

Exit status: 0 done, 2 the call or the input is wrong, 1 anything else."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print one JSON object on stdout
    #[arg(long, global = true, help_heading = headings::RUNNING)]
    json: bool,
    /// Print no progress; notices and errors still go to stderr
    #[arg(long, short, global = true, help_heading = headings::RUNNING)]
    quiet: bool,
    /// Threads to use; changes the speed, never the result [default: all cores]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024), help_heading = headings::RUNNING)]
    threads: Option<u16>,
}

#[derive(Subcommand)]
enum Command {
    Plan(plan::Plan),
    Select(select::Select),
    Weigh(weigh::Weigh),
    Export(export::Export),
    Estimate(estimate::Estimate),
    Report(report::Report),
    Backtest(backtest::Backtest),
    /// Run the PCA stage alone, for every row
    #[command(after_help = "Example:\n  heatball reduce pool.parquet --dims 16 --out points.parquet")]
    Reduce(stage::Stage),
    /// Run the graph stage alone, for every row
    #[command(after_help = "Example:\n  heatball graph pool.parquet --neighbors 15 --out edges.parquet")]
    Graph(stage::Stage),
    Run(run::Run),
    /// Print completions for a shell
    #[command(
        after_help = "Example:\n  heatball completions bash > ~/.local/share/bash-completion/completions/heatball"
    )]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

impl Cli {
    /// `outer` holds the flags of the `run` that this is a step of, or this command's own.
    fn execute(&self, outer: &Self) -> Result<Done, Failure> {
        let console = Console::new(self.quiet || outer.quiet);
        let work = || match &self.command {
            Command::Plan(command) => command.execute(&console),
            Command::Select(command) => command.execute(&console),
            Command::Weigh(command) => command.execute(&console),
            Command::Export(command) if command.is_to_stdout() && (self.json || outer.json) => {
                Err(Failure::input("--json and --out - both need stdout. Drop one.".into()))
            }
            Command::Export(command) => command.execute(),
            Command::Estimate(command) => command.execute(),
            Command::Report(command) => command.execute(),
            Command::Backtest(command) => command.execute(&console),
            Command::Reduce(command) => {
                command.execute(&console, |pool, options, out| write_points(pool, options, out))
            }
            Command::Graph(command) => command.execute(&console, |pool, options, out| write_edges(pool, options, out)),
            Command::Run(command) => command.execute(self),
            Command::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(*shell, &mut Self::command(), "heatball", &mut script);
                let text = String::from_utf8_lossy(&script).into_owned();
                Ok(Done::new(&serde_json::json!({ "script": text }), text, &[]))
            }
        };
        let threads =
            rayon::ThreadPoolBuilder::new().num_threads(outer.threads.or(self.threads).map_or(0, usize::from)).build();
        let threads =
            threads.map_err(|cause| Failure::system(format!("cannot start threads: {cause}. Lower --threads.")))?;
        let done = threads.install(work);
        console.finish();
        done.inspect(Done::print_notices)
    }
}

/// Runs the command with the arguments of this process.
pub fn main() -> ExitCode {
    run(std::env::args_os()).into()
}

/// Runs the command with these arguments, of which the first is its name, and gives its exit status.
pub fn run(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    let cli = Cli::parse_from(arguments);
    match console::catching_panics(|| cli.execute(&cli)).and_then(|done| done.print(cli.json)) {
        Ok(()) => 0,
        Err(failure) => failure.report(),
    }
}
