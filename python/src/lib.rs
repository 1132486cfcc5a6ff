//! `heatball._native`: the extension module through which the Python package calls the library.
//!
//! Options come in as text, which the library parses. Most results go out as JSON.

#![forbid(unsafe_code)]

mod jobs;
mod keywords;
mod running;
mod selection;
mod tables;

use std::ffi::OsString;

use pyo3::prelude::*;

/// mimalloc reuses the large buffers that a job frees, which avoids most page faults. The command uses it too.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Runs the `heatball` command, and returns its exit status.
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
    use crate::keywords::declarations;
    #[pymodule_export]
    use crate::running::InputError;
    #[pymodule_export]
    use crate::selection::Selection;
    #[pymodule_export]
    use crate::tables::Table;

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        // A panic becomes an exception, or an error about a damaged file. In neither case should it also be printed.
        std::panic::set_hook(Box::new(|_| {}));
        let error = module.getattr("InputError")?;
        ["file", "row", "column"].into_iter().try_for_each(|name| error.setattr(name, module.py().None()))?;
        module.add("__version__", env!("CARGO_PKG_VERSION"))
    }
}
