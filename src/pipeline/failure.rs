//! Puts the method's failures into words.

use crate::error::Error;
use crate::method::failure::Failure;
use crate::method::paper;
use crate::method::paper::smooth::MOST_EIGENVECTORS;
use crate::words::{count, figure, grouped};

/// What to say when the solver for the weights stopped short.
pub(super) const UNCONVERGED: &str = "The solver for the weights did not converge. They are 0 or more and sum to 1, \
    but may match the pool less well than they could. [[weights uniform]] needs no solver.";

/// What to say when the weights could not match the prediction's mean.
pub(super) fn unmatched(mean: f64) -> String {
    format!(
        "The selected rows miss the prediction's extreme scores, so no sound weights match its mean of {}. \
        If rows with such scores have extreme labels too, the estimate will be off: select more rows.",
        figure(mean)
    )
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Cancelled => Self::cancelled(),
            Failure::EigenvectorsUnconverged { count: wanted, residual } => Self::input(
                format!(
                    "{} did not converge (residual {residual:.0e}), as the walk mixes too slowly",
                    count(wanted, "eigenvector")
                ),
                "Lower [[graph_rows]], raise [[neighbors]], or use [[weights balanced]].",
            ),
            Failure::TooManyEigenvalues { lambda } => Self::input(
                format!("over {MOST_EIGENVECTORS} eigenvalues reach [[lambda]] {lambda}"),
                "Raise it, or give [[eigenvectors]].",
            ),
            Failure::TooManyForDenseRule => Self::input(
                format!("the paper's weight rules take at most {} rows", grouped(paper::weights::MOST_ROWS as u64)),
                "Lower the budget, or use [[weights balanced]].",
            ),
            Failure::GroupsNeedMore { needed, held } => {
                let or_add = if held > 0 { format!(" or [[add]] {needed}") } else { String::new() };
                Self::input(
                    format!(
                        "the groups need {} to reach [[group_min]]",
                        count(needed, if held > 0 { "more row" } else { "row" })
                    ),
                    format!("Give [[budget]] {}{or_add} at least, or lower [[group_min]].", held + needed),
                )
            }
            Failure::NoActiveRow => Self::input(
                "no selected row is in today's pool",
                "Add rows with [[add]] or a higher [[budget]]. If the ids have changed, name the earlier key with [[id]].",
            ),
        }
    }
}
