//! Deals units out to raters. A *unit* is some rows that one person labels together, and may be a single row.

use std::cmp::Reverse;

use fastrand::Rng;

/// The units that each rater gets, in ascending order. `sizes` has each unit's number of rows.
///
/// A random share `overlap` of the units goes to two raters. The pairs of raters take turns, so that each pair can be
/// compared. The other units then go, the largest first, to whoever has the fewest rows.
pub(crate) fn deal(sizes: &[usize], raters: usize, overlap: f64, rng: &mut Rng) -> Vec<Vec<usize>> {
    let mut order = Vec::from_iter(0..sizes.len());
    rng.shuffle(&mut order);
    let (shared, single) = order.split_at_mut((overlap * sizes.len() as f64).round() as usize);
    // The raters sit in a circle, and each is paired with the next, then with the next but one, and so on.
    let pairs = (1..=raters / 2).flat_map(|step| (0..raters).map(move |first| [first, (first + step) % raters]));
    let (mut hands, mut loads) = (vec![Vec::new(); raters], vec![0; raters]);
    for (&unit, pair) in shared.iter().zip(pairs.take(raters * (raters - 1) / 2).cycle()) {
        for rater in pair {
            hands[rater].push(unit);
            loads[rater] += sizes[unit];
        }
    }
    single.sort_by_key(|&unit| Reverse(sizes[unit]));
    for &mut unit in single {
        let rater = (0..raters).min_by_key(|&rater| loads[rater]).unwrap_or(0);
        hands[rater].push(unit);
        loads[rater] += sizes[unit];
    }
    hands.iter_mut().for_each(|hand| hand.sort_unstable());
    hands
}
