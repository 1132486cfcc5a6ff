//! Weighted quantiles, with Woodruff's interval (1952).
//!
//! Woodruff's method finds confidence limits for the share of labels on one side of the estimated quantile. It then
//! maps those limits to label values through the weighted distribution function.

use super::estimand::Estimand;
use super::interval::{Interval, Scale, Tail};
use super::scope::Scope;
use super::values::Values;

/// The tolerance for rounding error when a running sum of weights is compared with a share.
const ROUNDING: f64 = 1e-12;
/// The minimum standard deviation of a yes/no label, which avoids dividing by 0 at a share of 0 or 1.
const MIN_DEVIATION: f64 = 1e-6;

impl Scope<'_> {
    /// The smallest label at which the weighted distribution function reaches `share`, such as 0.5 for the median. A
    /// limit that lies beyond every label is infinite. Returns `None` if none of the rows that this scope covers has an
    /// applicable label.
    pub(crate) fn quantile(&self, values: &Values, share: f64) -> Option<Interval> {
        let (asked, labels) = (self.asked(values), values.column(0));
        let mut order: Vec<usize> = (0..asked.len()).filter(|&row| asked[row] && self.weights[row] > 0.0).collect();
        order.sort_by(|&a, &b| labels[a].total_cmp(&labels[b]));
        let (highest, total) = (labels[*order.last()?], order.iter().map(|&row| self.weights[row]).sum::<f64>());
        let label_at = |share: f64| {
            let mut below = 0.0;
            let reaches = |&&row: &&usize| {
                below += self.weights[row] / total;
                below >= share - ROUNDING
            };
            order.iter().find(reaches).map_or(highest, |&row| labels[row])
        };
        let mut estimate = label_at(share);
        // If the estimate is the highest label, no label is above it, and a share of 0 shows no variance. The labels
        // that equal the estimate then count as above it.
        let is_above = |label: f64| if estimate < highest { label > estimate } else { label >= estimate };
        // The interval of the share of the labels that pass a test, and the amount by which judges corrected that share.
        let share_where = |holds: &dyn Fn(f64) -> bool| {
            let flags: Vec<f64> = labels.iter().map(|&label| f64::from(holds(label))).collect();
            let mut estimand = Estimand { slopes: None, ..self.mean(&flags, &asked, Scale::SHARE)? };
            let before = estimand.estimate;
            self.sharpen(vec![&mut estimand], None);
            let correction = estimand.estimate - before;
            Some((self.intervals(&[estimand]).remove(0), correction))
        };
        let (mut interval, correction) = share_where(&is_above)?;
        // If the judges find more rows above the estimate than the sample has, the quantile lies that much further up.
        let centre = share + correction;
        estimate = label_at(centre);
        // With ties, the share above the estimate can be far from `1 − share`. So its margin is expressed in standard
        // deviations of a yes/no label, as in Wilson's interval, and rescaled to the standard deviation at `share`.
        let deviation = |share: f64| (share * (1.0 - share)).sqrt();
        let in_deviations = |limit: f64| (limit - interval.estimate).abs() / deviation(limit).max(MIN_DEVIATION);
        let margin = in_deviations(interval.low).max(in_deviations(interval.high)) * deviation(share);
        let limit = |tail: Tail| match margin > tail.pick((centre, 1.0 - centre)) {
            true => tail.sign() * f64::INFINITY,
            false => label_at(centre + tail.sign() * margin),
        };
        (interval.estimate, interval.low, interval.high) = (estimate, limit(Tail::Lower), limit(Tail::Upper));
        // Ties pin the quantile only if too few rows can lie on either side of them. One heavy row can span the margin
        // without that, and the limit is then the next label.
        if interval.low == interval.high {
            let sorted = || order.iter().map(|&row| labels[row]);
            if share_where(&|label| label < estimate)?.0.high > share + ROUNDING {
                interval.low = sorted().rfind(|&label| label < estimate).unwrap_or(f64::NEG_INFINITY);
            }
            if share_where(&|label| label > estimate)?.0.high > 1.0 - share + ROUNDING {
                interval.high = sorted().find(|&label| label > estimate).unwrap_or(f64::INFINITY);
            }
        }
        Some(interval)
    }
}
