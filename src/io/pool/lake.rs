//! Recognises data lake folders in which not every Parquet file holds current rows of the table. Each kind is
//! recognised by its log, in any folder above the file.
//!
//! - Delta, Iceberg and Hudi tables keep deleted rows next to live ones, so they are refused.
//! - A Spark stream leaves the files of failed batches behind, so only the files that its log lists are read.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::error::{Error, ErrorKind, Result};
use crate::io::store::{Object, canonical, has_folder, walk};

const STREAM_LOG: &str = "_spark_metadata";

/// Caches what is known about each folder, so that its logs are looked for only once.
#[derive(Default)]
pub(super) struct Lakes {
    /// The folders that are known not to be Delta, Iceberg or Hudi tables.
    checked: HashSet<PathBuf>,
    /// For each folder, the committed paths grouped by file name, or `None` if it is not a stream's output.
    streams: HashMap<PathBuf, Option<HashMap<String, HashSet<String>>>>,
}

/// Whether the folder is an Iceberg table. Its `metadata` folder has numbered files such as `v3.metadata.json` or
/// `00003-UUID.metadata.json`. Only some catalogs also write `version-hint.text`.
fn is_iceberg(folder: &Path) -> Result<bool> {
    let is_version = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let numbered = name.trim_start_matches('v').starts_with(|c: char| c.is_ascii_digit());
        name == "version-hint.text" || numbered && name.trim_end_matches(".gz").ends_with(".metadata.json")
    };
    let files = has_folder(&folder.join("metadata"))?.then(|| walk::children(&folder.join("metadata")));
    match files.transpose() {
        Err(denied) if denied.kind() == ErrorKind::Input => Ok(false),
        files => Ok(files?.iter().flatten().any(is_version)),
    }
}

/// Fails if the folder is a Delta, Hudi or Iceberg table.
pub(super) fn refuse_table(folder: &Path) -> Result<()> {
    let format = match () {
        () if has_folder(&folder.join("_delta_log"))? => "a Delta",
        () if has_folder(&folder.join(".hoodie"))? => "a Hudi",
        () if is_iceberg(folder)? => "an Iceberg",
        () => return Ok(()),
    };
    let problem = format!("this is {format} table, whose files also hold deleted rows");
    Err(Error::input(problem, "Use the Spark job with --table, or export the table to plain Parquet.").in_file(folder))
}

/// The paths that a Spark stream has committed, grouped by file name. Each batch has a log file, which holds a version
/// line followed by one JSON object per line.
fn committed(folder: &Path) -> Result<HashMap<String, HashSet<String>>> {
    let (mut added, mut deleted) = (HashSet::new(), HashSet::new());
    let is_batch = |path: &PathBuf| path.file_stem().is_some_and(|stem| stem.to_string_lossy().parse::<u64>().is_ok());
    for log in walk::children(&folder.join(STREAM_LOG))?.into_iter().filter(is_batch) {
        for (line, entry) in (1..).zip(String::from_utf8_lossy(&Object::open(&log)?.bytes()?).lines()).skip(1) {
            let entry: Value = serde_json::from_str(entry).unwrap_or_default();
            let Some(path) = entry["path"].as_str().map(unescape) else {
                let remedy = "Use the Spark job, or export the rows to plain Parquet.";
                return Err(Error::input("the stream's log cannot be read", remedy).in_file(&log).at_line(line));
            };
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
    /// Returns false for a file that a Spark stream has not committed, and fails for a Parquet file inside a Delta,
    /// Hudi or Iceberg table.
    pub(super) fn is_live(&mut self, file: &Path, is_parquet: bool) -> Result<bool> {
        let file = canonical(file);
        // The last ancestor of an S3 path is the bare scheme `s3:`, which is not a folder.
        let is_folder = |path: &&Path| path.is_absolute() || path.iter().nth(1).is_some();
        for folder in file.ancestors().skip(1).take_while(is_folder) {
            if is_parquet && self.checked.insert(folder.to_owned()) {
                refuse_table(folder)?;
            }
            if !self.streams.contains_key(folder) {
                let listed = has_folder(&folder.join(STREAM_LOG))?.then(|| committed(folder)).transpose()?;
                self.streams.insert(folder.to_owned(), listed);
            }
            if let Some(listed) = &self.streams[folder] {
                // The log holds absolute paths, but the folder may have been moved since, so only the path below it is
                // compared.
                let steps = file.strip_prefix(folder).unwrap_or(&file).iter();
                let below: String = steps.map(|step| format!("/{}", step.to_string_lossy())).collect();
                let paths = listed.get(file.file_name().unwrap_or_default().to_string_lossy().as_ref());
                return Ok(paths.into_iter().flatten().any(|path| path.ends_with(&below)));
            }
        }
        Ok(true)
    }
}

/// Decodes percent escapes such as `%20`, which Spark and Hive use in paths.
pub(super) fn unescape(text: &str) -> String {
    let mut pieces = text.split('%');
    let mut bytes = pieces.next().unwrap_or_default().as_bytes().to_vec();
    for piece in pieces {
        match piece.get(..2).and_then(|hex| u8::from_str_radix(hex, 16).ok()) {
            Some(byte) => bytes.extend([byte].iter().chain(&piece.as_bytes()[2..])),
            None => bytes.extend(b"%".iter().chain(piece.as_bytes())),
        }
    }
    String::from_utf8_lossy(&bytes).into_owned()
}
