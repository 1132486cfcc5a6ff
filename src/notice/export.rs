//! Notices about the file that `export` writes for labellers.

use std::path::Path;

use crate::words::{count, grouped, names, quote};

super::notices! {
    /// A column that was copied from the user's table has the name of a label column that is to be filled in.
    "export-label-replaces-column" label_replaces_column(columns: &str) =>
        "The pool's own {columns} does not go out to the labellers: it is left out of the export because an empty \
         label column has the same name.";

    /// The export has the default columns, and some of them are or look like a model's score or verdict.
    "export-shows-scores" scores_shown(columns: &str) =>
        "The labellers will see {columns}. A model's score or verdict can bias them, so choose what they see with \
         [[columns]].";

    /// Earlier exports have ids that match no selected row.
    "export-unknown-sent-ids" unknown_sent_ids(ids: &[&String]) =>
        "[[except]] has ids that are not in the selection: {}. If a spreadsheet changed them, their rows are exported \
         again.",
        names(ids);

    /// Some rows without a label were not exported, because they have left the pool.
    "export-unlabelled-rows-left" unlabelled_rows_left(ids: &[&String]) =>
        "Rows that have left the pool are not exported, and {} of them had no label: {}. Only [[history true]] needs those labels. \
         The rows are in the export of their round.", grouped(ids.len() as u64), names(ids);

    /// `--except` left out rewritten rows, because they were exported before they changed.
    "export-rewritten-already-sent" rewritten_already_sent(rows: usize) =>
        "[[except]] left out {} whose contents changed. To send such rows again, run this export without [[except]].",
        count(rows, "row");

    /// A JSON Lines export has a column named `id` that is not the selection's key.
    "export-other-id-column" other_id_column(key: &str) =>
        "The key is {}, and the export also has a column \"id\". Argilla keeps only that one, so for Argilla leave it out \
         with [[columns]].", quote(key);

    /// The file's extension does not match the format that was written.
    "export-name-misleads" misleading_name(file: &Path, format: &str, extension: &str) =>
        "{} was written as {format}, which does not match its extension. End the name in .{extension} so that other \
         programs can open it.", file.display();

    /// A CSV export has text that is longer than a cell of Excel can hold.
    "export-cells-too-long-for-excel" cells_too_long_for_excel(columns: &str, limit: usize) =>
        "Some cells of {columns} have more than {} characters. Excel spills the rest into new rows, so export an .xlsx \
         file if the labellers use Excel.", grouped(limit as u64);

    /// A workbook export had to shorten text that is longer than a cell can hold.
    "export-cells-truncated" cells_truncated(columns: &str, limit: usize) =>
        "Some cells of {columns} have more than {} characters. The workbook truncates them to that length.",
        grouped(limit as u64);
}
