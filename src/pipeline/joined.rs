//! The `join` option of a job on a *pool* (the table of all records), which adds other tables' columns to it by id.

use std::sync::atomic::{AtomicBool, Ordering};

use rayon::prelude::*;

use super::checked::Checked;
use crate::error::{Error, Result};
use crate::io::pool::ids::Ids;
use crate::io::pool::thin::read_hashes;
use crate::io::pool::{NO_ROW, Pool};
use crate::io::records::joined::{JoinedFile, PoolIds};
use crate::notice::judges as notice;

/// The pool with the joined columns, or `None` if the options join nothing.
pub(super) fn pool(pool: &Pool, options: Checked<'_>) -> Result<Option<Pool>> {
    if options.join.is_empty() {
        return Ok(None);
    }
    pool.progress.stage("Reading ids", Some(2 * pool.rows()));
    let (ids, are_literal) = (Ids::new(pool, options.id.as_deref())?, AtomicBool::new(false));
    if !ids.are_whole() {
        ids.scan(PoolIds::is_literal, |_, found| _ = are_literal.fetch_or(found.contains(&true), Ordering::Relaxed))?;
    }
    let spelling = PoolIds { key: pool.key(&ids, None), are_literal: are_literal.into_inner(), are_generated: false };
    let (hashes, mut joined) = (read_hashes(pool, ids)?, None::<Pool>);
    for path in &options.join {
        pool.progress.stage("Joining", Some(pool.rows()));
        let (file, before) = (JoinedFile::open(path, &spelling, pool.text_format())?, joined.as_ref().unwrap_or(pool));
        let positions: Vec<u64> = hashes.par_iter().map(|&hash| file.position(hash)).collect();
        let matched = positions.iter().filter(|&&position| position != NO_ROW).count();
        let columns = Vec::from_iter(file.columns().filter(|column| column.name != ids.name()));
        if matched == 0 {
            let error = Error::input("none of its ids is in the pool", "Give [[join]] a table with the pool's ids.");
            return Err(error.in_file(path).in_column(ids.name()));
        }
        if columns.is_empty() {
            return Err(
                Error::input("it has no column but the id", "Give [[join]] a table with more columns.").in_file(path)
            );
        }
        let replaced =
            Vec::from_iter(columns.iter().map(|column| &column.name).filter(|name| before.column("", name).is_ok()));
        let (missing, extra) = (positions.len() - matched, (file.table.rows() as usize).saturating_sub(matched));
        let notices = [
            (missing > 0).then(|| notice::joined_rows_missing(path, missing, "pool")),
            (extra > 0).then(|| notice::joined_rows_ignored(path, extra)),
            (!replaced.is_empty()).then(|| notice::joined_columns_replace(path, &replaced)),
        ];
        let mut after = before.with_columns(&file.table, &columns, &positions)?;
        after.notices.extend(notices.into_iter().flatten());
        joined = Some(after);
    }
    Ok(joined)
}
