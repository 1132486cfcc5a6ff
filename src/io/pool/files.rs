//! Finds the files that the inputs name.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::lake::{Lakes, refuse_table};
use crate::error::{Error, Result};
use crate::io::store::walk::{self, Walk, is_hidden, is_wild};
use crate::io::store::{self, Entry, Object, canonical, has_extension};
use crate::words::{count, few};

pub(super) struct Found {
    pub(super) path: PathBuf,
    /// The path below the folder that all inputs share, with `/` between its parts.
    pub(super) relative: String,
    pub(super) parquet: bool,
}

impl Found {
    pub(super) fn named(name: &Path) -> Self {
        Self {
            path: name.to_owned(),
            relative: name.file_name().unwrap_or_default().to_string_lossy().into_owned(),
            parquet: true,
        }
    }

    /// The keys and values of its `key=value` folders, with Hive's escapes and null undone.
    pub(super) fn partitions(&self) -> impl Iterator<Item = (String, Option<String>)> {
        let folders = self.relative.rsplit_once('/').map_or("", |(folders, _)| folders).split('/');
        let pairs = folders.filter_map(|folder| folder.split_once('=')).filter(|(key, _)| !key.is_empty());
        pairs.map(|(key, value)| (unescape(key), (value != "__HIVE_DEFAULT_PARTITION__").then(|| unescape(value))))
    }
}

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

/// Everywhere that the inputs reach, as real paths.
#[derive(Default)]
pub(super) struct Roots {
    files: HashSet<PathBuf>,
    folders: Walk,
    patterns: Vec<glob::Pattern>,
}

impl Roots {
    pub(super) fn of_file(path: &Path) -> Self {
        Self { files: HashSet::from([canonical(path)]), ..Self::default() }
    }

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
struct Search {
    roots: Roots,
    /// Each file as the user would name it, its path below a real folder, and whether it is Parquet.
    found: Vec<(PathBuf, PathBuf, bool)>,
    passed_over: Vec<PathBuf>,
    lakes: Lakes,
    /// Files of a Spark stream that its log does not list.
    uncommitted: Vec<PathBuf>,
}

/// The files, where they were looked for, and notices.
pub(super) fn find(inputs: &[PathBuf]) -> Result<(Vec<Found>, Roots, Vec<String>)> {
    let mut search = Search::default();
    let bases = inputs.iter().map(|input| search.input(input)).collect::<Result<Vec<_>>>()?;
    let listed = |paths: &[PathBuf]| few(paths.iter().map(|path| path.display().to_string()));
    let Some(first) = bases.first().filter(|_| !search.found.is_empty()) else {
        return Err(match search.uncommitted.first() {
            Some(file) => Error::input(
                "the stream's _spark_metadata does not list this file, or any other",
                "Wait for a batch to be committed.",
            )
            .in_file(file),
            None => Error::input(
                format!("there is no Parquet, CSV or JSON Lines file with anything in it in {}", listed(inputs)),
                "Give such a file, a folder of them, or a glob in quotes.",
            ),
        });
    };
    // Rising above `key=value` folders keeps the columns and made ids the same when a second one appears.
    let partition = |folder: &Path| folder.file_name().is_some_and(|name| name.as_encoded_bytes().contains(&b'='));
    let shared = first
        .ancestors()
        .find(|folder| !partition(folder) && bases.iter().all(|base| base.starts_with(folder)))
        .unwrap_or(Path::new(""));
    let found = search.found.into_iter().map(|(path, placed, parquet)| {
        let parts: Vec<_> =
            placed.strip_prefix(shared).unwrap_or(&placed).iter().map(|part| part.to_string_lossy()).collect();
        Found { relative: parts.join("/"), path, parquet }
    });
    let left_out = [
        (&search.passed_over, "empty, or not in the pool's format"),
        (&search.uncommitted, "not committed to the stream's _spark_metadata"),
    ];
    let notice = |(paths, why): (&Vec<PathBuf>, &str)| {
        (!paths.is_empty()).then(|| format!("Passed over {} ({why}): {}.", count(paths.len(), "file"), listed(paths)))
    };
    let notices = left_out.into_iter().filter_map(notice).collect();
    Ok((found.collect(), search.roots, notices))
}

impl Search {
    /// Adds one input's files, and returns the real folder that it starts from.
    fn input(&mut self, input: &Path) -> Result<PathBuf> {
        let is_glob = input.iter().any(is_wild) && !matches!(store::look(input), Ok(Some(_)));
        let (start, paths) = if is_glob { self.glob(input)? } else { self.plain(input)? };
        let (named, base) = (paths == [input], canonical(&start));
        let kinds = paths.iter().map(|path| kind(path, named)).collect::<Result<Vec<_>>>()?;
        // A CSV file beside Parquet files in one folder is something else, such as the labels.
        let best = kinds.iter().flatten().max().copied();
        for (path, kind) in paths.into_iter().zip(kinds) {
            match kind.filter(|_| kind == best).map(|kind| kind == Format::Parquet) {
                Some(parquet) if !self.lakes.is_live(&path, parquet)? => self.uncommitted.push(path),
                Some(parquet) if self.roots.files.insert(canonical(&path)) => {
                    let below = path.strip_prefix(&start).unwrap_or(&path);
                    self.found.push((path.clone(), base.join(below), parquet));
                }
                Some(_) => {}
                None => self.passed_over.push(path),
            }
        }
        Ok(base)
    }

    /// The folder that a file or a folder starts from, and its files.
    fn plain(&mut self, input: &Path) -> Result<(PathBuf, Vec<PathBuf>)> {
        let start = match store::stat(input) {
            Ok(Entry::Folder) => input,
            Ok(_) => input.parent().unwrap_or(input),
            Err(error) => return Err(error),
        };
        Ok((start.to_owned(), self.roots.folders.files(input, refuse_table)?))
    }

    /// The folder that a glob starts from, and its files.
    fn glob(&mut self, input: &Path) -> Result<(PathBuf, Vec<PathBuf>)> {
        let start = walk::start_of(input).to_owned();
        let fixed = glob::Pattern::escape(&canonical(&start).to_string_lossy());
        let whole = Path::new(&fixed).join(input.strip_prefix(&start).unwrap_or(input));
        self.roots.patterns.push(walk::pattern(&whole.to_string_lossy(), input)?);
        let mut paths = Vec::new();
        for path in walk::matches(input)? {
            if !path.strip_prefix(&start).unwrap_or(&path).ancestors().any(is_hidden) {
                paths.extend(self.roots.folders.files(&path, refuse_table)?);
            }
        }
        if paths.is_empty() {
            return Err(Error::input("no file matches", "Check the pattern.").in_file(input));
        }
        Ok((start, paths))
    }
}

/// A folder's pool is its files of the last of these that it has.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Format {
    Json,
    JsonLines,
    Delimited,
    Parquet,
}

/// `None` for a file that is empty or of another kind. One that was `named` is not passed over for its extension.
fn kind(path: &Path, named: bool) -> Result<Option<Format>> {
    let size = match store::stat(path)? {
        Entry::Object { size, .. } => Some(size),
        _ => None,
    };
    let parquet =
        has_extension(path, &["parquet", "parq", "pq"]) || size.is_some() && Object::open(path)?.is_parquet()?;
    Ok(match () {
        () if size == Some(0) => None,
        () if parquet => Some(Format::Parquet),
        () if named || has_extension(path, &["csv", "tsv"]) => Some(Format::Delimited),
        () if has_extension(path, &["jsonl", "ndjson"]) => Some(Format::JsonLines),
        () => has_extension(path, &["json"]).then_some(Format::Json),
    })
}
