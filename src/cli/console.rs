//! Everything that reaches the terminal: progress and notices on stderr, results on stdout, and failures.

use std::io::{self, IsTerminal, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crate::error::ErrorKind;
use crate::progress::Progress;
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::Value;

/// A line on stderr. A closed stderr is no reason to stop.
fn say(line: &str) {
    let _ = writeln!(io::stderr(), "{}", super::show::plain(line));
}

/// A bar on a terminal, and one line for each stage in a log.
pub struct Console {
    quiet: bool,
    started: Instant,
    bar: Mutex<Option<ProgressBar>>,
}

impl Console {
    pub fn new(quiet: bool) -> Arc<Self> {
        Arc::new(Self { quiet, started: Instant::now(), bar: Mutex::new(None) })
    }

    pub fn finish(&self) {
        if let Some(bar) = self.bar.lock().ok().and_then(|mut bar| bar.take()) {
            bar.finish_and_clear();
        }
    }
}

impl Progress for Console {
    fn stage(&self, name: &str, rows: Option<u64>) {
        self.finish();
        if self.quiet {
            return;
        }
        if !io::stderr().is_terminal() {
            return say(&format!("[{:6.2} s] {name}", self.started.elapsed().as_secs_f64()));
        }
        let (bar, template) = match rows {
            Some(rows) => (ProgressBar::new(rows), "{msg:28} {bar:30} {percent:>3}% {elapsed}"),
            None => (ProgressBar::new_spinner(), "{msg:28} {spinner} {elapsed}"),
        };
        let bar = bar
            .with_style(ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()))
            .with_message(name.to_owned());
        bar.enable_steady_tick(Duration::from_millis(100));
        if let Ok(mut slot) = self.bar.lock() {
            *slot = Some(bar);
        }
    }

    fn advance(&self, rows: u64) {
        if let Ok(Some(bar)) = self.bar.lock().as_deref() {
            bar.inc(rows);
        }
    }
}

/// A command's result, for a program and for a person.
pub struct Done {
    pub json: Value,
    pub text: String,
    pub notices: Vec<String>,
    /// A file that takes stdout for itself.
    pub output: Option<Vec<u8>>,
}

impl Done {
    pub fn new(json: &impl serde::Serialize, text: String, notices: &[String]) -> Self {
        Self { json: serde_json::json!(json), text, notices: notices.to_vec(), output: None }
    }

    pub fn print_notices(&self) {
        self.notices.iter().for_each(|notice| say(&format!("note: {notice}")));
    }

    pub fn print(self, json: bool) -> Result<(), Failure> {
        let text = if json { self.json.to_string() } else { self.text };
        let written = match self.output {
            Some(bytes) => {
                text.trim().lines().for_each(say);
                io::stdout().write_all(&bytes).and_then(|()| io::stdout().flush())
            }
            None => writeln!(io::stdout(), "{}", text.trim_end()),
        };
        match written {
            Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
                Err(Failure::system(format!("cannot write to stdout: {cause}")))
            }
            _ => Ok(()),
        }
    }
}

pub struct Failure {
    message: String,
    status: u8,
}

impl Failure {
    pub fn input(message: String) -> Self {
        Self { message, status: 2 }
    }

    pub fn system(message: String) -> Self {
        Self { message, status: 1 }
    }

    /// With a further sentence.
    pub fn and(self, more: &str) -> Self {
        Self { message: format!("{} {more}", self.message), ..self }
    }

    pub fn report(self) -> u8 {
        say(&format!("error: {}", self.message));
        self.status
    }
}

impl From<crate::error::Error> for Failure {
    fn from(error: crate::error::Error) -> Self {
        if error.kind() == ErrorKind::Input { Self::input(error.to_string()) } else { Self::system(error.to_string()) }
    }
}

/// The library turns the Parquet decoder's panics on damaged files into errors, so a panic is printed
/// only if it gets this far.
pub fn catching_panics(work: impl FnOnce() -> Result<Done, Failure>) -> Result<Done, Failure> {
    static LAST: Mutex<String> = Mutex::new(String::new());
    std::panic::set_hook(Box::new(|about| drop(LAST.lock().map(|mut last| *last = about.to_string()))));
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| {
        let cause = LAST.lock().map(|last| last.replace('\n', " ")).unwrap_or_default();
        Err(Failure::system(format!("heatball has a bug. No file is half written. Please report it: {cause}")))
    })
}
