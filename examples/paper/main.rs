//! Runs the experiments of Linderman and Steinerberger's paper through the public API, and writes
//! `docs/concepts/paper-experiments.md` with its plots. Run it with `make paper`.

mod mnist;
mod plot;
mod small;

use std::path::{Path, PathBuf};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn main() -> Result<()> {
    let mut page = include_str!("introduction.md").to_owned();
    page += &small::two_clusters()?;
    page += &small::ten_vertices_and_mcgee()?;
    page += &mnist::all()?;
    Ok(std::fs::write(project("docs/concepts/paper-experiments.md"), page)?)
}
