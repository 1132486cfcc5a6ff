//! One version of an object, downloaded in blocks as they are needed or expected, several at a time.
//!
//! A job reads a column more than once. So each block is kept in a spool, which spills to a nameless temporary file:
//! no byte is downloaded twice, and memory stays flat.

use std::collections::BTreeMap;
use std::io::{self, Seek, SeekFrom, Write};
use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock};

use bytes::Bytes;
use object_store::{GetOptions, ObjectStore};
use tempfile::SpooledTempFile;

use super::Key;
use super::bucket::retrying;
use super::fault::{Fault, NOT_FOUND, PRECONDITION_FAILED};
use crate::error::duplicate;
use crate::io::store::memory::no_room;
use crate::io::store::object::changed;
use crate::io::store::{Ranges, Version};

/// Large enough that latency costs little beside the transfer, and small enough to hold a dozen.
const BLOCK_BYTES: u64 = 4 << 20;
/// A reader that goes through a file in order has this much on its way. The first read of one only looks at its start.
const READ_AHEAD: u64 = 8 * BLOCK_BYTES;
const FIRST_READ: u64 = 64 << 10;
/// Fewer bytes than a request's headers. Some writers put as many between a file's columns.
const GAP_BYTES: u64 = 256;
/// A spool stays in memory up to this size.
const SPOOL_BYTES: usize = 16 << 20;

/// The downloaded blocks of any number of objects, end to end.
pub(super) type Spool = Arc<Mutex<SpooledTempFile>>;

pub(super) fn spool() -> Spool {
    Arc::new(Mutex::new(SpooledTempFile::new(SPOOL_BYTES)))
}

struct Block {
    range: Range<u64>,
    /// Where it starts in the spool, once it has arrived.
    place: OnceLock<io::Result<u64>>,
}

pub(super) struct Download {
    key: Key,
    size: u64,
    pub(super) version: Version,
    spool: Spool,
    /// By their starts. They never overlap.
    blocks: Mutex<BTreeMap<u64, Arc<Block>>>,
}

/// Ends the wait for a block even if its task is dropped.
struct Arrival(Arc<Block>);

impl Drop for Arrival {
    fn drop(&mut self) {
        self.0.place.get_or_init(|| Err(io::Error::other("the download was given up")));
    }
}

impl Download {
    pub(super) fn new(key: Key, size: u64, version: Version, spool: Spool) -> Self {
        Self { key, size, version, spool, blocks: Mutex::default() }
    }

    fn holding(&self, position: u64) -> Option<Arc<Block>> {
        let blocks = self.blocks.lock().expect("no holder panics");
        blocks.range(..=position).next_back().map(|found| found.1.clone()).filter(|block| position < block.range.end)
    }

    /// Starts on the parts of a range that are in no block yet. Those that are not `urgent` queue up.
    fn start(&self, range: Range<u64>, urgent: bool) {
        let (mut blocks, mut at, end) =
            (self.blocks.lock().expect("no holder panics"), range.start, range.end.min(self.size));
        while at < end {
            let before = blocks.range(..=at).next_back().map_or(0, |found| found.1.range.end);
            if before > at {
                at = before;
                continue;
            }
            let next = blocks.range(at..).next().map_or(end, |found| end.min(*found.0)).min(at + BLOCK_BYTES);
            let block = Arc::new(Block { range: at..next, place: OnceLock::new() });
            self.fetch(Arrival(block.clone()), urgent && at == range.start);
            blocks.insert(std::mem::replace(&mut at, next), block);
        }
    }

    fn fetch(&self, arrival: Arrival, urgent: bool) {
        let (key, spool, range) = (self.key.clone(), Arc::downgrade(&self.spool), arrival.0.range.clone());
        let options =
            GetOptions { if_match: Some(self.version.0.clone()), range: Some(range.into()), ..GetOptions::default() };
        self.key.bucket.spawn(async move {
            let _turn = if urgent { None } else { key.bucket.downloads.acquire().await.ok() };
            // The job may have ended while this was waiting.
            let Some(spool) = spool.upgrade() else { return };
            let found = retrying(|| async {
                let reply = key.bucket.client.get_opts(&key.path, options.clone()).await?;
                // Not every store heeds the condition.
                let is_same = Some(super::version(&reply.meta).0) == options.if_match;
                Ok(Some(reply.bytes().await?).filter(|_| is_same))
            });
            let place = match found.await {
                Ok(Some(bytes)) if bytes.len() as u64 == arrival.0.range.end - arrival.0.range.start => {
                    append(&spool, &bytes)
                }
                Ok(Some(_)) => Err(key.explain(&Fault::Lost)),
                Err(fault) if !fault.has_status(PRECONDITION_FAILED) && !fault.has_status(NOT_FOUND) => {
                    Err(key.explain(&fault))
                }
                _ => Err(changed().into_io(io::ErrorKind::Other)),
            };
            arrival.0.place.get_or_init(|| place);
        });
    }

    /// What the block at the start of a range holds of it.
    fn piece(&self, range: Range<u64>) -> io::Result<Bytes> {
        let Some(block) = self.holding(range.start).filter(|_| !range.is_empty()) else { return Ok(Bytes::new()) };
        let start = block.place.wait().as_ref().map_err(duplicate)? + (range.start - block.range.start);
        self.spool.read(start..start + (range.end.min(block.range.end) - range.start))
    }
}

fn append(spool: &Spool, bytes: &[u8]) -> io::Result<u64> {
    let mut spool = spool.lock().expect("no holder panics");
    let place = spool.seek(SeekFrom::End(0))?;
    spool.write_all(bytes).map(|()| place).map_err(no_room)
}

impl Ranges for Download {
    fn read(&self, range: Range<u64>) -> io::Result<Bytes> {
        let range = range.start..range.end.min(self.size);
        self.start(range.start..range.end.max(if range.start == 0 { FIRST_READ } else { 0 }), true);
        let first = self.piece(range.clone())?;
        if range.start + first.len() as u64 >= range.end {
            return Ok(first);
        }
        let mut bytes = Vec::from(first);
        while range.start + (bytes.len() as u64) < range.end {
            bytes.extend_from_slice(&self.piece(range.start + bytes.len() as u64..range.end)?);
        }
        Ok(bytes.into())
    }

    fn read_some(&self, range: Range<u64>) -> io::Result<Bytes> {
        if self.holding(range.start).is_none() {
            self.start(range.start..range.start + if range.start == 0 { FIRST_READ } else { READ_AHEAD }, true);
        }
        self.piece(range)
    }

    fn expect(&self, mut ranges: Vec<Range<u64>>) {
        ranges.sort_by_key(|range| range.start);
        // Neighbours go in one request.
        for touching in ranges.chunk_by(|a, b| b.start.saturating_sub(a.end) < GAP_BYTES) {
            self.start(touching[0].start..touching[touching.len() - 1].end, false);
        }
    }
}
