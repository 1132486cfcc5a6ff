//! Notices about a pool's files, columns and features. The pool is the set of records from which rows are selected.

use std::path::{Path, PathBuf};

use crate::limits;
use crate::words::{count, few, names, quote};

super::notices! {
    /// A folder or glob has files that are empty, or whose format differs from that of the pool's files.
    "unrelated-files-skipped" unrelated_files_skipped(files: &[PathBuf]) =>
        "Skipped {} (empty, or not in the pool's format): {}.", count(files.len(), "file"), paths(files);
    /// A workbook has short sheets beside the one that was read as the pool.
    "other-sheets-skipped" other_sheets_skipped(file: &Path, sheet: &str, others: &[&String]) =>
        "{}: the pool is the sheet {}. Skipped: {}.", file.display(), quote(sheet), names(others);
    /// In a bucket, an object and a folder have the same name, and only one of them was read.
    "object-and-folder" object_and_folder(both: &[PathBuf]) =>
        "An object and a folder have the same name, and only one was read: {}. Such a path means the object if it is \
         given as an input, and the folder if it ends in / or lies below an input. Rename one.", paths(both);
    /// The output folder of a Spark stream has files that its log does not list, such as those of a failed batch.
    "uncommitted-files-skipped" uncommitted_files_skipped(files: &[PathBuf]) =>
        "Skipped {} (not committed to the stream's _spark_metadata): {}.", count(files.len(), "file"), paths(files);
    /// A table in memory has columns of a type that Parquet cannot hold.
    "column-not-storable" unstorable_columns(columns: &[&String]) =>
        "These columns are left out, as Parquet cannot hold their type: {}.", names(columns);
    /// No date in a column of a text file shows whether the day or the month comes first.
    "ambiguous-dates" ambiguous_dates(file: &Path, column: &str, example: &str) =>
        "{}: the dates in {} stay text, as {} could have the day or the month first. Write them as 2026-03-02.",
        file.display(), quote(column), quote(example);
    /// The times in a column of a text file have different offsets from UTC.
    "mixed-time-offsets" mixed_offsets(file: &Path, column: &str) =>
        "{}: the times in {} have different offsets from UTC. Each is kept as the local time that it shows, without its \
         offset.", file.display(), quote(column);
    /// Features were chosen automatically, and some columns have a type that cannot be a feature, such as a map.
    "unusable-columns-left-out" unusable_columns_left_out(columns: &[&String]) =>
        "Left out of the features, as they hold no numbers, categories or vectors: {}.", names(columns);
    /// Features were chosen automatically, and some text columns have too many distinct values to be categories.
    "free-text-left-out" free_text_left_out(columns: &[&String]) =>
        "Left out of the features, as the values mostly differ from row to row: {}. {EMBED_TEXT}", names(columns);
    /// Features were chosen automatically, and some of them look like keys or timestamps.
    "key-or-time-as-feature" key_or_time_as_feature(columns: &[&String], features: &[&String]) =>
        "Some features look like keys or timestamps: {}. They make new rows look unlike earlier ones, which a rerun \
         reports as drift. Leave them out with [[exclude]], or name the features with [[features]]. The features \
         are {}.", names(columns), names(features);
    /// The column of the `prediction`, `oversample` or `size` option holds dates or times.
    "time-as-number" time_as_number(option: &str, column: &str) =>
        "[[{option}]] names {}, which looks like a date or a time, and is used as a plain number. Check that it is the \
         right column.", quote(column);
    /// A rerun names no features, and the pool has columns that the earlier run did not use.
    "new-columns-left-out" new_columns_left_out(columns: &[&String]) =>
        "The features stay as they were, without the new columns {}. To use those, name all the features with \
         [[features]] and add [[accept_changes true]].", names(columns);
    /// Rows with an invalid vector were left out, and many of them are invalid only because their length differs, as
    /// when the embedding model has changed.
    "other-width-skipped" other_width_skipped(column: &str, widths: &str, kept: usize) =>
        "In {}, {widths}. Only the rows with {} are in the pool. {KEEP_BOTH_WIDTHS}", quote(column), count(kept, "number");
    /// No column can be used as a feature.
    "no-usable-features" no_usable_features() =>
        "No column can be used as a feature, so the selection is no better than a random one.";
    /// Some categorical features have more distinct values than are one-hot encoded.
    "rare-categories-ignored" rare_categories_ignored(columns: &[&String]) =>
        "Only the {} commonest values count as categories in {}.", limits::CATEGORIES, names(columns);
    /// Some numeric or boolean features have missing values, which were filled in with the column's mean.
    "missing-numbers-filled" missing_numbers_filled(gaps: &[(&String, usize)]) =>
        "Missing or infinite numbers were filled in with the column's mean: {}.",
        few(gaps.iter().map(|(column, rows)| format!("{} in {}", quote(column), count(*rows, "row"))));
    /// The oversampling score has negative values and no large values, so it may hold logits.
    "score-may-be-logits" score_may_be_logits(column: &str) =>
        "{} has negative values, so it is taken as a predicted amount, and rows are oversampled by its magnitude. If \
         these are logits, convert them to probabilities with 1 / (1 + exp(-x)).", quote(column);
    /// Writing to the cache folder failed. The result is not affected.
    "cache-not-written" cache_not_written(cause: &str) => "The cache was not written: {cause}";
}

/// The advice for a column of free text, which an error gives too.
pub(crate) const EMBED_TEXT: &str =
    "To compare rows by free text, name its column with [[text]]. For a plain random sample, give [[features none]].";

/// The advice for a pool whose embedding model has changed, which an error gives too.
pub(crate) const KEEP_BOTH_WIDTHS: &str = "To keep every row, embed the older ones again, or give [[features none]] until \
    they have expired. To keep only the new rows, give only their files. On a rerun, also add [[accept_changes true]].";

/// The first few paths, and how many more there are.
pub(crate) fn paths(paths: &[PathBuf]) -> String {
    few(paths.iter().map(|path| path.display().to_string()))
}
