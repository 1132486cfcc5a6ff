//! How a long job says what it is doing, and learns that it should stop.

/// Receives the stages of a job. Calls come from any thread.
pub trait Progress: Send + Sync {
    /// A stage begins, which ends the one before. `rows` is the work ahead, where that is known.
    fn stage(&self, _name: &str, _rows: Option<u64>) {}

    /// The current stage has got through this many more rows.
    fn advance(&self, _rows: u64) {}

    /// Asked between pieces of work, so it should be quick. Once it says yes, the job writes nothing more and
    /// fails with [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled).
    fn is_cancelled(&self) -> bool {
        false
    }
}

/// Reports nothing.
pub(crate) struct Silent;

impl Progress for Silent {}
