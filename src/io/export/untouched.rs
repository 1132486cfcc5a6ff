//! Tells an export that nobody has worked on from a file that may hold labels. Only the first may be replaced.
//!
//! Spreadsheets, pandas and Label Studio each lay a file out in their own way when they save it. So an
//! untouched export is one that has our columns, and that our own writer would reproduce byte for byte.

use std::path::Path;

use serde_json::Value;

use super::{BOM, csv_bytes, json_lines, json_list};
use crate::error::{Error, Result};
use crate::io::pool::ids::texts;
use crate::io::records::index::Index;
use crate::io::records::{OWN_ROW_ID, ROW_ID, Request};
use crate::io::selection::Selection;
use crate::io::store::Object;
use crate::io::text::{TextFormat, same_name};

const REMEDY: &str = "Write to another file, or add [[force]] to replace it.";

/// A larger file is not read, and not replaced.
const LARGEST: u64 = 1 << 30;

impl Selection {
    pub(super) fn check_untouched(&self, out: &Path) -> Result<()> {
        let Some(there) = Object::find(out)? else { return Ok(()) };
        let bytes = (there.size <= LARGEST).then(|| there.bytes()).transpose()?;
        let columns = bytes.as_deref().and_then(exported_columns);
        let ours = |name: &String| {
            let stored = self.batch().schema_ref().fields().iter().map(|field| field.name().as_str());
            stored.chain([ROW_ID, OWN_ROW_ID]).any(|own| same_name(own, name))
        };
        let problem = match columns {
            None => "the file is not an export as heatball wrote it, and may hold labels".to_owned(),
            Some(columns) if columns.iter().all(ours) => return self.refuse_filled_cells(out),
            Some(columns) => format!(
                "the file has columns that this export would not write, and they may hold labels: {}",
                crate::words::names(columns.iter().filter(|name| !ours(name)))
            ),
        };
        Err(Error::input(problem, REMEDY).in_file(out))
    }

    /// A text editor keeps the layout, and labels may have been typed into a column that went out empty.
    fn refuse_filled_cells(&self, out: &Path) -> Result<()> {
        let (key, blank) = (self.key(), |cell: &str| ["", "NaN", crate::io::records::AND].contains(&cell));
        let index = Index::new(self.ids(), key.whole);
        for (field, array) in self.copied().into_iter().skip(1) {
            let empty: Vec<bool> = texts(&array)?.iter().map(|text| text.as_deref().is_none_or(blank)).collect();
            if !empty.contains(&true) {
                continue;
            }
            // Of rows from another selection, only a column that is empty throughout says anything.
            let was_empty = |id: &str| index.find(id).map_or_else(|| !empty.contains(&false), |row| empty[row]);
            let (request, mut filled) =
                (Request { columns: &[key.name, field.name()], required: 2, key: Some(key) }, None);
            // A file that cannot be read as labels holds none.
            let _ = request.read(out, &TextFormat::default(), |line, cells| {
                filled = filled.or((!blank(cells[1]) && was_empty(cells[0])).then_some(line));
                Ok(())
            });
            if let Some(line) = filled {
                let error = Error::input("a cell that went out empty has been filled in, perhaps with a label", REMEDY);
                return Err(error.in_file(out).at_line(line).in_column(field.name()));
            }
        }
        Ok(())
    }
}

/// The columns of an export, if the bytes are laid out just as one is. A file with no room for a row has none.
fn exported_columns(bytes: &[u8]) -> Option<Vec<String>> {
    let text = std::str::from_utf8(bytes).ok()?;
    let keys = |row: &Value| Some(row.as_object()?.keys().cloned().collect::<Vec<_>>());
    let mut headers: Vec<Vec<String>> = if let Some(sheet) = text.strip_prefix(BOM) {
        let reader = csv::ReaderBuilder::new().has_headers(false).from_reader(sheet.as_bytes());
        let rows: Vec<_> = reader.into_records().collect::<std::result::Result<_, _>>().ok()?;
        vec![Some(rows.first()?).filter(|_| csv_bytes(&rows) == bytes)?.iter().map(str::to_owned).collect()]
    } else if text.starts_with('[') {
        let tasks: Vec<Value> = serde_json::from_str(text).ok()?;
        let data = |task: &Value| keys(&task["data"]).filter(|_| task.as_object().is_some_and(|task| task.len() == 1));
        tasks.iter().map(data).collect::<Option<_>>().filter(|_| json_list(tasks.clone()) == bytes)?
    } else if text.starts_with('{') {
        let rows: Vec<Value> = text.lines().map(|line| serde_json::from_str(line).ok()).collect::<Option<_>>()?;
        rows.iter().map(keys).collect::<Option<_>>().filter(|_| json_lines(rows.clone()) == bytes)?
    } else {
        return (!text.trim_end().contains(['\r', '\n'])).then(Vec::new);
    };
    headers.dedup();
    let weighed = headers.iter().all(|header| header.iter().any(|name| name == "sample_weight"));
    (weighed && headers.len() <= 1).then(|| headers.concat())
}
