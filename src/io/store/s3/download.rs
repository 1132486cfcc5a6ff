//! Downloads one version of an S3 object in blocks (byte ranges of one request each), on demand or ahead of use,
//! several blocks at a time.
//!
//! A job reads the same column more than once, so every block is kept in a *spool*: a buffer that spills to an unnamed
//! temporary file. No byte is downloaded twice, and memory use does not grow with the object.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind::Other, Seek, SeekFrom, Write};
use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock};

use bytes::Bytes;
use object_store::{GetOptions, ObjectStore};
use tempfile::SpooledTempFile;

use super::bucket::retrying;
use super::fault::{Fault, NOT_FOUND, PRECONDITION_FAILED};
use super::location::{S3Location, version};
use crate::error::duplicate;
use crate::io::store::interface::{ReadRanges, Version, file_changed};
use crate::io::store::memory::no_room;

/// The maximum size of one request. It is large enough that latency is small compared with the transfer time, and small
/// enough that a dozen blocks fit in memory.
const BLOCK_BYTES: u64 = 4 << 20;
/// How many bytes are requested at once for a sequential reader.
const READ_AHEAD: u64 = 8 * BLOCK_BYTES;
/// How many bytes are requested at the start of a file. Such a read often only detects the format, so it is small.
const FIRST_READ: u64 = 64 << 10;
/// Ranges that are closer than this are fetched in one request, because the gap is smaller than a request's headers.
/// Some Parquet writers leave such gaps between columns.
const GAP_BYTES: u64 = 256;
/// A spool stays in memory up to this size.
const SPOOL_BYTES: usize = 16 << 20;

/// The downloaded blocks of any number of objects, in the order of their arrival.
pub(super) type Spool = Arc<Mutex<SpooledTempFile>>;

pub(super) fn spool() -> Spool {
    Arc::new(Mutex::new(SpooledTempFile::new(SPOOL_BYTES)))
}

struct DownloadBlock {
    range: Range<u64>,
    /// The offset of the block in the spool. It is set when the download ends.
    offset: OnceLock<io::Result<u64>>,
}

pub(super) struct Download {
    location: S3Location,
    size: u64,
    pub(super) version: Version,
    spool: Spool,
    /// The blocks that have been requested, keyed by their first byte. Blocks never overlap.
    blocks: Mutex<BTreeMap<u64, Arc<DownloadBlock>>>,
}

/// A block that is being downloaded. If its task is dropped, the block is marked as failed, so that no reader waits
/// forever.
struct PendingBlock(Arc<DownloadBlock>);

impl Drop for PendingBlock {
    fn drop(&mut self) {
        self.0.offset.get_or_init(|| Err(io::Error::other("the download was abandoned")));
    }
}

impl Download {
    pub(super) fn new(location: S3Location, size: u64, version: Version, spool: Spool) -> Self {
        Self { location, size, version, spool, blocks: Mutex::default() }
    }

    fn block_at(&self, position: u64) -> Option<Arc<DownloadBlock>> {
        let blocks = self.blocks.lock().expect("lock poisoned");
        blocks.range(..=position).next_back().map(|found| found.1.clone()).filter(|block| position < block.range.end)
    }

    /// Requests the parts of a range that no block covers yet. If `urgent`, a reader is waiting for the start of the
    /// range, so that block bypasses the limit on concurrent prefetches.
    fn start(&self, range: Range<u64>, urgent: bool) {
        let (mut blocks, mut at, end) =
            (self.blocks.lock().expect("lock poisoned"), range.start, range.end.min(self.size));
        while at < end {
            let before = blocks.range(..=at).next_back().map_or(0, |found| found.1.range.end);
            if before > at {
                at = before;
                continue;
            }
            let next = blocks.range(at..).next().map_or(end, |found| end.min(*found.0)).min(at + BLOCK_BYTES);
            let block = Arc::new(DownloadBlock { range: at..next, offset: OnceLock::new() });
            self.fetch(PendingBlock(block.clone()), urgent && at == range.start);
            blocks.insert(std::mem::replace(&mut at, next), block);
        }
    }

    fn fetch(&self, pending: PendingBlock, urgent: bool) {
        let (location, spool, range) = (self.location.clone(), Arc::downgrade(&self.spool), pending.0.range.clone());
        let length = range.end - range.start;
        let options =
            GetOptions { if_match: Some(self.version.0.clone()), range: Some(range.into()), ..GetOptions::default() };
        self.location.bucket.spawn(async move {
            let _permit = if urgent { None } else { location.bucket.downloads.acquire().await.ok() };
            // The job may have ended while this was waiting.
            let Some(spool) = spool.upgrade() else { return };
            let found = retrying(|| async {
                let reply = location.bucket.client.get_opts(&location.path, options.clone()).await?;
                // Some servers ignore `If-Match`, so the version in the reply is checked too.
                let is_same = Some(version(&reply.meta).0) == options.if_match;
                Ok(Some(reply.bytes().await?).filter(|_| is_same))
            });
            let offset = match found.await {
                Ok(Some(bytes)) if bytes.len() as u64 == length => append(&spool, &bytes),
                Ok(Some(_)) => Err(location.explain(&Fault::Lost)),
                Ok(None) | Err(Fault::Refused(PRECONDITION_FAILED | NOT_FOUND, _)) => {
                    Err(file_changed().into_io(Other))
                }
                Err(fault) => Err(location.explain(&fault)),
            };
            pending.0.offset.get_or_init(|| offset);
        });
    }

    /// Waits for the block that contains the start of `range`, and returns the part of the range that lies in that
    /// block.
    fn read_from_block(&self, range: Range<u64>) -> io::Result<Bytes> {
        let Some(block) = self.block_at(range.start).filter(|_| !range.is_empty()) else { return Ok(Bytes::new()) };
        let start = block.offset.wait().as_ref().map_err(duplicate)? + (range.start - block.range.start);
        self.spool.read(start..start + (range.end.min(block.range.end) - range.start))
    }
}

fn append(spool: &Spool, bytes: &[u8]) -> io::Result<u64> {
    let mut spool = spool.lock().expect("lock poisoned");
    let offset = spool.seek(SeekFrom::End(0))?;
    spool.write_all(bytes).map(|()| offset).map_err(no_room)
}

impl ReadRanges for Download {
    fn read(&self, range: Range<u64>) -> io::Result<Bytes> {
        let range = range.start..range.end.min(self.size);
        self.start(range.start..range.end.max(if range.start == 0 { FIRST_READ } else { 0 }), true);
        let first = self.read_from_block(range.clone())?;
        if range.start + first.len() as u64 >= range.end {
            return Ok(first);
        }
        let mut bytes = Vec::from(first);
        while range.start + (bytes.len() as u64) < range.end {
            bytes.extend_from_slice(&self.read_from_block(range.start + bytes.len() as u64..range.end)?);
        }
        Ok(bytes.into())
    }

    fn read_some(&self, range: Range<u64>) -> io::Result<Bytes> {
        if self.block_at(range.start).is_none() {
            self.start(range.start..range.start + if range.start == 0 { FIRST_READ } else { READ_AHEAD }, true);
        }
        self.read_from_block(range)
    }

    fn prefetch(&self, mut ranges: Vec<Range<u64>>) {
        ranges.sort_by_key(|range| range.start);
        for adjacent in ranges.chunk_by(|a, b| b.start.saturating_sub(a.end) < GAP_BYTES) {
            self.start(adjacent[0].start..adjacent[adjacent.len() - 1].end, false);
        }
    }
}
