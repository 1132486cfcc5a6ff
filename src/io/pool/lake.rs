//! Folders whose Parquet files are not all rows of the pool. Delta, Iceberg and Hudi keep deleted rows beside live ones,
//! and a Spark stream leaves the files of failed batches behind. Each is known by its log, in any folder above a file.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::files::unescape;
use crate::error::{Error, ErrorKind, Result};
use crate::io::store::{self, Object, canonical, walk};

const STREAM_LOG: &str = "_spark_metadata";

/// What each folder that was looked at has turned out to be.
#[derive(Default)]
pub(super) struct Lakes {
    /// Those that are no table.
    plain: HashSet<PathBuf>,
    /// For a stream's folder, the paths that its log lists, under their file names.
    streams: HashMap<PathBuf, Option<HashMap<String, HashSet<String>>>>,
}

/// A folder above the input may be closed to us, and then is none of these.
fn has_folder(folder: &Path, name: &str) -> Result<bool> {
    store::has_folder(&folder.join(name))
}

/// Iceberg numbers its versions, as `v3.metadata.json` or `00003-UUID.metadata.json`. Only some catalogs add a hint.
fn is_iceberg(folder: &Path) -> Result<bool> {
    let is_version = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let numbered = name.trim_start_matches('v').starts_with(|c: char| c.is_ascii_digit());
        name == "version-hint.text" || numbered && name.trim_end_matches(".gz").ends_with(".metadata.json")
    };
    let files = has_folder(folder, "metadata")?.then(|| walk::children(&folder.join("metadata")));
    match files.transpose() {
        Err(closed) if closed.kind() == ErrorKind::Input => Ok(false),
        files => Ok(files?.iter().flatten().any(is_version)),
    }
}

pub(super) fn refuse_table(folder: &Path) -> Result<()> {
    let format = match () {
        () if has_folder(folder, "_delta_log")? => "a Delta",
        () if has_folder(folder, ".hoodie")? => "a Hudi",
        () if is_iceberg(folder)? => "an Iceberg",
        () => return Ok(()),
    };
    let problem = format!("this is {format} table, whose files also hold deleted rows");
    Err(Error::input(problem, "Use the Spark job with --table, or export the table to plain Parquet.").in_file(folder))
}

/// The files that a stream has committed. Each batch has a log, with a version and then a JSON object on each line.
fn committed(folder: &Path) -> Result<HashMap<String, HashSet<String>>> {
    let (mut added, mut deleted) = (HashSet::new(), HashSet::new());
    let is_batch = |path: &PathBuf| path.file_stem().is_some_and(|stem| stem.to_string_lossy().parse::<u64>().is_ok());
    for log in walk::children(&folder.join(STREAM_LOG))?.into_iter().filter(is_batch) {
        for (line, entry) in (1..).zip(String::from_utf8_lossy(&Object::open(&log)?.bytes()?).lines()).skip(1) {
            let entry: Value = serde_json::from_str(entry).unwrap_or_default();
            let damaged = || {
                Error::input(
                    "the stream's log cannot be read",
                    "Use the Spark job, or export the rows to plain Parquet.",
                )
            };
            let path = unescape(entry["path"].as_str().ok_or_else(|| damaged().in_file(&log).at_line(line))?);
            if entry["action"] == "delete" { &mut deleted } else { &mut added }.insert(path);
        }
    }
    let mut by_name: HashMap<String, HashSet<String>> = HashMap::new();
    for path in added.difference(&deleted) {
        by_name.entry(path.rsplit('/').next().unwrap_or_default().to_owned()).or_default().insert(path.clone());
    }
    Ok(by_name)
}

impl Lakes {
    /// Whether a file is part of the pool. A table's Parquet file is refused.
    pub(super) fn is_live(&mut self, file: &Path, is_parquet: bool) -> Result<bool> {
        let file = canonical(file);
        // Above a bucket there is only its scheme.
        for folder in
            file.ancestors().skip(1).take_while(|folder| folder.is_absolute() || folder.iter().nth(1).is_some())
        {
            if is_parquet && self.plain.insert(folder.to_owned()) {
                refuse_table(folder)?;
            }
            if !self.streams.contains_key(folder) {
                let listed = has_folder(folder, STREAM_LOG)?.then(|| committed(folder)).transpose()?;
                self.streams.insert(folder.to_owned(), listed);
            }
            if let Some(listed) = &self.streams[folder] {
                // The log has whole paths, and the folder may have been copied since.
                let below = file
                    .strip_prefix(folder)
                    .unwrap_or(&file)
                    .iter()
                    .map(|part| format!("/{}", part.to_string_lossy()));
                let (below, name): (String, _) =
                    (below.collect(), file.file_name().unwrap_or_default().to_string_lossy());
                return Ok(listed
                    .get(name.as_ref())
                    .is_some_and(|paths| paths.iter().any(|path| path.ends_with(&below))));
            }
        }
        Ok(true)
    }
}
