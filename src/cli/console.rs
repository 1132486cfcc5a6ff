//! Everything that reaches the terminal: progress and notices on stderr, results on stdout, and failures.

use std::io::{self, IsTerminal, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crate::error::{Error, ErrorKind, Result};
use crate::notice::{Notice, texts};
use crate::pipeline::decision::results::Verdict;
use crate::progress::Progress;
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::Value;

/// Prints a line on stderr. The job continues even if stderr is closed.
fn say(line: &str) {
    let _ = writeln!(io::stderr(), "{}", super::show::plain(line));
}

/// Shows progress: as a bar if stderr is a terminal, and otherwise as one line for each stage.
pub struct Console {
    quiet: bool,
    started: Instant,
    bar: Mutex<Option<ProgressBar>>,
}

impl Console {
    pub fn new(quiet: bool) -> Arc<Self> {
        Arc::new(Self { quiet, started: Instant::now(), bar: Mutex::new(None) })
    }

    /// Removes the progress bar.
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
            Some(rows) => (ProgressBar::new(rows), "{msg:28} {bar:30} {percent:>3}% {elapsed}, {eta} left"),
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

/// A command's result, as JSON for programs and as text for people.
pub struct Done {
    pub json: Value,
    pub text: String,
    pub notices: Vec<String>,
    /// The contents of a file to write to stdout. If there is one, the text goes to stderr instead.
    pub output: Option<Vec<u8>>,
    /// The verdict on a claim, which sets the exit status.
    pub verdict: Option<Verdict>,
}

impl Done {
    pub fn new(json: &impl serde::Serialize, text: String, typed: &[Notice]) -> Self {
        let (mut json, notices) = (serde_json::json!(json), texts(typed));
        (json["notices"], json["notice_codes"]) = (notices.clone().into(), serde_json::json!(typed));
        Self { json, text, notices, output: None, verdict: None }
    }

    /// Adds notices after the job's own. A result whose JSON has no lists of notices stays as it is.
    pub fn with_notices(mut self, more: &[Notice]) -> Self {
        for (notice, text) in more.iter().zip(texts(more)) {
            if let Some(Value::Array(messages)) = self.json.get_mut("notices") {
                messages.push(text.clone().into());
                self.notices.push(text);
            }
            if let Some(Value::Array(codes)) = self.json.get_mut("notice_codes") {
                codes.push(notice.code().into());
            }
        }
        self
    }

    pub fn print_notices(&self) {
        self.notices.iter().for_each(|notice| say(&format!("note: {notice}")));
    }

    /// Prints the result, and returns the exit status.
    pub fn print(self, json: bool) -> Result<u8> {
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
                Err(Error::system(format!("cannot write to stdout: {cause}"), "Check where it is redirected."))
            }
            _ => Ok(match self.verdict {
                Some(Verdict::Fail) => 3,
                Some(Verdict::Undecided) => 4,
                Some(Verdict::Pass) | None => 0,
            }),
        }
    }
}

/// Prints an error, and returns the exit status for it.
pub fn print_error(error: &Error) -> u8 {
    say(&format!("error: {error}"));
    if error.kind() == ErrorKind::Input { 2 } else { 1 }
}

/// Runs `work`, and reports a panic as a bug. The default panic message is switched off, because the library catches
/// the Parquet decoder's panics on damaged files and turns them into ordinary errors.
pub fn catching_panics(work: impl FnOnce() -> Result<Done>) -> Result<Done> {
    static LAST: Mutex<String> = Mutex::new(String::new());
    std::panic::set_hook(Box::new(|about| drop(LAST.lock().map(|mut last| *last = about.to_string()))));
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| {
        let cause = LAST.lock().map(|last| last.replace('\n', " ")).unwrap_or_default();
        Err(Error::system(
            "heatball has a bug",
            format!("No file was left partly written. Please report the bug: {cause}"),
        ))
    })
}
