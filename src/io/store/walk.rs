//! Lists the files below a folder and the paths that match a glob, in any store.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use glob::Pattern;

use super::dispatch::{canonical, is_url, look, store_for};
use super::interface::Entry;
use crate::error::{Error, Result};

/// Whether a search should skip this name. Names that start with `.`, `_` or `~$` are logs, markers, unfinished files
/// or lock files. As in Spark, a name such as `_day=1` is a partition folder and is not skipped.
pub(crate) fn is_hidden(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().as_encoded_bytes();
    name.starts_with(b".") || is_lock_file(path) || name.starts_with(b"_") && !name.contains(&b'=')
}

/// Whether this is the lock file that Excel keeps beside an open workbook.
fn is_lock_file(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"~$"))
}

/// Whether a path component contains a glob wildcard.
pub(crate) fn is_wild(part: &OsStr) -> bool {
    part.to_string_lossy().contains(['*', '?', '['])
}

/// Compiles `text`, which is all or part of `glob`. An error names `glob`.
pub(crate) fn pattern(text: &str, glob: &Path) -> Result<Pattern> {
    let invalid = |cause| Error::input(format!("the glob is not valid: {cause}"), "Correct the pattern.").in_file(glob);
    Pattern::new(text).map_err(invalid)
}

/// Whether `path` is a folder. A failed S3 request is an error, because skipping the folder would silently drop its
/// rows.
fn is_folder(path: &Path) -> Result<bool> {
    match look(path) {
        Err(error) if is_url(path) => Err(error),
        found => Ok(path.as_os_str().is_empty() || matches!(found, Ok(Some(Entry::Folder)))),
    }
}

fn folders(paths: Vec<PathBuf>) -> Result<Vec<PathBuf>> {
    paths.into_iter().filter_map(|path| is_folder(&path).map(|is| is.then_some(path)).transpose()).collect()
}

/// The folder above a glob's first wildcard.
pub(crate) fn start_of(glob: &Path) -> &Path {
    glob.ancestors().find(|above| !above.iter().any(is_wild)).unwrap_or(Path::new(""))
}

/// Lists the direct children of a folder, sorted by name.
pub(crate) fn children(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut paths = store_for(folder)?.list(folder).map_err(|cause| Error::io("list", folder, &cause))?;
    paths.sort();
    Ok(paths)
}

/// A recursive search that enters each folder only once, even if several symbolic links lead to it.
#[derive(Clone, Default)]
pub(crate) struct FolderWalk {
    /// The canonical path of each folder that was entered.
    pub(crate) entered: HashSet<PathBuf>,
}

impl FolderWalk {
    /// Returns all files below the folder `path` that are not hidden, or `path` itself if it is not a folder. `check`
    /// is called on each folder, and can stop the search with an error.
    pub(crate) fn files(&mut self, path: &Path, check: fn(&Path) -> Result<()>) -> Result<Vec<PathBuf>> {
        if !is_folder(path)? {
            return Ok(vec![path.to_owned()]);
        }
        store_for(path)?.prefetch_listing(path).map_err(|cause| Error::io("list", path, &cause))?;
        check(path)?;
        let mut files = Vec::new();
        if self.entered.insert(canonical(path)) {
            for child in children(path)?.iter().filter(|child| !is_hidden(child)) {
                files.extend(self.files(child, check)?);
            }
        }
        Ok(files)
    }
}

/// Returns the files and folders that a glob matches. `**` matches any number of nested folders.
pub(crate) fn matches(glob: &Path) -> Result<Vec<PathBuf>> {
    let start = start_of(glob);
    let mut found = vec![start.to_owned()];
    for part in glob.strip_prefix(start).unwrap_or(glob) {
        let mut next = Vec::new();
        for folder in folders(found)? {
            if part == "**" {
                store_for(&folder)?.prefetch_listing(&folder).map_err(|cause| Error::io("list", &folder, &cause))?;
                add_folders(folder, &mut HashSet::new(), &mut next)?;
            } else if is_wild(part) {
                let wanted = pattern(&part.to_string_lossy(), glob)?;
                let fits =
                    |path: &PathBuf| path.file_name().is_some_and(|name| wanted.matches(&name.to_string_lossy()));
                next.extend(children(&folder)?.into_iter().filter(fits));
            } else if look(&folder.join(part))?.is_some() {
                next.push(folder.join(part));
            }
        }
        found = next;
    }
    if glob.as_os_str().as_encoded_bytes().ends_with(b"/") {
        found = folders(found)?;
    }
    if glob.ends_with("**") {
        // A trailing `**` must match at least one folder, so the folders that it starts from are removed.
        let starts = matches(glob.parent().unwrap_or(glob))?;
        found.retain(|path| !starts.contains(path));
    }
    Ok(found)
}

/// Like [`matches`], but skips Excel's lock files, and skips names that start with a dot unless the glob has such a
/// name at or after its first wildcard. Names that start with an underscore are kept,
/// because such files may hold labels.
pub(crate) fn visible_matches(glob: &Path) -> Result<Vec<PathBuf>> {
    let has_dot = |path: &Path| {
        let mut parts = path.strip_prefix(start_of(glob)).unwrap_or(path).iter();
        parts.any(|part| part.as_encoded_bytes().starts_with(b"."))
    };
    Ok(matches(glob)?.into_iter().filter(|path| !is_lock_file(path) && (has_dot(glob) || !has_dot(path))).collect())
}

/// Adds `folder` and all folders below it to `found`.
fn add_folders(folder: PathBuf, entered: &mut HashSet<PathBuf>, found: &mut Vec<PathBuf>) -> Result<()> {
    if !entered.insert(canonical(&folder)) {
        return Ok(());
    }
    let below = children(&folder)?;
    found.push(folder);
    folders(below)?.into_iter().try_for_each(|folder| add_folders(folder, entered, found))
}
