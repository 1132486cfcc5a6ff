//! `heatball reduce` and `heatball graph`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::io::pool::Pool;
use crate::pipeline::options::select::Options;
use crate::pipeline::stages::Written;
use clap::Args;

use super::console::{Console, Done, Failure};
use super::flags::{Reading, Text};
use super::show::{count, list, plain};

#[derive(Args)]
pub struct Stage {
    /// Parquet, CSV or JSON Lines files, folders, or globs in quotes, here or under s3://
    #[arg(value_name = "INPUT", required = true)]
    input: Vec<PathBuf>,
    /// The Parquet file to write
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    text: Text,
}

impl Stage {
    pub fn execute(
        &self,
        console: &Arc<Console>,
        write: fn(&Pool, &Options, &Path) -> crate::error::Result<Written>,
    ) -> Result<Done, Failure> {
        let pool = Pool::open_with(&self.input, &self.text.format())?.with_progress(console.clone());
        let written = write(&pool, &self.reading.options(), &self.out)?;
        let what = match written.edges {
            Some(edges) => count(edges, "edge"),
            None => format!("{} of {}", count(written.rows as usize, "point"), count(written.dims, "coordinate")),
        };
        let (rows, features, out) =
            (count(written.rows as usize, "row"), list(&written.features), plain(&self.out.to_string_lossy()));
        Ok(Done::new(
            &written,
            format!("Read      {rows}\nFeatures  {features}\nWrote     {what} to {out}"),
            &written.notices,
        ))
    }
}
