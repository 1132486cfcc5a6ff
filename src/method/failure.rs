//! The errors that the method can return, and the means to cancel it. The `pipeline` layer turns errors into messages.

use std::sync::Arc;

/// The result of a step of the method.
pub(crate) type Outcome<T> = Result<T, Failure>;

#[derive(Debug)]
pub(crate) enum Failure {
    /// The caller cancelled the work (see [`Cancel`]).
    Cancelled,
    /// The search for `count` eigenvectors did not converge. `residual` is the largest error that was left.
    EigenvectorsUnconverged { count: usize, residual: f64 },
    /// Too many eigenvalues have a magnitude of at least `lambda` for all of them to be computed.
    TooManyEigenvalues { lambda: f64 },
    /// One of the weight rules in [`super::paper`], which solve a single dense quadratic program, was given too many
    /// rows.
    TooManyForDenseRule,
    /// The number of rows to select is too small to give every group its minimum number of rows. That takes `needed`
    /// new rows, in addition to the `held` rows that were selected earlier.
    GroupsNeedMore { needed: usize, held: usize },
    /// None of the selected rows is still in the population, so there is no row to assign a weight to.
    NoActiveRow,
}

/// Tells whether the caller has cancelled the work. Long loops check it regularly. The default is never cancelled.
#[derive(Clone, Default)]
pub(crate) struct Cancel(Option<Arc<dyn Fn() -> bool + Send + Sync>>);

impl Cancel {
    pub(crate) fn when(is_cancelled: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(is_cancelled)))
    }

    /// Returns [`Failure::Cancelled`] if the work should stop.
    pub(crate) fn check(&self) -> Outcome<()> {
        if self.0.as_ref().is_some_and(|is_cancelled| is_cancelled()) { Err(Failure::Cancelled) } else { Ok(()) }
    }
}
