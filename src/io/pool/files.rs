//! Finds the files that the inputs name.

use std::collections::HashSet;
use std::fs;
use std::path::{Component, Path, PathBuf};

use super::is_parquet;
use crate::error::{Error, Result};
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

fn unescape(text: &str) -> String {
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
    folders: HashSet<PathBuf>,
    patterns: Vec<glob::Pattern>,
}

impl Roots {
    pub(super) fn of_file(path: &Path) -> Self {
        Self { files: HashSet::from([real(path)]), ..Self::default() }
    }

    pub(super) fn check_output(&self, out: &Path) -> Result<()> {
        let target = real(out);
        let in_folder = target
            .ancestors()
            .take_while(|path| !hidden(path))
            .any(|path| path.parent().is_some_and(|folder| self.folders.contains(folder)));
        let options = glob::MatchOptions { require_literal_separator: true, ..glob::MatchOptions::new() };
        let problem = if self.files.contains(&target) && !in_folder {
            "--out is one of the inputs"
        } else if in_folder
            || !hidden(&target) && self.patterns.iter().any(|pattern| pattern.matches_path_with(&target, options))
        {
            "--out lies inside the input, where the next run would read it as part of the pool"
        } else {
            return Ok(());
        };
        Err(Error::input(problem, "Write it somewhere else.").in_file(out))
    }
}

/// The path with links followed, as far as it exists.
fn real(path: &Path) -> PathBuf {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    let known = path.ancestors().find_map(|known| Some((known.canonicalize().ok()?, path.strip_prefix(known).ok()?)));
    known.map_or_else(|| path.clone(), |(known, rest)| known.components().chain(rest.components()).collect())
}

pub(crate) fn hidden(path: &Path) -> bool {
    path.file_name()
        .is_some_and(|name| name.as_encoded_bytes().starts_with(b"_") || name.as_encoded_bytes().starts_with(b"."))
}

fn has_extension(path: &Path, among: &[&str]) -> bool {
    path.extension().is_some_and(|extension| among.iter().any(|known| extension.eq_ignore_ascii_case(known)))
}

#[derive(Default)]
struct Search {
    roots: Roots,
    /// Each file as the user would name it, its path below a real folder, and whether it is Parquet.
    found: Vec<(PathBuf, PathBuf, bool)>,
    passed_over: Vec<PathBuf>,
}

/// The files, where they were looked for, and notices.
pub(super) fn find(inputs: &[PathBuf]) -> Result<(Vec<Found>, Roots, Vec<String>)> {
    let mut search = Search::default();
    let bases = inputs.iter().map(|input| search.input(input)).collect::<Result<Vec<_>>>()?;
    let Some(first) = bases.first().filter(|_| !search.found.is_empty()) else {
        let problem = format!(
            "there is no Parquet or CSV file with anything in it in {}",
            few(inputs.iter().map(|input| input.display().to_string()))
        );
        return Err(Error::input(problem, "Give a Parquet or CSV file, a folder of them, or a glob in quotes."));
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
    let passed = &search.passed_over;
    let notice = (!passed.is_empty()).then(|| {
        format!(
            "Passed over {} (empty, or not in the pool's format): {}.",
            count(passed.len(), "file"),
            few(passed.iter().map(|path| path.display().to_string()))
        )
    });
    Ok((found.collect(), search.roots, Vec::from_iter(notice)))
}

impl Search {
    /// Adds one input's files, and returns the real folder that it starts from.
    fn input(&mut self, input: &Path) -> Result<PathBuf> {
        let wild = |part: &Component<'_>| part.as_os_str().to_string_lossy().contains(['*', '?', '[']);
        let mut paths = Vec::new();
        let start: PathBuf = match fs::metadata(input) {
            Ok(about) if about.is_dir() => {
                self.folder(input, &mut paths)?;
                input.to_owned()
            }
            Ok(_) => {
                paths.push(input.to_owned());
                input.parent().unwrap_or(input).to_owned()
            }
            Err(_) if input.components().any(|part| wild(&part)) => {
                let start = input.components().take_while(|part| !wild(part)).collect::<PathBuf>();
                self.glob(input, &start, &mut paths)?;
                start
            }
            Err(_) if input.to_string_lossy().contains("://") => {
                return Err(Error::input(
                    "only local files can be read",
                    "Copy or mount the data, or use the Spark job.",
                )
                .in_file(input));
            }
            Err(cause) => return Err(Error::io("open", input, &cause)),
        };
        let (named, base) = (paths == [input], real(&Path::new(".").join(&start)));
        let mut kinds = Vec::new();
        for path in &paths {
            let about = fs::metadata(path).map_err(|cause| Error::io("open", path, &cause))?;
            let empty = about.is_file() && about.len() == 0;
            let parquet = has_extension(path, &["parquet", "parq", "pq"]) || about.is_file() && is_parquet(path)?;
            kinds.push((!empty && (parquet || named || has_extension(path, &["csv", "tsv"]))).then_some(parquet));
        }
        // A CSV file beside Parquet files in one folder is something else, such as the labels.
        let any_parquet = kinds.contains(&Some(true));
        for (path, kind) in paths.into_iter().zip(kinds) {
            match kind.filter(|&parquet| parquet == any_parquet) {
                Some(parquet) if self.roots.files.insert(real(&path)) => {
                    let below = path
                        .strip_prefix(&start)
                        .or(path.strip_prefix(start.strip_prefix(".").unwrap_or(&start)))
                        .unwrap_or(&path);
                    self.found.push((path.clone(), base.join(below), parquet));
                }
                Some(_) => {}
                None => self.passed_over.push(path),
            }
        }
        Ok(base)
    }

    fn glob(&mut self, input: &Path, start: &Path, paths: &mut Vec<PathBuf>) -> Result<()> {
        let wrong = |cause: glob::PatternError| {
            Error::input(format!("the glob is not valid: {cause}"), "Mend the pattern.").in_file(input)
        };
        let fixed = glob::Pattern::escape(&real(&Path::new(".").join(start)).to_string_lossy());
        let whole = Path::new(&fixed).join(input.strip_prefix(start).unwrap_or(input));
        self.roots.patterns.push(glob::Pattern::new(&whole.to_string_lossy()).map_err(wrong)?);
        let depth = start.components().filter(|part| *part != Component::CurDir).count();
        for path in glob::glob(&input.to_string_lossy()).map_err(wrong)? {
            let path = path.map_err(|cause| Error::io("search", cause.path(), cause.error()))?;
            if path.components().filter(|part| *part != Component::CurDir).skip(depth).any(|part| hidden(part.as_ref()))
            {
                continue;
            }
            if path.is_dir() { self.folder(&path, paths)? } else { paths.push(path) }
        }
        if paths.is_empty() {
            Err(Error::input("no file matches", "Check the pattern.").in_file(input))
        } else {
            Ok(())
        }
    }

    fn folder(&mut self, folder: &Path, paths: &mut Vec<PathBuf>) -> Result<()> {
        if ["_delta_log", ".hoodie", "metadata/version-hint.text"].iter().any(|log| folder.join(log).exists()) {
            let problem = "this is a Delta, Hudi or Iceberg table, whose folder also holds deleted rows";
            return Err(Error::input(problem, "Use the Spark job with --table, or export the table to plain Parquet.")
                .in_file(folder));
        }
        if !self.roots.folders.insert(real(folder)) {
            return Ok(());
        }
        let entries = fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
        let mut entries: Vec<PathBuf> = entries.map_err(|cause| Error::io("list", folder, &cause))?;
        entries.sort();
        for path in entries.into_iter().filter(|path| !hidden(path)) {
            if path.is_dir() { self.folder(&path, paths)? } else { paths.push(path) }
        }
        Ok(())
    }
}
