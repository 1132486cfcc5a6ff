//! Parses an `s3://` path into a bucket and a key, and asks S3 what is stored there.

use std::io;
use std::path::{Component, Path};
use std::sync::Arc;

use object_store::list::{PaginatedListOptions, PaginatedListStore};
use object_store::{ObjectMeta, ObjectStoreExt};

use super::bucket::{Bucket, retrying};
use super::fault::{Fault, NOT_FOUND};
use crate::error::Error;
use crate::io::store::interface::{Entry, Version};

/// Some programs mark a folder with an object that has a short body, of at most this many bytes.
pub(super) const MAX_MARKER_BYTES: u64 = 64;

/// A bucket and a key within it. The key may name an object or a folder.
#[derive(Clone)]
pub(super) struct S3Location {
    pub(super) bucket: Arc<Bucket>,
    pub(super) path: object_store::path::Path,
}

/// Splits an `s3://` path into the bucket name followed by the components of the key, and resolves `..`.
pub(super) fn path_parts(path: &Path) -> Vec<&str> {
    let mut parts = Vec::new();
    for part in path.components().skip(1) {
        match part {
            Component::ParentDir => drop(parts.pop()),
            part => parts.extend(part.as_os_str().to_str()),
        }
    }
    parts
}

/// The ETag in double quotes, as the `If-Match` header needs it. Some servers leave the quotes out.
pub(super) fn version(metadata: &ObjectMeta) -> Version {
    Version(format!("\"{}\"", metadata.e_tag.as_deref().unwrap_or_default().trim_matches('"')))
}

fn entry(metadata: &ObjectMeta) -> Entry {
    Entry::Object { size: metadata.size, version: version(metadata) }
}

impl S3Location {
    pub(super) fn of(path: &Path) -> io::Result<Self> {
        let invalid =
            |problem| Error::input(problem, "Write it as s3://bucket/key.").into_io(io::ErrorKind::InvalidInput);
        let parts = path_parts(path);
        let (bucket, key) = parts.split_first().ok_or_else(|| invalid("no bucket is named"))?;
        let path =
            object_store::path::Path::parse(key.join("/")).map_err(|_| invalid("the key holds a control character"))?;
        Ok(Self { bucket: Bucket::named(bucket)?, path })
    }

    /// Turns a failed read request into an error for the user.
    pub(super) fn explain(&self, fault: &Fault) -> io::Error {
        fault.explain(&self.bucket.name, "s3:GetObject, and s3:ListBucket on the bucket")
    }

    pub(super) fn head(&self) -> Result<Entry, Fault> {
        let path = self.path.clone();
        self.bucket.wait(|bucket| async move { Ok(entry(&retrying(|| bucket.client.head(&path)).await?)) })
    }

    /// Lists the entries under this prefix, with paths relative to it. All pages are read, unless `options.max_keys` is
    /// set: then the listing stops at the first page that has an entry.
    pub(super) fn list(&self, options: PaginatedListOptions) -> io::Result<Vec<(String, Entry)>> {
        let prefix = if self.path.as_ref().is_empty() { String::new() } else { format!("{}/", self.path) };
        let listing = self.bucket.wait(|bucket| async move {
            let (mut options, mut found) = (options, Vec::new());
            // An object that marks the folder itself has the prefix as its key, so its relative path is empty.
            let below =
                |path: &object_store::path::Path| path.as_ref().strip_prefix(&prefix).unwrap_or_default().to_owned();
            loop {
                let prefix = Some(&*prefix).filter(|prefix| !prefix.is_empty());
                let page = retrying(|| bucket.client.list_paginated(prefix, options.clone())).await?;
                for metadata in &page.result.objects {
                    // The client drops the final slash of a folder's marker, so no object has the key that it reports.
                    let is_marker = (1..=MAX_MARKER_BYTES).contains(&metadata.size)
                        && retrying(|| bucket.client.head(&metadata.location))
                            .await
                            .is_err_and(|it| it.has_status(NOT_FOUND));
                    found.push((below(&metadata.location), if is_marker { Entry::Folder } else { entry(metadata) }));
                }
                found.extend(page.result.common_prefixes.iter().map(|folder| (below(folder), Entry::Folder)));
                options.page_token = page.page_token;
                if options.page_token.is_none() || options.max_keys.is_some() && !found.is_empty() {
                    return Ok(found);
                }
            }
        });
        listing.map_err(|fault| fault.explain(&self.bucket.name, "s3:ListBucket on the bucket"))
    }

    pub(super) fn is_folder(&self) -> io::Result<bool> {
        let first = self.list(PaginatedListOptions { max_keys: Some(1), ..PaginatedListOptions::default() })?;
        Ok(!first.is_empty() || self.path.as_ref().is_empty())
    }
}
