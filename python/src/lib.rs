//! `heatball._native`: the library's jobs for the Python package beside it. Options come in, and results go out, as JSON.

#![forbid(unsafe_code)]

mod jobs;
mod options;
mod running;
mod selection;
mod tables;

use std::ffi::OsString;

use pyo3::prelude::*;

/// As in the command, where it saves most of the time in page faults.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Runs the `heatball` command, and gives its exit status.
#[pyfunction]
fn command(arguments: Vec<OsString>) -> u8 {
    heatball::cli::run(arguments)
}

#[pymodule]
mod _native {
    use pyo3::prelude::*;

    #[pymodule_export]
    use super::command;
    #[pymodule_export]
    use crate::jobs::{backtest, estimate, plan, report, save_page, select, weigh};
    #[pymodule_export]
    use crate::running::InputError;
    #[pymodule_export]
    use crate::selection::Selection;
    #[pymodule_export]
    use crate::tables::Table;

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        // A panic becomes an exception, or an error about a damaged file. Neither should print as well.
        std::panic::set_hook(Box::new(|_| {}));
        let error = module.getattr("InputError")?;
        ["file", "row", "column"].into_iter().try_for_each(|place| error.setattr(place, module.py().None()))?;
        module.add("__version__", env!("CARGO_PKG_VERSION"))
    }
}
