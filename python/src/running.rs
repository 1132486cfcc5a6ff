//! Runs a job on threads of its own, so that other Python threads keep running and Ctrl-C can stop the job.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use heatball::{Error, ErrorKind, Progress, Spelling};
use pyo3::exceptions::{PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

/// How often the calling thread checks for signals and reports progress.
const TICK: Duration = Duration::from_millis(100);
/// How long to wait for an interrupted job to stop and free its memory. After that it stops in the background.
const GRACE: Duration = Duration::from_millis(500);

pyo3::create_exception!(
    heatball,
    InputError,
    PyValueError,
    "The call or its input is wrong. `file`, `row` (from 1) and `column` say where, or are None."
);

/// Converts a library error to `InputError` if the input is at fault, and otherwise to `OSError`.
pub fn exception(error: Error) -> PyErr {
    let message = error.message(Spelling::Keywords);
    if error.kind() != ErrorKind::Input {
        return PyOSError::new_err(message);
    }
    Python::attach(|py| {
        let raised = InputError::new_err(message);
        let value = raised.value(py);
        let file = error.file().map(|path| path.as_os_str());
        let located = value
            .setattr("file", file)
            .and(value.setattr("row", error.row()))
            .and(value.setattr("column", error.column()));
        located.err().unwrap_or(raised)
    })
}

/// Runs `work` on this thread with the interpreter's lock released, and turns a panic into an exception.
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

/// The state that a job shares with the calling thread: its progress, and whether it should stop.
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

/// Runs `work` on a new thread pool and waits for it. Meanwhile `progress` is called with the stage's name and the
/// share of the stage that is done. `work` may keep running after an interrupt, so a job should write its output in a
/// separate call, or first check that it was not cancelled.
pub fn run<T: Send + 'static>(
    progress: &Bound<'_, PyAny>,
    threads: Option<usize>,
    work: impl FnOnce(Arc<Watch>) -> heatball::Result<T> + Send + 'static,
) -> PyResult<T> {
    let (py, watch, (sender, receiver)) = (progress.py(), Arc::new(Watch::default()), channel());
    // Each job has its own thread pool, because the threads of rayon's global pool do not survive a fork.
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

/// Runs `work`, which reads or writes a file. On S3 that can be slow, so Ctrl-C must be able to interrupt it.
pub fn stored<T: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce() -> heatball::Result<T> + Send + 'static,
) -> PyResult<T> {
    run(py.None().bind(py), Some(1), |_| work())
}

/// For each notice: its code, its message as the command words it, and its message with options spelt as keywords.
pub type Notices = Vec<(String, String, String)>;

pub fn for_python(notices: &[heatball::Notice]) -> Notices {
    notices
        .iter()
        .map(|own| (own.code().into(), own.message(Spelling::Flags), own.message(Spelling::Keywords)))
        .collect()
}
