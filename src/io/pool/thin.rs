//! Hashes the id of every row of the user's table (the *pool*), and refuses a pool in which an id is repeated. This
//! takes 10 bytes of memory for each row. The caller uses the hashes as random numbers, to cut a large pool down to a
//! subset that fits in memory.

use std::collections::{HashMap, HashSet};
use std::sync::Mutex;

use super::Pool;
use super::ids::{Ids, hash};
use crate::error::{Error, Result};
use crate::method::math::sort;
use crate::words::quote;

/// At most this many repeated hashes are examined. One repeated id is enough for the error message.
const MAX_SUSPECTS: usize = 1000;

/// The hash of the id of the row at each position (its index among all rows).
pub(crate) fn read_hashes(pool: &Pool, ids: Ids<'_>) -> Result<Vec<i64>> {
    let mut hashes: Vec<i64> = Vec::new();
    hashes.try_reserve_exact(pool.rows() as usize).map_err(|_| {
        let problem = format!("there is no memory for the ids of {} rows", pool.rows());
        pool.name_source(Error::input(problem, "Use a larger machine, or the Spark job."))
    })?;
    let hashes = Mutex::new(hashes);
    ids.scan(hash, |first, found| {
        let (mut hashes, end) = (hashes.lock().expect("lock poisoned"), first as usize + found.len());
        if hashes.len() < end {
            hashes.resize(end, 0);
        }
        hashes[first as usize..end].copy_from_slice(&found);
    })?;
    Ok(hashes.into_inner().expect("lock poisoned"))
}

pub(crate) fn refuse_repeated_ids(pool: &Pool, ids: Ids<'_>, mut hashes: Vec<i64>) -> Result<()> {
    keep_possible_repeats(&mut hashes);
    sort(&mut hashes);
    let suspects: HashSet<i64> =
        hashes.windows(2).filter(|pair| pair[0] == pair[1]).map(|pair| pair[0]).take(MAX_SUSPECTS).collect();
    drop(hashes);
    if suspects.is_empty() { Ok(()) } else { refuse_repeats(pool, ids, &suspects) }
}

/// Removes most hashes that occur only once, which is faster than sorting them. A hash is kept if its low bits are those of
/// another.
fn keep_possible_repeats(hashes: &mut Vec<i64>) {
    // For each pattern of low bits, whether one hash has it and whether a second does.
    let mut marks = vec![[0u64; 2]; (hashes.len() / 16 + 1).next_power_of_two()];
    let mask = marks.len() - 1;
    let place = |hash: i64| ((hash as u64 >> 6) as usize & mask, 1 << (hash & 63));
    for (word, bit) in hashes.iter().copied().map(place) {
        let [once, twice] = marks[word];
        marks[word] = [once | bit, twice | once & bit];
    }
    let mut kept = 0;
    for at in 0..hashes.len() {
        let (word, bit) = place(hashes[at]);
        hashes[kept] = hashes[at];
        kept += usize::from(marks[word][1] & bit != 0);
    }
    hashes.truncate(kept);
}

/// Two rows with the same hash nearly always have the same id. To be sure, this compares the ids themselves.
fn refuse_repeats(pool: &Pool, ids: Ids<'_>, suspects: &HashSet<i64>) -> Result<()> {
    // The first two positions of each id whose hash is repeated.
    let seen: Mutex<HashMap<String, [u64; 2]>> = Mutex::default();
    ids.scan(
        |id| suspects.contains(&hash(id)).then(|| id.to_owned()),
        |first, found| {
            let mut seen = seen.lock().expect("lock poisoned");
            for (id, position) in found.into_iter().zip(first..).filter_map(|(id, position)| Some((id?, position))) {
                let positions = seen.entry(id).or_insert([u64::MAX; 2]);
                *positions = [positions[0].min(position), positions[1].min(positions[0].max(position))];
            }
        },
    )?;
    let seen = seen.into_inner().expect("lock poisoned");
    let Some((id, [first, second])) =
        seen.into_iter().filter(|(_, positions)| positions[1] < u64::MAX).min_by_key(|(_, positions)| positions[1])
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_repeated_hash_is_kept_and_most_others_are_not() {
        let repeated = [0, 777, 9999].map(|id| hash(&id.to_string()));
        let mut hashes = Vec::from_iter((0..10_000).map(|id| hash(&id.to_string())).chain(repeated));
        keep_possible_repeats(&mut hashes);
        assert!(repeated.iter().all(|own| hashes.iter().filter(|&other| other == own).count() == 2));
        assert!(hashes.len() < 2500, "{}", hashes.len());
    }
}
