//! `export`: writes a selection's rows for labellers, or its labelled rows for a statistics package.

use std::path::Path;

use super::estimate::survey;
use crate::error::{Error, Result};
use crate::io::export::{Export, ExportOptions};
use crate::io::labels::reading::Conflicts;
use crate::io::overwrite::refuse_overwriting_inputs;
use crate::io::selection::Selection;

impl Selection {
    /// Writes the rows that need a label, in the selection's order, and returns their number. Rows that have left the
    /// pool, were skipped or have 0 in the size column (and so do not count in estimates) are left out.
    pub fn export(&self, out: impl AsRef<Path>, options: &ExportOptions) -> Result<usize> {
        let export = self.prepare_export_to(out.as_ref(), options)?;
        export.save(out).map(|()| export.rows)
    }

    /// Builds the file that [`Selection::export`] would write, with its notices, and does not save it.
    pub fn prepare_export(&self, options: &ExportOptions) -> Result<Export<'_>> {
        self.prepare(None, options)
    }

    /// Like [`Selection::prepare_export`], for the file `out`. That file does not count as an earlier export, and there is
    /// a further notice if its name promises another format.
    #[doc(hidden)]
    pub fn prepare_export_to(&self, out: &Path, options: &ExportOptions) -> Result<Export<'_>> {
        self.prepare(Some(out), options)
    }

    fn prepare(&self, out: Option<&Path>, options: &ExportOptions) -> Result<Export<'_>> {
        match &options.survey {
            Some(labels) => {
                out.map_or(Ok(()), |out| refuse_overwriting_inputs(out, &labels.paths()))?;
                survey::export(self, labels, out, options)
            }
            None if options.conflicts != Conflicts::Error || options.kind.is_some() => Err(Error::input(
                "[[conflicts]] and [[as]] apply only to an export with [[survey true]]",
                "Leave them out.",
            )),
            None => self.build_export(out, options),
        }
    }
}
