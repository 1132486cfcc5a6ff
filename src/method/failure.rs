//! The ways in which the method stops short, and the means to stop it. `pipeline` puts them into words.

use std::sync::Arc;

pub(crate) type Outcome<T> = Result<T, Failure>;

#[derive(Debug)]
pub(crate) enum Failure {
    Cancelled,
    /// This many eigenvectors were left with this residual.
    EigenvectorsUnconverged {
        count: usize,
        residual: f64,
    },
    /// More eigenvalues than can be computed reach this magnitude.
    TooManyEigenvalues {
        lambda: f64,
    },
    /// A weight rule that solves one dense program was given too many rows.
    TooManyForDenseRule,
    /// The groups need this many new rows to reach their minimum, beside those that the selection holds.
    GroupsNeedMore {
        needed: usize,
        held: usize,
    },
    /// No selected row is in the pool, so nothing can carry weight.
    NoActiveRow,
}

/// Says whether the caller has given up. Long loops ask it between pieces of work.
#[derive(Clone, Default)]
pub(crate) struct Cancel(Option<Arc<dyn Fn() -> bool + Send + Sync>>);

impl Cancel {
    pub(crate) fn when(is_cancelled: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        Self(Some(Arc::new(is_cancelled)))
    }

    pub(crate) fn check(&self) -> Outcome<()> {
        if self.0.as_ref().is_some_and(|is_cancelled| is_cancelled()) { Err(Failure::Cancelled) } else { Ok(()) }
    }
}
