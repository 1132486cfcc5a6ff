//! Finds the files of a pool (the set of input records) from the paths, folders and globs that the user gave.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::lake::{Lakes, refuse_table, unescape};
use crate::error::{Error, ErrorKind, Result};
use crate::io::store::walk::{self, FolderWalk, is_hidden, is_wild};
use crate::io::store::{self, Entry, Object, canonical, has_extension};
use crate::io::text::unpack;
use crate::notice::{self, Notice};

/// The extensions of logs and notes that often lie beside a table's Parquet files.
const SIDE_FILES: [&str; 12] = ["log", "txt", "out", "err", "md", "json", "jsonl", "csv", "yaml", "yml", "html", "crc"];

/// One file of a pool.
pub(super) struct InputFile {
    pub(super) path: PathBuf,
    /// The path relative to the folder that contains all inputs, with `/` as the separator. It determines the order of
    /// the files, their partition columns, and the ids that are generated from path and row number if the pool has no
    /// id column.
    pub(super) relative: String,
    pub(super) parquet: bool,
}

impl InputFile {
    /// A stand-in for data that does not come from a file.
    pub(super) fn named(name: &Path) -> Self {
        let relative = name.file_name().unwrap_or_default().to_string_lossy().into_owned();
        Self { path: name.to_owned(), relative, parquet: true }
    }

    /// The keys and values of the Hive-style `key=value` folders in the path, unescaped. Hive's marker for null gives
    /// `None`.
    pub(super) fn partitions(&self) -> impl Iterator<Item = (String, Option<String>)> {
        let folders = self.relative.rsplit_once('/').map_or("", |(folders, _)| folders).split('/');
        let pairs = folders.filter_map(|folder| folder.split_once('=')).filter(|(key, _)| !key.is_empty());
        pairs.map(|(key, value)| (unescape(key), (value != "__HIVE_DEFAULT_PARTITION__").then(|| unescape(value))))
    }
}

/// The files, folders and globs that the inputs cover, as canonical paths.
#[derive(Clone, Default)]
pub(super) struct InputPaths {
    files: HashSet<PathBuf>,
    folders: FolderWalk,
    patterns: Vec<glob::Pattern>,
}

impl InputPaths {
    pub(super) fn of_file(path: &Path) -> Self {
        Self { files: HashSet::from([canonical(path)]), ..Self::default() }
    }

    /// Fails if `out` is an input file, or if the same inputs would include it in a later run.
    pub(super) fn check_output(&self, out: &Path) -> Result<()> {
        let target = canonical(out);
        let in_folder = target
            .ancestors()
            .take_while(|path| !is_hidden(path))
            .any(|path| path.parent().is_some_and(|folder| self.folders.entered.contains(folder)));
        let options = glob::MatchOptions { require_literal_separator: true, ..glob::MatchOptions::new() };
        let problem = if self.files.contains(&target) && !in_folder {
            "[[out]] is one of the inputs"
        } else if in_folder
            || !is_hidden(&target) && self.patterns.iter().any(|pattern| pattern.matches_path_with(&target, options))
        {
            "[[out]] lies inside the input, where the next run would read it as part of the pool"
        } else {
            return Ok(());
        };
        Err(Error::input(problem, "Write it somewhere else.").in_file(out))
    }
}

#[derive(Default)]
struct FileSearch {
    paths: InputPaths,
    /// For each file: its path as the user would write it, its path under the canonical form of its input folder, and
    /// whether it is Parquet.
    found: Vec<(PathBuf, PathBuf, bool)>,
    skipped: Vec<PathBuf>,
    lakes: Lakes,
    /// Files of a Spark stream that its log does not list.
    uncommitted: Vec<PathBuf>,
}

/// Returns the pool's files, the paths that were searched, and notices about skipped files.
pub(super) fn find_files(inputs: &[PathBuf]) -> Result<(Vec<InputFile>, InputPaths, Vec<Notice>)> {
    let mut search = FileSearch::default();
    let bases = inputs.iter().map(|input| search.input(input)).collect::<Result<Vec<_>>>()?;
    let Some(first) = bases.first().filter(|_| !search.found.is_empty()) else {
        if let Some(file) = search.uncommitted.first() {
            let problem = "the stream's _spark_metadata does not list this file, or any other";
            return Err(Error::input(problem, "Wait for a batch to be committed.").in_file(file));
        }
        let problem =
            format!("there is no non-empty Parquet, CSV, JSON Lines or Excel file in {}", notice::pool::paths(inputs));
        return Err(Error::input(problem, "Give such a file, a folder of them, or a glob in quotes."));
    };
    // The shared folder is never a `key=value` folder. Otherwise the partition columns and the generated ids would
    // change as soon as a second partition appears.
    let partition = |folder: &Path| folder.file_name().is_some_and(|name| name.as_encoded_bytes().contains(&b'='));
    let shared = first
        .ancestors()
        .find(|folder| !partition(folder) && bases.iter().all(|base| base.starts_with(folder)))
        .unwrap_or(Path::new(""));
    let found = search.found.into_iter().map(|(path, canonical_path, parquet)| {
        let parts: Vec<_> = canonical_path
            .strip_prefix(shared)
            .unwrap_or(&canonical_path)
            .iter()
            .map(|part| part.to_string_lossy())
            .collect();
        InputFile { relative: parts.join("/"), path, parquet }
    });
    let skipped = (!search.skipped.is_empty()).then(|| notice::pool::unrelated_files_skipped(&search.skipped));
    let uncommitted =
        (!search.uncommitted.is_empty()).then(|| notice::pool::uncommitted_files_skipped(&search.uncommitted));
    let both = Some(store::names_of_both(inputs)?).filter(|both| !both.is_empty());
    let notices = [skipped, uncommitted, both.map(|both| notice::pool::object_and_folder(&both))];
    Ok((found.collect(), search.paths, notices.into_iter().flatten().collect()))
}

impl FileSearch {
    /// Adds the files of one input, and returns the canonical path of the folder in which the search started.
    fn input(&mut self, input: &Path) -> Result<PathBuf> {
        let is_glob = input.iter().any(is_wild) && !matches!(store::look(input), Ok(Some(_)));
        let (start, paths) = if is_glob { self.glob(input)? } else { self.plain(input)? };
        let (named, base) = (paths == [input], canonical(&start));
        let kinds = paths.iter().map(|path| detect_format(path, named)).collect::<Result<Vec<_>>>()?;
        // Only files of the preferred format are read. A CSV file among Parquet files is usually something else, such
        // as labels. Compressed files and workbooks decide the format only if there is nothing else.
        let rank = |(path, kind): (&PathBuf, &Option<PoolFileFormat>)| {
            kind.map(|kind| (kind > PoolFileFormat::Workbook && unpacked_name(path).is_none(), kind))
        };
        let best = paths.iter().zip(&kinds).filter_map(rank).max().map(|best| best.1);
        let all = HashSet::<PathBuf>::from_iter(paths.clone());
        for (path, kind) in paths.into_iter().zip(kinds) {
            let is_copy = unpacked_name(&path).is_some_and(|original| all.contains(&original));
            match kind.filter(|_| kind == best && !is_copy).map(|kind| kind == PoolFileFormat::Parquet) {
                Some(parquet) if !self.lakes.is_live(&path, parquet)? => self.uncommitted.push(path),
                Some(parquet) if self.paths.files.insert(canonical(&path)) => {
                    let below = path.strip_prefix(&start).unwrap_or(&path);
                    self.found.push((path.clone(), base.join(below), parquet));
                }
                Some(_) => {}
                None => self.skipped.push(path),
            }
        }
        Ok(base)
    }

    /// Expands a file or folder. Returns the folder in which the search started, and the files.
    fn plain(&mut self, input: &Path) -> Result<(PathBuf, Vec<PathBuf>)> {
        let start = if store::stat(input)? == Entry::Folder { input } else { input.parent().unwrap_or(input) };
        Ok((start.to_owned(), self.paths.folders.files(input, refuse_table)?))
    }

    /// Expands a glob. Returns the folder above its first wildcard, and the files.
    fn glob(&mut self, input: &Path) -> Result<(PathBuf, Vec<PathBuf>)> {
        let start = walk::start_of(input).to_owned();
        let fixed = glob::Pattern::escape(&canonical(&start).to_string_lossy());
        let whole = Path::new(&fixed).join(input.strip_prefix(&start).unwrap_or(input));
        self.paths.patterns.push(walk::pattern(&whole.to_string_lossy(), input)?);
        let mut paths = Vec::new();
        for path in walk::matches(input)? {
            if !path.strip_prefix(&start).unwrap_or(&path).ancestors().any(is_hidden) {
                paths.extend(self.paths.folders.files(&path, refuse_table)?);
            }
        }
        if paths.is_empty() {
            return Err(Error::input("no file matches", "Check the pattern.").in_file(input));
        }
        Ok((start, paths))
    }
}

/// File formats in increasing order of preference. If an input has several, only the most preferred one is read.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum PoolFileFormat {
    Workbook,
    Json,
    JsonLines,
    Delimited,
    Parquet,
}

/// The name that a compressed file would have if it were unpacked.
fn unpacked_name(path: &Path) -> Option<PathBuf> {
    has_extension(path, &unpack::EXTENSIONS).then(|| path.with_extension(""))
}

/// Returns `None` for a file that is empty or has an unknown format. A file that the user `named` directly is read as
/// text whatever its extension, unless it is Parquet.
fn detect_format(path: &Path, named: bool) -> Result<Option<PoolFileFormat>> {
    let size = match store::stat(path)? {
        Entry::Object { size, .. } => Some(size),
        _ => None,
    };
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let starts_as_parquet = || match Object::open(path)?.is_parquet() {
        // A log that is archived or forbidden must not stop the run. Any other file that cannot be read may hold rows.
        Err(error)
            if error.kind() == ErrorKind::Input && name.split('.').skip(1).any(|it| SIDE_FILES.contains(&it)) =>
        {
            Ok(false)
        }
        found => found,
    };
    let parquet = has_extension(path, &["parquet", "parq", "pq"]) || size.is_some() && starts_as_parquet()?;
    let path = &unpacked_name(path).unwrap_or(path.to_owned());
    Ok(match () {
        () if size == Some(0) => None,
        () if parquet => Some(PoolFileFormat::Parquet),
        () if named || has_extension(path, &["csv", "tsv"]) => Some(PoolFileFormat::Delimited),
        () if has_extension(path, &["jsonl", "ndjson"]) => Some(PoolFileFormat::JsonLines),
        // Excel keeps a lock file, whose name starts with "~$", beside an open workbook.
        () if has_extension(path, &["xlsx"]) && !name.starts_with("~$") => Some(PoolFileFormat::Workbook),
        () => has_extension(path, &["json"]).then_some(PoolFileFormat::Json),
    })
}
