//! Runs a job on threads of its own, while Python's other threads go on and Ctrl-C can stop it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use heatball::{Error, ErrorKind, Progress, Spelling};
use pyo3::exceptions::{PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

/// How often signals are looked at, and progress is shown.
const TICK: Duration = Duration::from_millis(100);
/// How long an interrupted job gets to free its memory. After that it ends in the background.
const GRACE: Duration = Duration::from_millis(500);

pyo3::create_exception!(
    heatball,
    InputError,
    PyValueError,
    "The call or its input is wrong. `file`, `row` (from 1) and `column` say where, or are None."
);

pub fn exception(error: Error) -> PyErr {
    let message = error.message(Spelling::Keywords);
    if error.kind() != ErrorKind::Input {
        return PyOSError::new_err(message);
    }
    Python::attach(|py| {
        let raised = InputError::new_err(message);
        let value = raised.value(py);
        let file = error.file().map(|path| path.as_os_str());
        let placed = value
            .setattr("file", file)
            .and(value.setattr("row", error.row()))
            .and(value.setattr("column", error.column()));
        placed.err().unwrap_or(raised)
    })
}

/// Runs `work` here with the interpreter released, and turns a panic into an exception.
pub fn detached<T: Send>(py: Python<'_>, work: impl FnOnce() -> heatball::Result<T> + Send) -> PyResult<T> {
    outcome(py.detach(|| catch_unwind(AssertUnwindSafe(work))))
}

fn outcome<T>(caught: std::thread::Result<heatball::Result<T>>) -> PyResult<T> {
    let result = caught.map_err(|panic| {
        let cause =
            panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref().copied()).unwrap_or_default();
        PyRuntimeError::new_err(format!("heatball has a bug. No file is half written. Please report it: {cause}"))
    });
    result?.map_err(exception)
}

#[derive(Clone, Default)]
struct Stage {
    name: String,
    rows: Option<u64>,
    done: u64,
}

#[derive(Default)]
pub struct Watch {
    stage: Mutex<Stage>,
    cancelled: AtomicBool,
}

impl Watch {
    fn current(&self) -> MutexGuard<'_, Stage> {
        self.stage.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Progress for Watch {
    fn stage(&self, name: &str, rows: Option<u64>) {
        *self.current() = Stage { name: name.to_owned(), rows, done: 0 };
    }

    fn advance(&self, rows: u64) {
        self.current().done += rows;
    }

    fn is_cancelled(&self) -> bool {
        self.cancelled.load(Ordering::Relaxed)
    }
}

/// Waits for `work`, and meanwhile calls `progress` with its stage and the share of that which is done. It may outlive
/// an interrupt, so a job writes its output in a step of its own.
pub fn run<T: Send + 'static>(
    progress: &Bound<'_, PyAny>,
    threads: Option<usize>,
    work: impl FnOnce(Arc<Watch>) -> heatball::Result<T> + Send + 'static,
) -> PyResult<T> {
    let (py, watch, (sender, receiver)) = (progress.py(), Arc::new(Watch::default()), channel());
    // Rayon's global threads would be gone in a process that was forked.
    let workers = rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build();
    let workers =
        workers.map_err(|cause| PyOSError::new_err(format!("cannot start threads: {cause}. Lower threads=.")))?;
    let watched = watch.clone();
    workers.spawn(move || drop(sender.send(catch_unwind(AssertUnwindSafe(|| work(watched))))));
    let receiver = Mutex::new(receiver);
    let wait = |time| py.detach(|| receiver.lock().unwrap_or_else(PoisonError::into_inner).recv_timeout(time));
    loop {
        match wait(TICK) {
            Ok(caught) => return py.check_signals().and_then(|()| outcome(caught)),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => unreachable!("the job answers even if it panics"),
        }
        let Stage { name, rows, done } = watch.current().clone();
        let share = rows.map(|rows| (done as f64 / rows.max(1) as f64).min(1.0));
        if let Err(interrupt) =
            py.check_signals().and_then(|()| (!progress.is_none()).then(|| progress.call1((name, share))).transpose())
        {
            watch.cancelled.store(true, Ordering::Relaxed);
            drop(wait(GRACE));
            return Err(interrupt);
        }
    }
}

/// Reads or writes a file, which in a bucket can take long enough to be interrupted.
pub fn stored<T: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce() -> heatball::Result<T> + Send + 'static,
) -> PyResult<T> {
    run(py.None().bind(py), Some(1), |_| work())
}
