//! Turns the failures of the `method` layer, which words no message, into errors with a remedy.

use crate::error::Error;
use crate::method::failure::Failure;
use crate::method::paper;
use crate::method::paper::smooth::MAX_EIGENVECTORS;
use crate::words::{count, grouped};

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Cancelled => Self::cancelled(),
            Failure::EigenvectorsUnconverged { count: wanted, residual } => Self::input(
                format!(
                    "{} did not converge (residual {residual:.0e}), as a random walk spreads too slowly over this graph",
                    count(wanted, "eigenvector")
                ),
                "Lower [[graph_rows]], raise [[neighbors]], or use [[weights balanced]].",
            ),
            Failure::TooManyEigenvalues { lambda } => Self::input(
                format!("more than {MAX_EIGENVECTORS} eigenvalues reach [[lambda]] {lambda}"),
                "Raise it, or give [[eigenvectors]].",
            ),
            Failure::TooManyForDenseRule => Self::input(
                format!("the paper's weight rules take at most {} rows", grouped(paper::weights::MAX_ROWS as u64)),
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
                "no selected row is in the current pool",
                "Add rows with [[add]] or a higher [[budget]]. If the ids have changed, name the earlier key with [[id]].",
            ),
        }
    }
}
