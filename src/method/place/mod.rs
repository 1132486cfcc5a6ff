//! Placement: decides which rows are drawn, once their inclusion probabilities are set.
//!
//! [`heat`] is the default, and [`random`] ignores the features. Both give each row exactly its probability. The
//! placement of Linderman and Steinerberger's paper, which has no known probabilities, is in `method::paper`.

mod far;
mod heat;
mod order;
mod pivotal;
mod split;

pub(crate) use far::far_share;
pub(crate) use heat::heat;
pub(crate) use order::spread_order;
pub(crate) use pivotal::random;

/// How rows are chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Placement {
    /// At random, and well spread on the graph. Every row has a known inclusion probability.
    Heat,
    /// Linderman and Steinerberger's method, which moves rows along the graph to maximise their total distance. It
    /// favours outliers.
    Spread,
    /// At random, with no regard to the features.
    Random,
}
