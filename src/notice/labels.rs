//! Notices about reading text files, workbooks, edge lists and labels.
//!
//! A `source` parameter names what was being read: a file, or a file and one of its sheets.
//!
//! The *pool* is the table of all records, and a *selection* is the sample of its rows that is chosen for labelling.

use std::fmt::Display;

use crate::words::{count, names, quote};

super::notices! {
    /// A text file declares no encoding and is not UTF-8, so its encoding was guessed.
    "encoding-guessed" encoding_guessed(source: impl Display) =>
        "{source} is not UTF-8 and was read as Windows-1252. If accents look wrong, give [[encoding]].";
    /// A table has rows above its header, such as a title, and they were skipped.
    "rows-above-header-skipped" rows_above_header_skipped(source: impl Display, title: &[String]) =>
        "{source}: skipped the rows above the header, starting with {}.", quote(&title.concat());
    /// A tab-separated file has quotes that do not follow the quoting rules of CSV.
    "quotes-read-as-text" quotes_read_as_text(source: impl Display) =>
        "{source}: some quotes do not enclose a cell, so all quotes were read as part of the text.";

    /// More than one sheet of a workbook has the required columns, and all of them were read.
    "several-sheets-read" several_sheets_read(source: impl Display, sheets: &[String]) =>
        "{source}: read the sheets {}.", names(sheets);
    /// Hidden sheets have the required columns, but a visible sheet has them too.
    "hidden-sheets-skipped" hidden_sheets_skipped(source: impl Display, sheets: &[String]) =>
        "{source}: skipped the hidden sheets {}.", names(sheets);
    /// Visible sheets have the first required column, such as the id, but lack another, such as the label.
    "incomplete-sheets-skipped" incomplete_sheets_skipped(source: impl Display, sheets: &[String], column: &str) =>
        "{source}: skipped the sheets {}, with no column {}.", names(sheets), quote(column);
    /// An edge list has no `weight` column.
    "edges-unweighted" edges_unweighted() => "No column is named weight, so all edges have the same weight.";

    /// A label file has both `row_id` and the pool's id column. They differ, but match equally many selected rows.
    "id-column-ambiguous" id_column_ambiguous(source: impl Display, id: &str) =>
        "{source}: rows are matched by row_id. If {} holds the ids, remove row_id.", quote(id);
    /// A Label Studio export has several submitted annotations, and none of them answers the question.
    "label-studio-no-answers" label_studio_no_answers(source: impl Display, annotations: usize, label: &str) =>
        "{source}: none of its {annotations} annotations has an answer for {}.", quote(label);
    /// In a flat Label Studio export, the label column may hold task data instead of answers. Values in rows with no
    /// annotation are ignored.
    "label-studio-column-clash" label_studio_column_clash(source: impl Display, label: &str, ignored: usize) =>
        "{source}: the tasks' data may also have a column {}, which Label Studio's flat exports can show in place of \
         an answer.{} Label Studio's JSON export keeps data and answers apart.", quote(label),
        match ignored {
            0 => String::new(),
            rows => format!(" It was ignored in {} with no annotation.", count(rows, "row")),
        };
    /// A Prodigy export has rejected tasks, whose choices or spans are not labels.
    "prodigy-tasks-rejected" prodigy_tasks_rejected(source: impl Display, tasks: usize) =>
        "{source}: the answer is reject in {}. Rejected tasks count as not labelled.", count(tasks, "task");
    /// A SageMaker manifest has rows from automated labelling.
    "sagemaker-model-labels" sagemaker_model_labels(source: impl Display, rows: usize) =>
        "{source}: a model, not a person, labelled {}. The interval does not account for the model's errors.",
        count(rows, "row");
    /// A Hugging Face `ClassLabel` column is read as class numbers instead of class names.
    "classes-read-as-numbers" classes_read_as_numbers(source: impl Display, classes: &[String]) =>
        "{source}: the classes are read as numbers, counting from 0 in this order: {}.", names(classes);

    /// While looking for unlabelled rows, a folder or glob of labels turned out to have no files.
    "no-label-files-yet" no_label_files_yet(path: impl Display) => "There are no labels in {path} yet.";
    /// While looking for unlabelled rows, labels were found, but none of their ids is in the selection.
    "labels-match-no-row" labels_match_no_row(examples: &str) => "No label belongs to a selected row. {examples}";
    /// Some labels belong to rows that are not in the selection.
    "labels-outside-selection" labels_outside_selection(labels: usize) =>
        "Ignored {} of rows outside the selection.", count(labels, "label");
    /// A file or sheet of labels is a copy, or an earlier save, of another.
    "label-file-copy-ignored" label_file_copy_ignored(source: impl Display, original: impl Display) =>
        "{source} was ignored as a copy, because all its labels are also in {original}. If two people gave them, put \
         both sets of rows in one file.";
    /// A long file or sheet agrees with another on every label. Most of the labels are the same answer, so it may be a
    /// copy or may agree by chance.
    "label-file-may-be-copy" label_file_may_be_copy(source: impl Display, other: impl Display) =>
        "All the labels in {source} are also in {other}, and both files count as votes. If one is a copy, remove it.";
    /// Some rows have labels that disagree, and the `conflicts` option says how to combine them.
    "label-conflicts-resolved" label_conflicts_resolved(rows: usize) =>
        "Combined different labels for the same row in {}.", count(rows, "row");
    /// With `conflicts` set to "last", some rows have a later label that differs from an earlier one.
    "labels-corrected" labels_corrected(rows: usize) => "A later label replaced an earlier one in {}. Files count in the \
        order of their names, not of their times.", count(rows, "row");

    /// Cells such as `spam;rude` were split, because each part also occurs as a whole label.
    "joined-classes-split" joined_classes_split(cell: &str) =>
        "Cells such as {} count as several classes, since each part is also a label on its own.", quote(cell);
    /// A cell such as `spam;rude` was not split, because only some of its parts occur as whole labels.
    "joined-classes-not-split" joined_classes_not_split(cell: &str) =>
        "{} counts as one class. If it is several, write it as a list: [\"a\", \"b\"].", quote(cell);
    /// At least one label has more than one class.
    "several-classes-per-row" several_classes_per_row() =>
        "Some rows have several classes, so the shares add up to more than 1.";
    /// Forms with nothing ticked were guessed to mean "not labelled".
    "unticked-read-as-missing" unticked_read_as_missing(rows: usize) =>
        "Counted {} as not labelled, because the form was submitted or listed with nothing ticked. If that means none \
         of the classes, give [[unticked none]].", count(rows, "row");
    /// Empty lists, or forms with nothing ticked, were guessed to mean "none of the classes".
    "unticked-read-as-none" unticked_read_as_none(rows: usize) =>
        "An empty list, or a form submitted with nothing ticked, counts as none of the classes, in {}. If it means \
         that a row is not labelled, give [[unticked missing]].", count(rows, "row");
    /// A label is a number that often means "no label", such as -1 or 999, and lies outside the range of the others.
    "minus-one-read-as-number" code_read_as_number(code: f64) =>
        "{code} counts as a number. If it means that a row has no label, as when a judge's call failed, empty those \
         cells. If the question does not apply there, give [[not_applicable {code}]].";
    /// Some answers differ from others only in the punctuation around them.
    "label-punctuation-ignored" punctuation_ignored(cell: &str, bare: &str) =>
        "Punctuation around an answer was ignored, so {} counts as {}.", quote(cell), quote(bare);
    /// The labels are durations (hours, minutes and seconds), and are converted to days.
    "durations-read-as-days" durations_read_as_days() =>
        "The labels are durations, and are read in days, as spreadsheets store them. Multiply by 1,440 for minutes, or \
         by 86,400 for seconds. A label such as 3:20 means 3 hours and 20 minutes.";
    /// Some classes are dates.
    "labels-are-dates" labels_are_dates(cell: &str) =>
        "Some labels are dates, such as {}. Excel turns an entry such as 4/5 into a date. If that happened, format the \
         column as text and type them again. If they are meant as dates, give [[as class]].", quote(cell);
    /// Some classes have names, such as `N/A`, that usually mark a missing value.
    "missing-marker-read-as-class" missing_marker_read_as_class(classes: &[&String]) =>
        "{} counts as a class. If it means that a row has no label, empty those cells. If the question does not \
         apply there, give it as [[not_applicable]].", names(classes);
}
