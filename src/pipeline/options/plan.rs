//! The options of `plan`.

use super::estimate::EstimateOptions;

/// What to plan for. Start from the default and set fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PlanOptions {
    /// For a yes/no label: the share of yes that is expected. With neither this, `sd` nor a score, 0.5, which needs most labels.
    pub share: Option<f64>,
    /// For a numeric label: its expected standard deviation.
    pub sd: Option<f64>,
    /// How often the interval should hold the truth. 0.95 by default.
    pub level: f64,
}

impl Default for PlanOptions {
    fn default() -> Self {
        Self { share: None, sd: None, level: EstimateOptions::default().level }
    }
}
