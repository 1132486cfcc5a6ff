//! Unequal inclusion probabilities for one round, by water-filling.
//!
//! A free row's probability within the frame is `(level − its stratum's level) · importance`, held between 0 and 1.
//! A stratum's own level is what its earlier labels amount to, so new labels go where the sampling rate is lowest.
//! Each group has one level, which is raised further where the group needs more rows.

/// Bisection on the logarithm of the level reaches the last digit in this many steps, over any range of `f64`.
const BISECTIONS: usize = 64;

/// A row that may be drawn.
#[derive(Clone, Copy)]
pub(crate) struct Free {
    /// Above 0.
    pub(crate) importance: f64,
    pub(crate) stratum_level: f64,
}

/// A level, as a share of the way between two that `f64` can hold. A giant row may go from 0 to 1 between them.
#[derive(Clone, Copy)]
pub(crate) struct Level {
    low: f64,
    pub(crate) high: f64,
    share: f64,
}

impl Level {
    /// Every row is certain at it.
    pub(crate) const CENSUS: Self = Self::exactly(f64::INFINITY);

    const fn exactly(level: f64) -> Self {
        Self { low: level, high: level, share: 0.0 }
    }

    pub(crate) fn is_census(self) -> bool {
        self.low.is_infinite()
    }
}

impl Free {
    pub(crate) fn probability(self, level: Level) -> f64 {
        let low = self.at(level.low);
        low + level.share * (self.at(level.high) - low)
    }

    fn at(self, level: f64) -> f64 {
        ((level - self.stratum_level) * self.importance).clamp(0.0, 1.0)
    }
}

fn expected(rows: &[Free], level: f64) -> f64 {
    rows.iter().map(|row| row.at(level)).sum()
}

/// The least level at which `count(level)` reaches `wanted`, where the count is that of these rows or more.
fn solve<'a>(rows: impl Iterator<Item = &'a Free>, wanted: f64, count: impl Fn(f64) -> f64) -> Level {
    let (mut total, mut high) = (0.0, 0.0f64);
    for row in rows {
        total += row.importance;
        high = high.max(2.0 * row.stratum_level + 2.0 / row.importance);
    }
    if wanted <= 0.0 || total == 0.0 {
        return Level::exactly(0.0);
    }
    let mut low = (wanted / total).min(high) / 2.0;
    for _ in 0..BISECTIONS {
        let middle = low.sqrt() * high.sqrt();
        *if count(middle) < wanted { &mut low } else { &mut high } = middle;
    }
    let (below, above) = (count(low), count(high));
    Level { low, high, share: if above > below { ((wanted - below) / (above - below)).clamp(0.0, 1.0) } else { 1.0 } }
}

/// The level at which these rows' probabilities sum to `count`, or are all 1.
pub(crate) fn level(rows: &[Free], count: f64) -> Level {
    solve(rows.iter(), count, |level| expected(rows, level))
}

/// Shares `wanted` rows among the groups, with at least `least` for each. The sum of `least` is at most `wanted`.
pub(crate) fn counts(groups: &[Vec<Free>], least: &[usize], wanted: usize) -> Vec<usize> {
    let wanted = wanted.min(groups.iter().map(Vec::len).sum());
    if groups.len() == 1 {
        return vec![wanted];
    }
    let shares =
        |level: f64| groups.iter().zip(least).map(move |(rows, &least)| expected(rows, level).max(least as f64));
    let beyond_least = wanted > least.iter().sum();
    let found = match beyond_least {
        true => solve(groups.iter().flatten(), 1.0, |level| shares(level).sum::<f64>() - (wanted - 1) as f64).low,
        false => 0.0,
    };
    let shares: Vec<f64> = shares(found).collect();
    let mut counts: Vec<usize> = shares.iter().map(|&share| share as usize).collect();
    // What rounding down left over goes to the largest remainders.
    while counts.iter().sum::<usize>() < wanted {
        let remainder = |&group: &usize| shares[group] - counts[group] as f64;
        let open = (0..groups.len()).filter(|&group| counts[group] < groups[group].len());
        let Some(next) = open.max_by(|a, b| remainder(a).total_cmp(&remainder(b))) else { break };
        counts[next] += 1;
    }
    counts
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rows(count: usize, importance: f64, stratum_level: f64) -> Vec<Free> {
        vec![Free { importance, stratum_level }; count]
    }

    #[test]
    fn a_very_large_row_is_certain_and_the_rest_share_what_is_left() {
        let rows = [rows(1, 1e30, 0.0), rows(10, 3.0, 0.0), rows(10, 1.0, 0.0)].concat();
        let found = level(&rows, 5.0);
        for (row, expected) in [(0, 1.0), (1, 0.3), (20, 0.1)] {
            assert!((rows[row].probability(found) - expected).abs() < 1e-12);
        }
    }

    #[test]
    fn giants_in_a_sampled_stratum_share_what_is_drawn() {
        let rows = [rows(5, 1e18, 0.05), rows(280, 1.0, 0.05)].concat();
        assert!((rows[0].probability(level(&rows, 2.0)) - 0.4).abs() < 1e-9);
    }

    #[test]
    fn groups_get_their_least_and_new_rows_come_before_sampled_ones() {
        assert_eq!(
            counts(&[rows(9000, 1.0, 0.0), rows(900, 1.0, 0.0), rows(9, 1.0, 0.0)], &[30, 30, 9], 100),
            [61, 30, 9]
        );
        assert_eq!(counts(&[rows(9000, 1.0, 0.0), rows(3000, 1.0, 0.0)], &[5, 5], 100), [75, 25]);
        assert_eq!(counts(&[rows(4000, 1.0, 0.025), rows(2000, 1.0, 0.0)], &[0, 0], 80), [20, 60]);
    }
}
