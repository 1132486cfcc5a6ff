//! Writes an S3 object atomically. The content is buffered until the commit, and a condition on the write (that the
//! object is unchanged, or absent) is sent as an `If-Match` or `If-None-Match` header.

use std::io::{self, Write};
use std::sync::Mutex;

use bytes::Bytes;
use object_store::multipart::MultipartStore;
use object_store::{ObjectStore, PutMode, UpdateVersion};

use super::bucket::retrying;
use super::download::{Download, spool};
use super::fault::{Fault, NOT_FOUND, PRECONDITION_FAILED};
use super::location::S3Location;
use crate::io::store::interface::{Condition, Entry, ReadRanges, Upload};
use crate::io::store::memory::SpillBuffer;

/// An unconditional write that is larger than this is sent as a multipart upload, in parts of this size. S3 accepts up
/// to 10,000 parts.
const PART_BYTES: u64 = 16 << 20;

pub(super) struct S3Upload {
    location: S3Location,
    buffer: SpillBuffer,
}

impl S3Upload {
    pub(super) fn new(location: S3Location) -> Self {
        Self { location, buffer: SpillBuffer::new(PART_BYTES) }
    }
}

impl Upload for S3Upload {
    fn sink(&mut self) -> &mut (dyn Write + Send) {
        &mut self.buffer
    }

    fn commit(self: Box<Self>, condition: Condition<'_>) -> io::Result<bool> {
        let (location, content, size) = (&self.location, Mutex::new(self.buffer.file), self.buffer.size);
        let failed = |fault| write_error(location, &fault);
        let mode = match condition {
            Condition::Always if size > PART_BYTES => {
                let upload = put_in_parts(location.clone(), content, size);
                return location.bucket.wait(|_| async { Ok(upload.await) }).map_err(failed)?.map(|()| true);
            }
            Condition::Always => PutMode::Overwrite,
            Condition::Absent => PutMode::Create,
            Condition::Unchanged(version) => if_match(&version.0),
        };
        let bytes = content.read(0..size)?;
        match put(location, &bytes, mode) {
            Ok(()) => Ok(true),
            // Without conditional writes, the best that can be done is to check first and then write.
            Err(fault) if fault.lacks_conditions() && !condition.is_met_by(current(location)?.as_ref()) => Ok(false),
            Err(fault) if fault.lacks_conditions() => {
                put(location, &bytes, PutMode::Overwrite).map(|()| true).map_err(failed)
            }
            // If a write succeeded but its reply was lost, the retry fails because of the object that we wrote
            // ourselves. Comparing the content detects that case.
            Err(fault) if fault.has_status(PRECONDITION_FAILED) => has_content(location, &bytes),
            Err(fault) if fault.max_attempts() > 1 && has_content(location, &bytes).unwrap_or(false) => Ok(true),
            Err(fault) => Err(failed(fault)),
        }
    }
}

/// Tests whether the server enforces conditional writes, since some servers accept a condition and ignore it. The
/// object's own `bytes` are written again under a condition that cannot hold, which must fail.
pub(super) fn enforces_conditions(location: &S3Location, bytes: &Bytes) -> bool {
    let impossible = if_match("\"00000000000000000000000000000000\"");
    put(location, bytes, impossible).is_err_and(|fault| !fault.lacks_conditions())
}

fn if_match(etag: &str) -> PutMode {
    PutMode::Update(UpdateVersion { e_tag: Some(etag.to_owned()), version: None })
}

fn put(location: &S3Location, bytes: &Bytes, mode: PutMode) -> Result<(), Fault> {
    let (path, bytes) = (location.path.clone(), bytes.clone());
    location.bucket.wait(|bucket| async move {
        retrying(|| bucket.client.put_opts(&path, bytes.clone().into(), mode.clone().into())).await.map(drop)
    })
}

async fn put_in_parts(location: S3Location, content: impl ReadRanges, size: u64) -> io::Result<()> {
    let (client, path, failed) = (&location.bucket.client, &location.path, |fault| write_error(&location, &fault));
    let id = retrying(|| client.create_multipart(path)).await.map_err(failed)?;
    let send_parts = async {
        let mut parts = Vec::new();
        for (number, start) in (0..size).step_by(PART_BYTES as usize).enumerate() {
            let bytes = content.read(start..start + PART_BYTES)?;
            parts.push(retrying(|| client.put_part(path, &id, number, bytes.clone().into())).await.map_err(failed)?);
        }
        retrying(|| client.complete_multipart(path, &id, parts.clone())).await.map_err(failed)
    };
    let result = send_parts.await;
    if result.is_err() {
        // S3 charges for the parts of an unfinished upload until it is aborted.
        let _ = client.abort_multipart(path, &id).await;
    }
    result.map(drop)
}

fn write_error(location: &S3Location, fault: &Fault) -> io::Error {
    fault.explain(&location.bucket.name, "s3:PutObject")
}

/// The object that is stored at `location` now, if there is one.
fn current(location: &S3Location) -> io::Result<Option<Entry>> {
    match location.head() {
        Err(fault) if fault.has_status(NOT_FOUND) => Ok(None),
        found => found.map(Some).map_err(|fault| location.explain(&fault)),
    }
}

/// Whether the object at `location` consists of exactly these bytes.
fn has_content(location: &S3Location, bytes: &Bytes) -> io::Result<bool> {
    let Some(Entry::Object { size, version }) = current(location)? else { return Ok(false) };
    Ok(size == bytes.len() as u64 && Download::new(location.clone(), size, version, spool()).read(0..size)? == bytes)
}
