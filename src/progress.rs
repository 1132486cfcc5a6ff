//! Progress reports and cancellation for long jobs.

/// Receives progress reports from a job, and can cancel it. The methods may be called from any thread.
pub trait Progress: Send + Sync {
    /// Called when a stage of the job begins, which also ends the previous stage. `rows` is the number of rows that the
    /// stage will process, if that is known. A download counts bytes instead, and embedding counts tokens.
    fn stage(&self, _name: &str, _rows: Option<u64>) {}

    /// Called when the current stage has processed this many more rows.
    fn advance(&self, _rows: u64) {}

    /// Called between pieces of work, so it should be fast. Once it returns `true`, the job writes nothing more and
    /// fails with [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled).
    fn is_cancelled(&self) -> bool {
        false
    }
}

/// The default [`Progress`], which ignores all reports and never cancels.
pub(crate) struct Silent;

impl Progress for Silent {}
