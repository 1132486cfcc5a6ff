//! Tells an export that nobody has worked on from a file that may hold labels. Only the first may be replaced.
//!
//! Spreadsheets, pandas and Label Studio each lay a file out in their own way when they save it. So an
//! untouched export is one that our own writer would reproduce byte for byte, with nothing in a cell that
//! went out empty. A workbook has a seal instead.

use std::path::Path;

use serde_json::Value;

use super::{ROUND, csv, json, workbook};
use crate::error::{Error, Result};
use crate::io::pool::ids::texts;
use crate::io::records::Request;
use crate::io::records::cell::AND;
use crate::io::records::index::Index;
use crate::io::records::key::{OWN_ROW_ID, ROW_ID};
use crate::io::selection::{Selection, rows};
use crate::io::store::{Object, Version};
use crate::io::text::{TextFormat, position, trim};

const REMEDY: &str = "Write to another file, or add [[force]] to replace it.";

/// A larger file is not read, and not replaced.
const LARGEST: u64 = 1 << 30;

impl Selection {
    /// The version of the untouched export at `out`, or `None` if nothing is there.
    pub(super) fn check_untouched(&self, out: &Path) -> Result<Option<Version>> {
        let Some(there) = Object::find(out)? else { return Ok(None) };
        let bytes = (there.size <= LARGEST).then(|| there.bytes()).transpose()?;
        if !bytes.as_deref().is_some_and(workbook::is_sealed) {
            let problem = "the file is not an export as heatball wrote it, and may hold labels";
            let columns = bytes
                .as_deref()
                .and_then(exported_columns)
                .ok_or_else(|| Error::input(problem, REMEDY).in_file(out))?;
            let ours = [&rows::NAMES[..], &[&self.meta.id, ROW_ID, OWN_ROW_ID]].concat();
            let round = position(&columns, ROUND).unwrap_or(0);
            for (at, name) in columns.iter().enumerate().filter(|(_, name)| position(&ours, name).is_none()) {
                self.refuse_filled_cells(out, name, at > round)?;
            }
        }
        Ok(Some(there.version))
    }

    /// A text editor keeps the layout, and labels may have been typed into a column that went out empty.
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
        // Of rows from another selection, only a column that is empty throughout says anything.
        let index = Index::new(self.ids(), key.whole);
        let was_empty = |id: &str| index.find(id).map_or_else(|| !empty.contains(&false), |row| empty[row]);
        let (request, mut filled) = (Request { key: &key, label: name, by_name: false }, None);
        let read = request.tables(out, &TextFormat::default()).and_then(|tables| {
            request.read(&tables[0], &|id| index.find(id).is_some(), &mut |line, id, cell| {
                filled = filled.or((!blank(trim(&cell.text)) && was_empty(id)).then_some(line));
            })
        });
        // A kept column that cannot be read as labels holds none.
        let problem = match kept {
            Some(_) if filled.is_some() => "a cell that went out empty has been filled in, perhaps with a label",
            None if filled.is_some() || read.is_err() => {
                "the column is none that was copied from the pool, and may hold labels"
            }
            _ => return Ok(()),
        };
        let error = Error::input(problem, REMEDY).in_file(out).in_column(name);
        Err(filled.into_iter().fold(error, Error::at_line))
    }
}

/// The columns of an export, if the bytes are laid out just as one is. A file with no room for a row has none.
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
    let are_ours = headers.iter().all(|header| header.iter().any(|name| name == ROUND));
    (are_ours && headers.len() <= 1).then(|| headers.concat())
}
