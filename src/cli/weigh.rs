//! `heatball weigh`, which makes a selection from rows that the user lists.
//!
//! The *pool* is the table of all records, and a *selection* is the sample of its rows that is chosen for labelling.

use std::path::PathBuf;
use std::sync::Arc;

use clap::Args;

use super::console::{Console, Done};
use super::flags::{OutputArguments, PoolArguments};
use super::select::{estimate_command, summarise};
use crate::error::Result;
use crate::option::GivenOptions;
use crate::pipeline::destination::Destination;
use crate::pipeline::options::select::Options;
use crate::pipeline::select::weigh;

/// Assign weights to rows that were chosen some other way
#[derive(Args)]
#[command(after_help = "Example:\n  heatball weigh pool.parquet --rows labelled.csv --out selection.parquet")]
pub struct WeighCommand {
    /// A file with the rows' ids, in a column named as in the pool. It may have any format that label files have
    #[arg(long, value_name = "FILE")]
    rows: PathBuf,
    #[command(flatten)]
    output: OutputArguments,
    #[command(flatten)]
    pool: PoolArguments,
}

impl WeighCommand {
    pub fn execute(&self, given: &GivenOptions, console: &Arc<Console>) -> Result<Done> {
        let (options, out): (Options, _) = (given.parse()?, &self.output.out);
        let pool = self.pool.open(given, console)?;
        let destination = Destination::open(out, None, self.output.force)?;
        destination.check_apart_from(&pool, &[std::slice::from_ref(&self.rows), &options.join].concat())?;
        let ids = pool.read_ids(&self.rows, &options)?;
        let selection = weigh(&pool, &ids, &options)?;
        let notices = destination.save_typed(&selection)?;
        let next = estimate_command(out, "LABELS.csv", &[]);
        Ok(summarise(&selection, &notices, out, "these rows, and weights cannot correct for that", &next))
    }
}
