//! Writes an object whole, by a conditional put.

use std::io::{self, Write};
use std::sync::Mutex;

use bytes::Bytes;
use object_store::multipart::MultipartStore;
use object_store::{ObjectStore, PutMode, UpdateVersion};
use tempfile::SpooledTempFile;

use super::Key;
use super::bucket::retrying;
use super::download::{Download, spool};
use super::fault::{Fault, NOT_FOUND, PRECONDITION_FAILED};
use crate::io::store::memory::no_room;
use crate::io::store::{Condition, Entry, Ranges, Upload};

/// A larger object that has no condition goes up in parts of this size, of which S3 takes 10,000.
const PART_BYTES: u64 = 16 << 20;

pub(super) struct Put {
    key: Key,
    bytes: SpooledTempFile,
    size: u64,
}

impl Put {
    pub(super) fn new(key: Key) -> Self {
        Self { key, bytes: SpooledTempFile::new(PART_BYTES as usize), size: 0 }
    }
}

impl Write for Put {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.bytes.write(bytes).inspect(|&written| self.size += written as u64).map_err(no_room)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.bytes.flush()
    }
}

fn if_match(tag: &str) -> PutMode {
    PutMode::Update(UpdateVersion { e_tag: Some(tag.to_owned()), version: None })
}

impl Key {
    fn put(&self, bytes: &Bytes, mode: PutMode) -> Result<(), Fault> {
        let (path, bytes) = (self.path.clone(), bytes.clone());
        self.bucket.wait(|bucket| async move {
            retrying(|| bucket.client.put_opts(&path, bytes.clone().into(), mode.clone().into())).await.map(drop)
        })
    }

    fn unwritable(&self, fault: &Fault) -> io::Error {
        fault.explain(&self.bucket.name, "s3:PutObject")
    }

    fn now(&self) -> io::Result<Option<Entry>> {
        match self.head() {
            Err(fault) if fault.has_status(NOT_FOUND) => Ok(None),
            found => found.map(Some).map_err(|fault| self.explain(&fault)),
        }
    }

    fn holds(&self, bytes: &Bytes) -> io::Result<bool> {
        match self.now()? {
            Some(Entry::Object { size, version }) if size == bytes.len() as u64 => {
                Ok(Download::new(self.clone(), size, version, spool()).read(0..size)? == bytes)
            }
            _ => Ok(false),
        }
    }

    /// Some stores take a condition and pay it no heed. So the same bytes are put again, under one that cannot hold.
    pub(super) fn heeds_conditions(&self, bytes: &Bytes) -> bool {
        self.put(bytes, if_match("\"00000000000000000000000000000000\"")).is_err_and(|fault| !fault.lacks_conditions())
    }

    fn put_in_parts(&self, bytes: &dyn Ranges, size: u64) -> io::Result<()> {
        let (path, failed) = (self.path.clone(), |fault| self.unwritable(&fault));
        let upload = self
            .bucket
            .wait(|bucket| async move { retrying(|| bucket.client.create_multipart(&path)).await })
            .map_err(failed)?;
        let put = |(number, start): (usize, u64)| {
            let (path, upload, part) = (self.path.clone(), upload.clone(), bytes.read(start..start + PART_BYTES)?);
            self.bucket
                .wait(|bucket| async move {
                    retrying(|| bucket.client.put_part(&path, &upload, number, part.clone().into())).await
                })
                .map_err(failed)
        };
        let done =
            (0..size).step_by(PART_BYTES as usize).enumerate().map(put).collect::<io::Result<Vec<_>>>().and_then(
                |parts| {
                    let (path, upload) = (self.path.clone(), upload.clone());
                    self.bucket
                        .wait(|bucket| async move {
                            retrying(|| bucket.client.complete_multipart(&path, &upload, parts.clone())).await
                        })
                        .map_err(failed)
                },
            );
        if done.is_err() {
            // Parts that are left behind cost money.
            let path = self.path.clone();
            let _ = self.bucket.wait(|bucket| async move { Ok(bucket.client.abort_multipart(&path, &upload).await?) });
        }
        done.map(drop)
    }
}

impl Upload for Put {
    fn commit(self: Box<Self>, condition: Condition<'_>) -> io::Result<bool> {
        let (key, spooled) = (self.key, Mutex::new(self.bytes));
        let mode = match condition {
            Condition::Always if self.size > PART_BYTES => return key.put_in_parts(&spooled, self.size).map(|()| true),
            Condition::Always => PutMode::Overwrite,
            Condition::Absent => PutMode::Create,
            Condition::Unchanged(version) => if_match(&version.0),
        };
        let bytes = spooled.read(0..self.size)?;
        match key.put(&bytes, mode) {
            Ok(()) => Ok(true),
            Err(fault) if fault.lacks_conditions() && !condition.is_met_by(key.now()?.as_ref()) => Ok(false),
            Err(fault) if fault.lacks_conditions() => {
                key.put(&bytes, PutMode::Overwrite).map(|()| true).map_err(|fault| key.unwritable(&fault))
            }
            // If the reply to a put was lost, the next try fails on that put's own object.
            Err(fault) if fault.has_status(PRECONDITION_FAILED) => key.holds(&bytes),
            Err(fault) if fault.tries() > 1 && key.holds(&bytes).unwrap_or(false) => Ok(true),
            Err(fault) => Err(key.unwritable(&fault)),
        }
    }
}
