//! Finds the files below a folder and those that a glob matches, for pools and labels alike.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use glob::Pattern;

use super::{Entry, canonical, look};
use crate::error::{Error, Result};

/// Whether the name starts as those of logs, markers, unfinished files and Excel's lock files do. As in Spark,
/// `_day=1` is a partition.
pub(crate) fn is_hidden(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().as_encoded_bytes();
    name.starts_with(b".") || is_lock_file(path) || name.starts_with(b"_") && !name.contains(&b'=')
}

/// Excel keeps such a file beside a workbook that is open.
fn is_lock_file(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"~$"))
}

pub(crate) fn is_wild(part: &OsStr) -> bool {
    part.to_string_lossy().contains(['*', '?', '['])
}

pub(crate) fn pattern(text: &str, whole: &Path) -> Result<Pattern> {
    let invalid = |cause| Error::input(format!("the glob is not valid: {cause}"), "Mend the pattern.").in_file(whole);
    Pattern::new(text).map_err(invalid)
}

/// A bucket that cannot tell gives an error, since to pass a folder over would drop its rows.
fn is_folder(path: &Path) -> Result<bool> {
    match look(path) {
        Err(error) if super::is_url(path) => Err(error),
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

/// What lies directly in a folder, in the order of the names.
pub(crate) fn children(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut paths = super::of(folder).list(folder).map_err(|cause| Error::io("list", folder, &cause))?;
    paths.sort();
    Ok(paths)
}

/// A search through folders, which enters each only once, whatever links lead to it.
#[derive(Default)]
pub(crate) struct Walk {
    /// The canonical path of each folder that was entered.
    pub(crate) entered: HashSet<PathBuf>,
}

impl Walk {
    /// `path` itself if it is no folder, or else all the files below it that are not hidden. `check` may
    /// refuse a folder.
    pub(crate) fn files(&mut self, path: &Path, check: fn(&Path) -> Result<()>) -> Result<Vec<PathBuf>> {
        if !is_folder(path)? {
            return Ok(vec![path.to_owned()]);
        }
        super::of(path).expect_walk(path).map_err(|cause| Error::io("list", path, &cause))?;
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

/// The files and folders that a glob matches. `**` stands for any number of folders.
pub(crate) fn matches(glob: &Path) -> Result<Vec<PathBuf>> {
    let start = start_of(glob);
    let mut found = vec![start.to_owned()];
    for part in glob.strip_prefix(start).unwrap_or(glob) {
        let mut next = Vec::new();
        for folder in folders(found)? {
            if part == "**" {
                super::of(&folder).expect_walk(&folder).map_err(|cause| Error::io("list", &folder, &cause))?;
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
        // At the end, it stands for at least one folder.
        let starts = matches(glob.parent().unwrap_or(glob))?;
        found.retain(|path| !starts.contains(path));
    }
    Ok(found)
}

/// [`matches`], without lock files, and without names that start with a dot unless the glob spells one. A name that
/// starts with an underscore may hold labels, and stays.
pub(crate) fn visible_matches(glob: &Path) -> Result<Vec<PathBuf>> {
    let has_dot = |path: &Path| {
        let mut parts = path.strip_prefix(start_of(glob)).unwrap_or(path).iter();
        parts.any(|part| part.as_encoded_bytes().starts_with(b"."))
    };
    Ok(matches(glob)?.into_iter().filter(|path| !is_lock_file(path) && (has_dot(glob) || !has_dot(path))).collect())
}

fn add_folders(folder: PathBuf, entered: &mut HashSet<PathBuf>, found: &mut Vec<PathBuf>) -> Result<()> {
    if !entered.insert(canonical(&folder)) {
        return Ok(());
    }
    let below = children(&folder)?;
    found.push(folder);
    folders(below)?.into_iter().try_for_each(|folder| add_folders(folder, entered, found))
}
