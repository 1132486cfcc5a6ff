//! Assigns weights to the selected rows.
//!
//! Each row starts from a *base weight* that follows from its inclusion probability. [`calibration`] then adjusts the
//! weights to match known totals. The default rule, [`balanced`], also matches the distribution of the features. Both
//! minimise a quadratic function, which [`program`] solves.

pub(crate) mod balanced;
pub(crate) mod calibration;
pub(crate) mod program;

/// The rule that assigns weights to the selected rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Weights {
    /// Make the weighted rows resemble all rows in their features and on the graph, while staying near the base
    /// weights, which are inversely proportional to the inclusion probabilities.
    Balanced,
    /// The heat rule of Linderman and Steinerberger's paper: minimise `‖P^steps Σ a_w δ_w‖²`, where `P` is one step of
    /// a random walk on the graph, `δ_w` is the indicator of the row `w`, and `a_w` is its weight.
    Paper,
    /// The paper's eigenvector rule: minimise the error on the graph's leading eigenvectors.
    Eigen,
    /// Keep the base weights, which are equal unless the inclusion probabilities differ.
    Uniform,
}

impl Weights {
    pub(crate) fn is_from_the_paper(self) -> bool {
        matches!(self, Self::Paper | Self::Eigen)
    }
}
