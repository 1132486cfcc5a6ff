//! `heatball weigh`.

use std::path::PathBuf;
use std::sync::Arc;

use clap::Args;

use super::console::{Console, Done, Failure};
use super::flags::{Job, Saving};
use super::select::{estimate_command, summarise};
use crate::pipeline::options::select::Options;
use crate::pipeline::select::weigh;

/// Weigh rows that were chosen some other way
#[derive(Args)]
#[command(after_help = "Example:\n  heatball weigh pool.parquet --rows labelled.csv --out selection.parquet")]
pub struct Weigh {
    /// The rows' ids, in a column named as in the pool: any file that may hold labels
    #[arg(long, value_name = "FILE")]
    rows: PathBuf,
    #[command(flatten)]
    saving: Saving,
    #[command(flatten)]
    job: Job,
}

impl Weigh {
    pub fn execute(&self, console: &Arc<Console>) -> Result<Done, Failure> {
        let (options, out) = (Options { keep: self.saving.keep(), ..self.job.options() }, &self.saving.out);
        let pool = self.job.pool(console)?;
        let destination = self.saving.destination(None)?;
        destination.check_apart_from(&pool, std::slice::from_ref(&self.rows))?;
        let ids = pool.read_ids(&self.rows, &options)?;
        let selection = weigh(&pool, &ids, &options)?;
        let notices = destination.save(&selection)?;
        Ok(summarise(
            &selection,
            &notices,
            out,
            "these rows, which no weights can repair",
            &estimate_command(out, "LABELS.csv", &[]),
        ))
    }
}
