//! `heatball reduce` and `heatball graph`, which each write an intermediate result of `select` to a file.

use std::path::PathBuf;
use std::sync::Arc;

use clap::Args;

use super::console::{Console, Done};
use super::flags::INPUT_HELP;
use super::show::{count, list, plain};
use crate::error::Result;
use crate::io::pool::Pool;
use crate::option::GivenOptions;
use crate::pipeline::options::select::Options;
use crate::pipeline::stages::Written;

/// A function that computes the PCA coordinates or the neighbour graph of all rows, and writes them to a file.
type Writer = fn(&Pool, &Options, PathBuf) -> Result<Written>;

#[derive(Args)]
pub struct StageCommand {
    #[arg(value_name = "INPUT", required = true, help = INPUT_HELP)]
    input: Vec<PathBuf>,
    /// The Parquet file to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

impl StageCommand {
    pub fn execute(&self, given: &GivenOptions, console: &Arc<Console>, write: Writer) -> Result<Done> {
        let pool = Pool::open_with(&self.input, &given.parse()?)?.with_progress(console.clone());
        let written = write(&pool, &given.parse()?, self.out.clone())?;
        let what = match written.edges {
            Some(edges) => count(edges, "edge"),
            None => format!("{} of {}", count(written.rows as usize, "point"), count(written.dims, "coordinate")),
        };
        let (rows, features, out) =
            (count(written.rows as usize, "row"), list(&written.features), plain(&self.out.to_string_lossy()));
        let text = format!("Read      {rows}\nFeatures  {features}\nWrote     {what} to {out}");
        Ok(Done::new(&written, text, &written.typed_notices))
    }
}
