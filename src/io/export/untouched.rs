//! Decides whether `export` may replace an existing file. It may replace an *untouched* export, which is one that
//! nobody has edited, but not a file that may hold labels.
//!
//! Spreadsheets, pandas and Label Studio each use their own layout when they save a file. So a CSV or JSON export is
//! untouched if heatball's writer would reproduce it byte for byte, and every cell that was exported empty is still
//! empty. A workbook is untouched if the hash in its properties still matches its sheets.
//!
//! An export holds rows that were selected from the user's table (the *pool*). Its columns are the id, any copied from
//! the pool, heatball's own (which end with `sample_round`), and then the empty label columns.

use std::path::Path;

use serde_json::Value;

use super::raters::RATER_COLUMN;
use super::{csv, json, workbook};
use crate::error::{Error, Result};
use crate::io::pool::ids::texts;
use crate::io::records::LabelRequest;
use crate::io::records::cell::AND;
use crate::io::records::index::Index;
use crate::io::records::key::{ARGILLA_ID, OWN_ROW_ID, ROW_ID};
use crate::io::selection::Selection;
use crate::io::selection::rows::{self, ROUND};
use crate::io::store::{Object, Version};
use crate::io::text::{TextFormat, position, trim};

const REMEDY: &str = "Write to another file, or add [[force true]] to replace it.";

/// The check reads the whole file into memory. A larger file is not read, and is assumed to hold labels.
const MAX_FILE_BYTES: u64 = 1 << 30;

impl Selection {
    /// Returns the version of the untouched export at `out`, or `None` if no file is there. Any other file is an error.
    pub(super) fn check_untouched(&self, out: &Path) -> Result<Option<Version>> {
        let Some(there) = Object::find(out)? else { return Ok(None) };
        let bytes = (there.size <= MAX_FILE_BYTES).then(|| there.bytes()).transpose()?;
        if !bytes.as_deref().is_some_and(workbook::is_sealed) {
            let problem = "the file is not an export as heatball wrote it, and may hold labels";
            let columns = bytes
                .as_deref()
                .and_then(exported_columns)
                .ok_or_else(|| Error::input(problem, REMEDY).in_file(out))?;
            let is_json = bytes.as_deref().is_some_and(|bytes| matches!(bytes.first(), Some(b'{' | b'[')));
            let tool_keys = [&[ROW_ID, OWN_ROW_ID, ARGILLA_ID][..], &json::PRODIGY_KEYS].concat();
            // In an export, only the label columns and a labelling tool's keys come after `sample_round`.
            let round = position(&columns, ROUND).unwrap_or(0);
            let is_generated = |at: usize, name: &str| {
                let is_in = |names: &[&str]| position(names, name).is_some();
                is_in(&rows::NAMES)
                    || is_in(&[&self.meta.id])
                    || at <= round && is_in(&[RATER_COLUMN, "pool_rater"])
                    || (at <= round || is_json) && is_in(&tool_keys)
            };
            for (at, name) in columns.iter().enumerate().filter(|(at, name)| !is_generated(*at, name)) {
                self.refuse_filled_cells(out, name, at > round)?;
            }
        }
        Ok(Some(there.version))
    }

    /// Fails if a cell of the column `name` was exported empty and now has a value. This catches labels that were typed
    /// in a text editor, which keeps the file's layout. `NaN` and an empty list (`[]`, which the label reader returns
    /// as [`AND`]) count as empty.
    fn refuse_filled_cells(&self, out: &Path, name: &str, is_label: bool) -> Result<()> {
        let (key, blank) = (self.key(), |cell: &str| ["", "NaN", "[]", AND].contains(&cell));
        let kept =
            position(&key.kept, name).filter(|_| !is_label).map(|at| texts(self.batch().column(at))).transpose()?;
        let empty: Vec<bool> = match &kept {
            Some(cells) => cells.iter().map(|text| text.as_deref().is_none_or(blank)).collect(),
            None => vec![true; self.ids().len()],
        };
        if !empty.contains(&true) {
            return Ok(());
        }
        // A row that is not in this selection is assumed to have been empty only if the whole column is empty.
        let index = Index::new(self.ids(), key.whole);
        let was_empty = |id: &str| index.find(id).map_or_else(|| !empty.contains(&false), |row| empty[row]);
        let (request, mut filled) = (LabelRequest { key: &key, label: name, by_name: false, rater: None }, None);
        let read = request.tables(out, &TextFormat::default()).and_then(|tables| {
            request.read(&tables[0], &|id| index.find(id).is_some(), &mut |line, id, cell| {
                filled = filled.or((!blank(trim(&cell.text)) && was_empty(id)).then_some(line));
            })
        });
        // If a column that was copied from the pool cannot be read as labels, it is assumed to hold none.
        let problem = match kept {
            Some(_) if filled.is_some() => {
                "a cell that went out empty in the export has been filled in, perhaps with a label"
            }
            None if filled.is_some() || read.is_err() => "the column was not copied from the pool, and may hold labels",
            _ => return Ok(()),
        };
        let error = Error::input(problem, REMEDY).in_file(out).in_column(name);
        Err(filled.into_iter().fold(error, Error::at_line))
    }
}

/// Returns the column names if the bytes have exactly the layout of an export, and otherwise `None`. Any other file of
/// at most one line cannot hold a header and a label, so it counts as an export without columns.
fn exported_columns(bytes: &[u8]) -> Option<Vec<String>> {
    let text = std::str::from_utf8(bytes).ok()?;
    let keys = |row: &Value| Some(row.as_object()?.keys().cloned().collect::<Vec<_>>());
    let mut headers: Vec<Vec<String>> = if let Some(sheet) = text.strip_prefix(csv::BOM) {
        let reader = ::csv::ReaderBuilder::new().has_headers(false).from_reader(sheet.as_bytes());
        let rows: Vec<_> = reader.into_records().collect::<std::result::Result<_, _>>().ok()?;
        vec![Some(rows.first()?).filter(|_| csv::bytes(&rows) == bytes)?.iter().map(str::to_owned).collect()]
    } else if text.starts_with('[') {
        let tasks: Vec<Value> = serde_json::from_str(text).ok()?;
        let data = |task: &Value| keys(&task["data"]).filter(|_| task.as_object().is_some_and(|task| task.len() == 1));
        tasks.iter().map(data).collect::<Option<_>>().filter(|_| json::list(tasks.clone()) == bytes)?
    } else if text.starts_with('{') {
        let rows: Vec<Value> = text.lines().map(|line| serde_json::from_str(line).ok()).collect::<Option<_>>()?;
        rows.iter().map(keys).collect::<Option<_>>().filter(|_| json::lines(rows.clone()) == bytes)?
    } else {
        return (!text.trim_end().contains(['\r', '\n'])).then(Vec::new);
    };
    headers.dedup();
    let all_have_round = headers.iter().all(|header| header.iter().any(|name| name == ROUND));
    (all_have_round && headers.len() <= 1).then(|| headers.concat())
}
