//! `s3://bucket/key`. A prefix is a folder, and an object's version is its ETag.

mod bucket;
mod download;
mod fault;
mod upload;

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap};
use std::io;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use object_store::list::{PaginatedListOptions, PaginatedListStore};
use object_store::{ObjectMeta, ObjectStoreExt};

use self::bucket::{Bucket, retrying};
use self::download::{Download, Spool, spool};
use self::fault::{Fault, NOT_FOUND};
use super::{Entry, Ranges, Store, Upload, Version};
use crate::error::Error;

pub(super) struct S3;

/// A place in a bucket.
#[derive(Clone)]
struct Key {
    bucket: Arc<Bucket>,
    path: object_store::path::Path,
}

/// What a search has learnt so far, under canonical paths.
struct Learnt {
    folders: HashMap<PathBuf, BTreeMap<String, Entry>>,
    downloads: HashMap<PathBuf, Arc<Download>>,
    spool: Spool,
}

thread_local! {
    static LEARNT: RefCell<Option<Learnt>> = const { RefCell::new(None) };
}

/// This thread remembers for as long as the outermost of these lives.
pub(super) struct Remembering {
    is_outermost: bool,
}

impl Remembering {
    pub(super) fn start() -> Self {
        let is_outermost = LEARNT.with_borrow(Option::is_none);
        if is_outermost {
            LEARNT.set(Some(Learnt { folders: HashMap::new(), downloads: HashMap::new(), spool: spool() }));
        }
        Self { is_outermost }
    }
}

impl Drop for Remembering {
    fn drop(&mut self) {
        if self.is_outermost {
            LEARNT.set(None);
        }
    }
}

fn learnt<T>(recall: impl FnOnce(&mut Learnt) -> Option<T>) -> Option<T> {
    LEARNT.with_borrow_mut(|learnt| learnt.as_mut().and_then(recall))
}

/// The bucket, and then the parts of the key.
fn parts(path: &Path) -> Vec<&str> {
    let mut parts = Vec::new();
    for part in path.components().skip(1) {
        match part {
            Component::ParentDir => drop(parts.pop()),
            part => parts.extend(part.as_os_str().to_str()),
        }
    }
    parts
}

fn version(about: &ObjectMeta) -> Version {
    Version(format!("\"{}\"", about.e_tag.as_deref().unwrap_or_default().trim_matches('"')))
}

fn entry(about: &ObjectMeta) -> Entry {
    Entry::Object { size: about.size, version: version(about) }
}

fn absent() -> io::Error {
    Fault::Refused(NOT_FOUND, String::new()).explain("", "")
}

impl Key {
    fn of(path: &Path) -> io::Result<Self> {
        let wrong = |problem: &str, kind| Error::input(problem, "Write it as s3://bucket/key.").into_io(kind);
        let parts = parts(path);
        let (bucket, key) =
            parts.split_first().ok_or_else(|| wrong("no bucket is named", io::ErrorKind::InvalidInput))?;
        let path = object_store::path::Path::parse(key.join("/"))
            .map_err(|_| wrong("the key holds a control character", io::ErrorKind::InvalidInput))?;
        Ok(Self { bucket: Bucket::named(bucket)?, path })
    }

    fn explain(&self, fault: &Fault) -> io::Error {
        fault.explain(&self.bucket.name, "s3:GetObject, and s3:ListBucket on the bucket")
    }

    fn head(&self) -> Result<Entry, Fault> {
        let path = self.path.clone();
        self.bucket
            .wait(|bucket| async move { retrying(|| bucket.client.head(&path)).await })
            .map(|about| entry(&about))
    }

    /// What lies under this prefix, by its path from there, through as many pages as `options` leave.
    fn list(&self, options: PaginatedListOptions) -> io::Result<Vec<(String, Entry)>> {
        let prefix = if self.path.as_ref().is_empty() { String::new() } else { format!("{}/", self.path) };
        let listing = self.bucket.wait(|bucket| async move {
            let (mut options, mut found) = (options, Vec::new());
            // A folder's own marker has the prefix for its key, and so an empty path from it.
            let below =
                |path: &object_store::path::Path| path.as_ref().strip_prefix(&prefix).unwrap_or_default().to_owned();
            loop {
                let page = retrying(|| {
                    bucket.client.list_paginated(Some(&*prefix).filter(|own| !own.is_empty()), options.clone())
                })
                .await?;
                found.extend(page.result.objects.iter().map(|about| (below(&about.location), entry(about))));
                found.extend(page.result.common_prefixes.iter().map(|folder| (below(folder), Entry::Folder)));
                options.page_token = page.page_token;
                if options.page_token.is_none() || options.max_keys.is_some() && !found.is_empty() {
                    return Ok(found);
                }
            }
        });
        listing.map_err(|fault| fault.explain(&self.bucket.name, "s3:ListBucket on the bucket"))
    }

    fn is_folder(&self) -> io::Result<bool> {
        let first = self.list(PaginatedListOptions { max_keys: Some(1), ..PaginatedListOptions::default() })?;
        Ok(!first.is_empty() || self.path.as_ref().is_empty())
    }
}

impl S3 {
    /// What a listing has said is at a path, if there has been one.
    fn recall(&self, path: &Path) -> Option<Option<Entry>> {
        let path = self.canonical(path);
        learnt(|learnt| Some(learnt.folders.get(path.parent()?)?.get(path.file_name()?.to_str()?).cloned()))
    }

    /// Lists a folder, or with no `delimiter` all the folders below it too, unless that has been done.
    fn learn(&self, folder: &Path, delimiter: Option<&'static str>) -> io::Result<Vec<String>> {
        let folder = self.canonical(folder);
        if let Some(names) = learnt(|learnt| Some(learnt.folders.get(&folder)?.keys().cloned().collect())) {
            return Ok(names);
        }
        let mut folders = HashMap::from([(folder.clone(), BTreeMap::new())]);
        let options = PaginatedListOptions { delimiter: delimiter.map(Into::into), ..PaginatedListOptions::default() };
        for (key, entry) in Key::of(&folder)?.list(options)?.into_iter().filter(|(key, _)| !key.is_empty()) {
            let (mut above, mut steps) = (folder.clone(), key.split('/').peekable());
            while let Some(name) = steps.next() {
                let own = if steps.peek().is_some() { Entry::Folder } else { entry.clone() };
                let known = folders.entry(above.clone()).or_default().entry(name.to_owned()).or_insert(own.clone());
                // An empty object of a folder's name only marks that folder.
                if own == Entry::Folder {
                    *known = own;
                }
                above.push(name);
            }
        }
        let names = folders[&folder].keys().cloned().collect();
        learnt(|learnt| {
            learnt.folders.extend(folders);
            Some(())
        });
        Ok(names)
    }
}

impl Store for S3 {
    fn stat(&self, path: &Path) -> io::Result<Entry> {
        self.recall(path).map_or_else(|| self.stat_afresh(path), |known| known.ok_or_else(absent))
    }

    /// Only a "not found" from both the object and the prefix means that nothing is there.
    fn stat_afresh(&self, path: &Path) -> io::Result<Entry> {
        let key = Key::of(path)?;
        let names_a_folder = key.path.as_ref().is_empty() || path.as_os_str().as_encoded_bytes().ends_with(b"/");
        match if names_a_folder { Err(Fault::Refused(NOT_FOUND, String::new())) } else { key.head() } {
            Ok(found @ Entry::Object { size: 1.., .. }) => Ok(found),
            Err(fault) if fault.tries() > 1 => Err(key.explain(&fault)),
            // A refused HEAD has no body, so the listing also tells better why.
            _ if key.is_folder()? => Ok(Entry::Folder),
            other => other.map_err(|fault| key.explain(&fault)),
        }
    }

    fn is_folder(&self, path: &Path) -> io::Result<bool> {
        match self.recall(path) {
            Some(known) => Ok(known == Some(Entry::Folder)),
            None => Ok(!parts(path).is_empty() && Key::of(path)?.is_folder()?),
        }
    }

    fn expect_walk(&self, folder: &Path) -> io::Result<()> {
        if learnt(|_| Some(())).is_some() { self.learn(folder, None).map(drop) } else { Ok(()) }
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<PathBuf>> {
        Ok(self.learn(folder, Some("/"))?.iter().map(|name| folder.join(name)).collect())
    }

    fn pin(&self, path: &Path, size: u64, version: &Version) -> io::Result<Option<Arc<dyn Ranges>>> {
        let (key, path) = (Key::of(path)?, self.canonical(path));
        let start = |spool| Arc::new(Download::new(key.clone(), size, version.clone(), spool));
        let shared = learnt(|learnt| {
            let known = learnt.downloads.get(&path).filter(|known| known.version == *version).cloned();
            Some(
                learnt
                    .downloads
                    .entry(path)
                    .insert_entry(known.unwrap_or_else(|| start(learnt.spool.clone())))
                    .get()
                    .clone(),
            )
        });
        Ok(Some(shared.unwrap_or_else(|| start(spool()))))
    }

    fn open(&self, path: &Path) -> io::Result<Arc<dyn Ranges>> {
        let Entry::Object { size, version } = self.stat(path)? else { return Err(io::ErrorKind::IsADirectory.into()) };
        Ok(Arc::new(Download::new(Key::of(path)?, size, version, spool())))
    }

    fn create(&self, path: &Path) -> io::Result<Box<dyn Upload>> {
        Ok(Box::new(upload::Put::new(Key::of(path)?)))
    }

    fn guards_writes(&self, path: &Path, bytes: &Bytes) -> bool {
        Key::of(path).is_ok_and(|key| key.heeds_conditions(bytes))
    }

    fn canonical(&self, path: &Path) -> PathBuf {
        format!("s3://{}", parts(path).join("/")).into()
    }
}
