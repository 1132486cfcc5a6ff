//! The store for `s3://bucket/key` paths.
//!
//! S3 has no real folders, so a key prefix that ends in `/` is treated as one. An object's version is its ETag. During
//! a search for files, listings and downloads are cached, so that the search does not send a request for every file.

mod bucket;
mod download;
mod fault;
mod location;
mod process;
mod profile;
mod upload;

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use object_store::list::PaginatedListOptions;

use self::download::{Download, Spool, spool};
use self::fault::{Fault, NOT_FOUND};
use self::location::{MAX_MARKER_BYTES, S3Location, path_parts};
use super::interface::{Entry, ReadRanges, Store, Upload, Version};

pub(super) struct S3;

/// The listings and downloads of the current search, keyed by canonical path.
struct SearchCache {
    folders: HashMap<PathBuf, BTreeMap<String, Entry>>,
    downloads: HashMap<PathBuf, Arc<Download>>,
    spool: Spool,
    /// The objects that were passed over because a folder has the same name.
    shadowed: BTreeSet<PathBuf>,
}

thread_local! {
    static CACHE: RefCell<Option<SearchCache>> = const { RefCell::new(None) };
}

/// Turns caching on for this thread. Guards may be nested, and the cache is cleared when the outermost one is dropped.
pub(super) struct CacheGuard {
    is_outermost: bool,
}

impl CacheGuard {
    pub(super) fn start() -> Self {
        let is_outermost = CACHE.with_borrow(Option::is_none);
        if is_outermost {
            let (folders, downloads, shadowed) = Default::default();
            CACHE.set(Some(SearchCache { folders, downloads, spool: spool(), shadowed }));
        }
        Self { is_outermost }
    }
}

impl Drop for CacheGuard {
    fn drop(&mut self) {
        if self.is_outermost {
            CACHE.set(None);
        }
    }
}

/// Runs `action` on this thread's cache. Returns `None` if caching is off.
fn with_cache<T>(action: impl FnOnce(&mut SearchCache) -> Option<T>) -> Option<T> {
    CACHE.with_borrow_mut(|cache| cache.as_mut().and_then(action))
}

/// Returns the objects that this search has passed over since the last call, because a folder has the same name.
pub(super) fn take_shadowed() -> Vec<PathBuf> {
    with_cache(|cache| Some(Vec::from_iter(std::mem::take(&mut cache.shadowed)))).unwrap_or_default()
}

/// Whether an entry is an object that is too large to be a folder's marker.
fn holds_data(entry: &Entry) -> bool {
    matches!(entry, Entry::Object { size, .. } if *size > MAX_MARKER_BYTES)
}

impl S3 {
    /// Looks a path up in the cached listing of its parent. Returns `None` if the parent has not been listed, and
    /// `Some(None)` if the listing does not contain the path.
    fn cached_entry(&self, path: &Path) -> Option<Option<Entry>> {
        let path = self.canonical(path);
        with_cache(|cache| Some(cache.folders.get(path.parent()?)?.get(path.file_name()?.to_str()?).cloned()))
    }

    /// Returns the names in a folder, from the cache if possible. Without a `delimiter`, S3 lists everything below the
    /// folder, so the listings of all its subfolders are cached too.
    fn list_and_cache(&self, folder: &Path, delimiter: Option<&'static str>) -> io::Result<Vec<String>> {
        let folder = self.canonical(folder);
        if let Some(names) = with_cache(|cache| Some(cache.folders.get(&folder)?.keys().cloned().collect())) {
            return Ok(names);
        }
        let mut folders = HashMap::from([(folder.clone(), BTreeMap::new())]);
        let options = PaginatedListOptions { delimiter: delimiter.map(Into::into), ..PaginatedListOptions::default() };
        for (below, entry) in S3Location::of(&folder)?.list(options)?.into_iter().filter(|(below, _)| !below.is_empty())
        {
            let (mut above, mut steps) = (folder.clone(), below.split('/').peekable());
            while let Some(name) = steps.next() {
                let child = if steps.peek().is_some() { Entry::Folder } else { entry.clone() };
                let known = folders.entry(above.clone()).or_default().entry(name.to_owned()).or_insert(child.clone());
                above.push(name);
                // Some tools mark a folder with an empty or tiny object of the same name. The folder takes precedence.
                if *known != child && [&*known, &child].contains(&&Entry::Folder) {
                    if [&*known, &child].into_iter().any(holds_data) {
                        with_cache(|cache| Some(cache.shadowed.insert(above.clone())));
                    }
                    *known = Entry::Folder;
                }
            }
        }
        let names = folders[&folder].keys().cloned().collect();
        CACHE.with_borrow_mut(|cache| cache.as_mut().map(|cache| cache.folders.extend(folders)));
        Ok(names)
    }
}

impl Store for S3 {
    fn stat(&self, path: &Path) -> io::Result<Entry> {
        let not_found = || Fault::Refused(NOT_FOUND, String::new()).explain("", "");
        self.cached_entry(path).map_or_else(|| self.stat_uncached(path), |known| known.ok_or_else(not_found))
    }

    /// A path is absent only if it exists neither as an object nor as a prefix.
    fn stat_uncached(&self, path: &Path) -> io::Result<Entry> {
        let location = S3Location::of(path)?;
        let names_a_folder = location.path.as_ref().is_empty() || path.as_os_str().as_encoded_bytes().ends_with(b"/");
        match if names_a_folder { Err(Fault::Refused(NOT_FOUND, String::new())) } else { location.head() } {
            Ok(found) if holds_data(&found) => Ok(found),
            // A small file can be read without the permission to list.
            Ok(found @ Entry::Object { size: 1.., .. }) => {
                Ok(if location.is_folder().unwrap_or(false) { Entry::Folder } else { found })
            }
            Err(fault) if fault.max_attempts() > 1 => Err(location.explain(&fault)),
            // The reply to a HEAD request has no body, so if access is refused, the listing gives the better error.
            _ if location.is_folder()? => Ok(Entry::Folder),
            other => other.map_err(|fault| location.explain(&fault)),
        }
    }

    fn is_folder(&self, path: &Path) -> io::Result<bool> {
        match self.cached_entry(path) {
            Some(known) => Ok(known == Some(Entry::Folder)),
            None => Ok(!path_parts(path).is_empty() && S3Location::of(path)?.is_folder()?),
        }
    }

    fn prefetch_listing(&self, folder: &Path) -> io::Result<()> {
        if CACHE.with_borrow(Option::is_some) { self.list_and_cache(folder, None).map(drop) } else { Ok(()) }
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<PathBuf>> {
        Ok(self.list_and_cache(folder, Some("/"))?.iter().map(|name| folder.join(name)).collect())
    }

    fn pin(&self, path: &Path, size: u64, version: &Version) -> io::Result<Option<Arc<dyn ReadRanges>>> {
        let (location, path) = (S3Location::of(path)?, self.canonical(path));
        let start = |spool| Arc::new(Download::new(location.clone(), size, version.clone(), spool));
        let shared = with_cache(|cache| {
            let known = cache.downloads.get(&path).filter(|known| known.version == *version).cloned();
            let download = known.unwrap_or_else(|| start(cache.spool.clone()));
            cache.downloads.insert(path, download.clone());
            Some(download)
        });
        Ok(Some(shared.unwrap_or_else(|| start(spool()))))
    }

    fn open(&self, path: &Path) -> io::Result<Arc<dyn ReadRanges>> {
        let Entry::Object { size, version } = self.stat(path)? else { return Err(io::ErrorKind::IsADirectory.into()) };
        Ok(Arc::new(Download::new(S3Location::of(path)?, size, version, spool())))
    }

    fn create(&self, path: &Path) -> io::Result<Box<dyn Upload>> {
        Ok(Box::new(upload::S3Upload::new(S3Location::of(path)?)))
    }

    fn guards_writes(&self, path: &Path, bytes: &Bytes) -> bool {
        S3Location::of(path).is_ok_and(|location| upload::enforces_conditions(&location, bytes))
    }

    fn canonical(&self, path: &Path) -> PathBuf {
        format!("s3://{}", path_parts(path).join("/")).into()
    }
}
