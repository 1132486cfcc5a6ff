//! Thinning: keeps the rows with the lowest id hashes, in hash order, so that nothing later depends on
//! how rows are laid out in files. Memory is 8 bytes for each row of the pool, which also finds a
//! repeated id, and 16 more for each kept row.

use std::collections::{HashMap, HashSet};
use std::sync::Mutex;

use rayon::prelude::*;

use super::Pool;
use super::ids::{Ids, hash};
use crate::error::{Error, Result};
use crate::limits;
use crate::method::design::frame::Frame;
use crate::words::quote;

/// Which rows to keep.
#[derive(Clone)]
pub(crate) struct Thinning {
    pub(crate) rows: usize,
    /// With groups, each keeps at least this many.
    pub(crate) group_rows: usize,
    /// An earlier run's cutoff. Rows above it cannot be told from new ones, so the cutoff rises past
    /// it only when under half of `rows` lie below, or fewer than `least`.
    pub(crate) ceiling: i64,
    pub(crate) least: usize,
    /// Hashes of rows to keep wherever they lie.
    pub(crate) required: HashSet<i64>,
}

impl Thinning {
    pub(crate) fn new(rows: usize) -> Self {
        Self { rows, group_rows: 0, ceiling: i64::MAX, least: 0, required: HashSet::new() }
    }
}

/// `invalid` holds the positions, ascending, of rows that are left out.
pub(crate) fn thin(pool: &Pool, ids: Ids<'_>, invalid: &[u64], thinning: &Thinning) -> Result<Frame> {
    let hashes = read_hashes(pool, ids)?;
    let valid = || hashes.iter().copied().zip(0u64..).filter(|(_, position)| invalid.binary_search(position).is_err());
    let pool_rows = pool.valid_rows(invalid);
    limits::check("[[graph_rows]]", thinning.rows.min(hashes.len()), 1, limits::GRAPH_ROWS)?;

    // Counting by the top bits finds a bound just above the cutoff without a copy of the hashes.
    let bucket = |hash: i64| ((hash >> 48) + (1 << 15)) as usize;
    let mut counts = vec![0; 1 << 16];
    valid().for_each(|(hash, _)| counts[bucket(hash)] += 1);
    let mut below = 0;
    let last = counts
        .iter()
        .position(|count| {
            below += count;
            below >= thinning.rows
        })
        .unwrap_or(counts.len());
    let mut marked = vec![false; 1 << 16];
    thinning.required.iter().for_each(|&hash| marked[bucket(hash)] = true);
    let required = |hash: i64| marked[bucket(hash)] && thinning.required.contains(&hash);
    let mut kept: Vec<(i64, u64)> = valid().filter(|&(hash, _)| bucket(hash) <= last || required(hash)).collect();
    kept.par_sort_unstable();

    refuse_repeated_ids(pool, ids, hashes)?;

    let wanted = thinning.rows.min(kept.len());
    let under_ceiling = kept.partition_point(|row| row.0 <= thinning.ceiling);
    let enough_under_ceiling = (wanted.div_ceil(2).max(thinning.least)..wanted).contains(&under_ceiling);
    let (frame_rows, cutoff) = if pool_rows <= wanted as u64 {
        (wanted, i64::MAX)
    } else if enough_under_ceiling {
        (under_ceiling, thinning.ceiling)
    } else {
        (wanted, kept[wanted - 1].0)
    };
    let (hashes, positions) = kept
        .into_iter()
        .enumerate()
        .filter(|&(at, row)| at < frame_rows || required(row.0))
        .map(|(_, row)| row)
        .unzip();
    Ok(Frame { hashes, positions, frame_rows, cutoff, pool_rows, auxiliary: None })
}

/// The hash of each position's id.
pub(crate) fn read_hashes(pool: &Pool, ids: Ids<'_>) -> Result<Vec<i64>> {
    let mut hashes: Vec<i64> = Vec::new();
    hashes.try_reserve_exact(pool.rows() as usize).map_err(|_| {
        let problem = format!("there is no memory for the ids of {} rows", pool.rows());
        pool.name_source(Error::input(problem, "Use a larger machine, or the Spark job."))
    })?;
    let hashes = Mutex::new(hashes);
    ids.scan(hash, |first, found| {
        let (mut hashes, end) = (hashes.lock().expect("no holder panics"), first as usize + found.len());
        if hashes.len() < end {
            hashes.resize(end, 0);
        }
        hashes[first as usize..end].copy_from_slice(&found);
    })?;
    Ok(hashes.into_inner().expect("no holder panics"))
}

pub(crate) fn refuse_repeated_ids(pool: &Pool, ids: Ids<'_>, mut hashes: Vec<i64>) -> Result<()> {
    hashes.par_sort_unstable();
    let suspects: HashSet<i64> =
        hashes.windows(2).filter(|pair| pair[0] == pair[1]).map(|pair| pair[0]).take(1000).collect();
    drop(hashes);
    if suspects.is_empty() { Ok(()) } else { refuse_repeats(pool, ids, &suspects) }
}

/// Two rows with one hash are nearly always a repeated id, but the texts decide.
fn refuse_repeats(pool: &Pool, ids: Ids<'_>, suspects: &HashSet<i64>) -> Result<()> {
    // The first two positions of each suspect id.
    let seen: Mutex<HashMap<String, [u64; 2]>> = Mutex::default();
    ids.scan(
        |id| suspects.contains(&hash(id)).then(|| id.to_owned()),
        |first, found| {
            let mut seen = seen.lock().expect("no holder panics");
            for (id, position) in found.into_iter().zip(first..).filter_map(|(id, position)| Some((id?, position))) {
                let places = seen.entry(id).or_insert([u64::MAX; 2]);
                *places = [places[0].min(position), places[1].min(places[0].max(position))];
            }
        },
    )?;
    let seen = seen.into_inner().expect("no holder panics");
    let Some((id, [first, second])) =
        seen.into_iter().filter(|(_, places)| places[1] < u64::MAX).min_by_key(|(_, places)| places[1])
    else {
        return Ok(());
    };
    let (part, row) = pool.origin(first);
    let problem =
        format!("the id {} is repeated: row {} of {} has it too", quote(&id), row + 1, part.file.path.display());
    Err(pool.locate(
        second,
        Error::input(problem, "Remove the repeats, or name a unique key with [[id]].").in_column(ids.name()),
    ))
}
