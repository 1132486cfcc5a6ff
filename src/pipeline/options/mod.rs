//! The options of each job, declared with the `options!` macro of [`crate::option`].

pub(crate) mod backtest;
pub(crate) mod estimate;
pub(crate) mod plan;
pub(crate) mod select;

use crate::io::export::ExportOptions;
use crate::io::text::TextFormat;
use crate::option::{Declaration, DeclaredOptions, heading};

/// The options that a command such as `select` takes, in the order in which its help lists them.
pub fn declarations(command: &str) -> Vec<Declaration> {
    let all = [
        backtest::BacktestOptions::declarations(),
        plan::PlanOptions::declarations(),
        ExportOptions::declarations(),
        estimate::EstimateOptions::declarations(),
        select::Options::declarations(),
        TextFormat::declarations(),
    ];
    let mut taken: Vec<_> = all.into_iter().flatten().filter(|option| option.commands.contains(&command)).collect();
    taken.sort_by_key(|option| heading::ORDER.iter().position(|&title| Some(title) == option.heading));
    taken
}
