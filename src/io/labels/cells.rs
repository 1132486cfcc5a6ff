//! Parses the label cells of one question as numbers or as classes.
//!
//! Each cell becomes a [`Label`], a sparse vector of (column, value) pairs. A number `x` is `[(0, x)]`. A set of
//! classes has the value 1 in the column of each class. A missing label is empty. Cells that are ambiguous are an
//! error.
//!
//! A cell's text uses [`AND`], a control character, to separate the classes of a list. It may also end the list, and on
//! its own it is the empty list. A cell is *untyped* if its file has no column types, as in CSV.

use std::collections::{BTreeMap, BTreeSet};

use super::reading::LabelKind;
use crate::error::{Error, Result};
use crate::io::pool::columns::Kind;
use crate::io::records::cell::AND;
use crate::io::records::reader::LabelTable;
use crate::io::text::date::looks_like_a_date;
use crate::io::text::{TextFormat, composed, number, trim};
use crate::limits;
use crate::method::estimate::values::Label;
use crate::words::{few, names, quote};

/// Untyped labels are numbers if some are numbers, and at least this percentage are numbers or yes/no. Class names
/// rarely look like numbers, so the other cells are probably typos.
const MIN_NUMBER_PERCENT: usize = 50;
/// Untyped labels are yes/no if at least this percentage are. It is high so that yes/no/maybe is read as three classes.
const MIN_YES_NO_PERCENT: usize = 90;

/// One answer for one selected row.
pub(super) struct LabelCell {
    /// The index of the selected row.
    pub(super) row: usize,
    /// The index in [`LabelCells::tables`] of the table that holds the cell.
    pub(super) table: usize,
    /// The cell's line or row number in that table.
    pub(super) line: u64,
    /// The trimmed answer. Several classes are joined by [`AND`].
    pub(super) text: String,
    /// Whether the file stores the answer as a number, so that its decimal mark is a point whatever the file's text
    /// cells use.
    pub(super) is_number: bool,
    /// Who gave the answer, if a column or a labelling tool's export says so.
    pub(super) rater: Option<String>,
}

/// All the answers to one question, and the tables that they came from.
#[derive(Default)]
pub(super) struct LabelCells {
    pub(super) cells: Vec<LabelCell>,
    pub(super) tables: Vec<LabelTable>,
    /// The files and folders that the user named.
    pub(super) sources: Vec<std::path::PathBuf>,
}

/// Whether a cell is a missing value, when the labels are numbers.
pub(super) fn is_missing_number(text: &str) -> bool {
    text == AND || number::is_missing(text)
}

/// Whether a cell is a missing value, when the labels are classes. Only markers that programs write count, because an
/// answer such as `none` or `N/A` may be a real class.
pub(super) fn is_missing_class(text: &str) -> bool {
    ["", "#n/a", "nan"].iter().any(|marker| text.eq_ignore_ascii_case(marker))
}

/// The kind of values that a table declares for its labels, or `None` if its format has no column types.
fn stored_kind(table: &LabelTable) -> Option<Kind> {
    table.stored_type.as_ref().map(Kind::of)
}

impl LabelCells {
    /// Whether the answers come from more than one file or sheet.
    pub(super) fn has_several_sources(&self) -> bool {
        self.tables.len() > 1 || self.tables.iter().any(|table| table.location.files.len() > 1)
    }

    /// Adds a cell's file and line to an error.
    pub(super) fn locate(&self, cell: &LabelCell, error: Error) -> Error {
        self.tables[cell.table].location.locate(cell.line, error)
    }

    /// Lists some cells for a message, as in `"yse" (line 6), "noo" (line 9)`.
    pub(super) fn describe<'a>(&self, cells: impl Iterator<Item = &'a LabelCell>) -> String {
        few(cells.map(|cell| {
            let location = &self.tables[cell.table].location;
            let file = if self.tables.len() > 1 { format!(" of {location}") } else { String::new() };
            let shown = cell.text.trim_end_matches(AND).replace(AND, " + ");
            format!("{} ({} {}{file})", quote(&shown), location.row_noun(), cell.line)
        }))
    }

    /// Fails with a list of the `wrong` cells, unless there are none.
    fn reject<'a>(&self, wrong: impl Iterator<Item = &'a LabelCell>, problem: &str, remedy: &str) -> Result<()> {
        let mut wrong = wrong.peekable();
        let Some(&first) = wrong.peek() else { return Ok(()) };
        Err(self.locate(first, Error::input(format!("{problem}: {}", self.describe(wrong)), remedy)))
    }

    /// Infers whether the labels are numbers or classes. They are classes if any cell is a list, or comes from a typed
    /// column that is neither numeric nor boolean. Otherwise the share of numeric and yes/no cells decides.
    pub(super) fn infer_kind(&self) -> LabelKind {
        let is_class = |cell: &LabelCell| {
            let kind = stored_kind(&self.tables[cell.table]);
            cell.text.contains(AND) || !matches!(kind, None | Some(Kind::Number | Kind::Flag))
        };
        let filled = || self.cells.iter().map(|cell| cell.text.as_str()).filter(|text| !is_missing_number(text));
        let numbers = filled().filter(|text| number::is_number(text)).count();
        let (flags, total) = (filled().filter_map(number::flag).count(), filled().count());
        let is_numeric = numbers > 0 && 100 * (numbers + flags) >= MIN_NUMBER_PERCENT * total
            || 100 * flags >= MIN_YES_NO_PERCENT * total;
        if is_numeric && !self.cells.iter().any(is_class) { LabelKind::Number } else { LabelKind::Class }
    }

    /// Parses each cell as a number, with yes as 1 and no as 0. Each table has its own decimal mark.
    pub(super) fn numbers(&self, format: &TextFormat) -> Result<Vec<Label>> {
        let decimal_mark = |table: &LabelTable| match stored_kind(table) {
            None | Some(Kind::Text) => {
                let mark = table.marks.settle(format, None, table.has_semicolons && table.stored_type.is_none());
                mark.map_err(|error| table.location.locate(error.row().unwrap_or(1), error))
            }
            Some(_) => Ok('.'),
        };
        let marks = self.tables.iter().map(decimal_mark).collect::<Result<Vec<char>>>()?;
        let parse = |cell: &LabelCell| number::parse(&cell.text, if cell.is_number { '.' } else { marks[cell.table] });
        // Mixed symbols are an error: 20 among values like 10% may lack its percent sign, and €20 cannot be averaged
        // with $10. A plain number among amounts of money is accepted, and so is any zero.
        let symbol = |cell: &LabelCell| cell.text.chars().find(|&c| c == '%' || number::CURRENCIES.contains(c));
        if let Some(first) = self.cells.iter().find_map(symbol) {
            let nonzero = self.cells.iter().filter(|cell| parse(cell).is_some_and(|value| value != 0.0));
            let wrong = nonzero.filter(|cell| symbol(cell).map_or(first == '%', |other| other != first));
            let problem = format!("some labels are in {first} and these are not");
            self.reject(wrong, &problem, "Write them all in one unit of measurement.")?;
        }
        let label = |cell: &LabelCell| match number::flag(&cell.text).map(f64::from).or_else(|| parse(cell)) {
            // The limit keeps the fourth power of a label finite, so that higher moments cannot overflow.
            Some(value) => (value.abs() < limits::AMOUNT).then(|| vec![(0, value)]),
            None => is_missing_number(&cell.text).then(Vec::new),
        };
        let problem = "the labels are numbers or yes/no, but these cannot be read as such";
        let remedy = match self.cells.iter().any(|cell| looks_like_a_date(&cell.text)) {
            true => {
                "Excel turns an entry such as 4/5 into a date. Format the column as text, and type those cells again."
            }
            false => "Fix or empty those cells, or give [[as class]] if the labels are classes.",
        };
        self.reject(self.cells.iter().filter(|cell| label(cell).is_none()), problem, remedy)?;
        Ok(self.cells.iter().filter_map(label).collect())
    }

    /// Parses each cell as a set of classes, and returns the sorted class names and the labels. `is_explicit` says that
    /// the user asked for classes, in which case the cells may look like numbers or booleans.
    pub(super) fn classes(&self, is_explicit: bool) -> Result<(Vec<String>, Vec<Label>)> {
        let class_name = |cell: &LabelCell, part: &str| {
            let name = composed(trim(part));
            match (name.strip_suffix(".0").and_then(number::plain_integer), name.to_lowercase().as_str()) {
                _ if stored_kind(&self.tables[cell.table]) == Some(Kind::Text) && !name.is_empty() => Some(name),
                _ if is_missing_class(&name) => None,
                // Programs write the same value differently (`10` or `10.0`, `true` or `TRUE`), so use one spelling.
                (Some(whole), _) if is_explicit => Some(whole.to_string()),
                (_, lower @ ("true" | "false")) if is_explicit => Some(lower.to_owned()),
                _ => Some(name),
            }
        };
        let class_set = |cell: &LabelCell| cell.text.split(AND).filter_map(|part| class_name(cell, part)).collect();
        let sets: Vec<BTreeSet<String>> = self.cells.iter().map(class_set).collect();
        let asked_classes = self.tables.iter().filter_map(|table| table.asked_class.as_ref());
        let classes =
            Vec::from_iter(BTreeSet::from_iter(sets.iter().flatten().chain(asked_classes)).into_iter().cloned());
        if classes.len() > limits::CLASSES {
            let problem = format!("the labels have {} classes, above the limit of {}", classes.len(), limits::CLASSES);
            let error = Error::input(problem, "Check that [[label]] names the right column.");
            return Err(self.locate(&self.cells[0], error));
        }
        self.check_spellings(&classes, &sets)?;
        let label = |(set, cell): (&BTreeSet<String>, &LabelCell)| {
            // "None of the classes" is stored as an explicit 0, because an empty label would mean "not labelled".
            let no_class = (cell.text == AND && !classes.is_empty()).then_some((0, 0.0));
            set.iter().map(|name| (classes.partition_point(|class| class < name), 1.0)).chain(no_class).collect()
        };
        let labels = sets.iter().zip(&self.cells).map(label).collect();
        Ok((classes, labels))
    }

    /// Fails if two classes differ only in letter case. If every class is a word for yes or no, it also fails if two of
    /// them mean the same, as `yes` and `TRUE` do. `sets` holds the classes of each cell.
    fn check_spellings(&self, classes: &[String], sets: &[BTreeSet<String>]) -> Result<()> {
        let are_flags = classes.iter().all(|class| number::flag(class).is_some());
        let mut by_meaning = BTreeMap::<String, Vec<&String>>::new();
        for class in classes {
            let flag = number::flag(class).filter(|_| are_flags);
            by_meaning
                .entry(flag.map_or_else(|| class.to_lowercase(), |flag| flag.to_string()))
                .or_default()
                .push(class);
        }
        // The most frequent spelling of a class is taken to be right, and the cells with other spellings are reported.
        let (mut usual, mut rare) = (Vec::new(), BTreeSet::new());
        for mut spellings in by_meaning.into_values().filter(|spellings| spellings.len() > 1) {
            spellings.sort_by_cached_key(|&class| sets.iter().filter(|set| set.contains(class)).count());
            usual.extend(spellings.pop());
            rare.extend(spellings);
        }
        let wrong = self.cells.iter().zip(sets).filter(|(_, set)| set.iter().any(|class| rare.contains(class)));
        let difference = if are_flags { "spelling or letter case" } else { "letter case" };
        let problem = format!("classes differ only in {difference} from {}", names(usual));
        self.reject(wrong.map(|(cell, _)| cell), &problem, "Spell each class one way.")
    }
}
