//! Quantiles, with Woodruff's interval: that of the share of labels at or below the quantile, read back through their
//! weighted distribution.

use super::estimand::Scope;
use super::interval::{Interval, Scale};
use super::values::Values;

/// A running sum of weights may fall this far short of a share that it reaches exactly.
const ROUNDING: f64 = 1e-12;

impl Scope<'_> {
    /// The least label at which the weighted distribution reaches `share`. `None` if the scope has no label.
    /// A limit that lies beyond every label is infinite.
    pub(crate) fn quantile(&self, values: &Values, share: f64) -> Option<Interval> {
        let (asked, labels) = (self.asked(values), values.column(0));
        let mut order: Vec<usize> = (0..asked.len()).filter(|&row| asked[row] && self.weights[row] > 0.0).collect();
        order.sort_by(|&a, &b| labels[a].total_cmp(&labels[b]));
        let (highest, total) = (labels[*order.last()?], order.iter().map(|&row| self.weights[row]).sum::<f64>());
        let at = |share: f64| {
            let mut below = 0.0;
            let reaches = |&&row: &&usize| {
                below += self.weights[row] / total;
                below >= share - ROUNDING
            };
            order.iter().find(reaches).map_or(highest, |&row| labels[row])
        };
        let estimate = at(share);
        // The share at or below the highest label is 1, which says nothing of its variance.
        let is_above = |label: f64| if estimate < highest { label > estimate } else { label >= estimate };
        let above: Vec<f64> = labels.iter().map(|&label| f64::from(is_above(label))).collect();
        let mut estimand = self.mean(&above, &asked, Scale::SHARE)?;
        estimand.slopes = None;
        let mut interval = self.intervals(&[estimand]).remove(0);
        // Ties can put that share far from the wanted one, so its reach is rescaled as Wilson's limits imply.
        let in_deviations = |limit: f64| (limit - interval.estimate).abs() / (limit * (1.0 - limit)).sqrt().max(1e-6);
        let reach = in_deviations(interval.low).max(in_deviations(interval.high)) * (share * (1.0 - share)).sqrt();
        interval.estimate = estimate;
        interval.low = if reach > share { f64::NEG_INFINITY } else { at(share - reach) };
        interval.high = if reach > 1.0 - share { f64::INFINITY } else { at(share + reach) };
        Some(interval)
    }
}
