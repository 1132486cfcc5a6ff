//! Placement. In: the rows that may be chosen, and how many to choose. Out: the chosen rows, in an
//! order in which every first part is well spread.
//!
//! [`heat`] and [`random`] give every row the same chance. [`unequal`] gives each a chance of its own.
//! [`spread`], the paper's method, gives no known chance.

mod far;
mod heat;
mod pivotal;
mod split;
pub(crate) mod unequal;

use fastrand::Rng;

pub(crate) use far::far_share;
pub(crate) use heat::{heat, order};

/// A simple random sample, in random order.
pub(crate) fn random(rows: &[u32], count: usize, rng: &mut Rng) -> Vec<u32> {
    let mut rows = rows.to_vec();
    for at in 0..count {
        let other = rng.usize(at..rows.len());
        rows.swap(at, other);
    }
    rows.truncate(count);
    rows
}

/// Merges lists so that any first part of the result holds about the same share of each.
pub(crate) fn interleave(lists: Vec<Vec<u32>>, rng: &mut Rng) -> Vec<u32> {
    let mut ranked = Vec::new();
    for list in lists {
        let (len, offset) = (list.len() as f64, rng.f64());
        ranked.extend(list.into_iter().enumerate().map(|(at, row)| ((at as f64 + offset) / len, row)));
    }
    ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
    ranked.into_iter().map(|(_, row)| row).collect()
}

/// How rows are chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Placement {
    /// Random heat-ball packing, which gives every row the same chance.
    Heat,
    /// The paper's moves, which raise the total mutual distance and favour outliers.
    Spread,
    /// A simple random sample.
    Random,
}
