//! Decides what label cells mean: numbers, yes and no, or classes. What is unclear is an error.

use std::collections::{BTreeMap, BTreeSet};

use super::{LabelFile, several};
use crate::error::{Error, Result};
use crate::io::pool::columns::Kind;
use crate::io::records::cell::AND;
use crate::io::records::table::Origin;
use crate::io::text::{TextFormat, composed, number, same_name, trim};
use crate::limits;
use crate::method::estimate::values::{Label, Values};
use crate::words::{count, few, quote};

/// What labels are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum LabelKind {
    /// Numbers or yes/no answers, whose mean is wanted.
    Number,
    /// Classes, whose shares are wanted.
    Class,
}

/// What to do when one row has different labels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Conflicts {
    /// Stop, and list the rows.
    Error,
    /// Take the commonest label. Labels that tie share the row equally.
    Majority,
    /// Take the mean; for classes, each label gets an equal part of the row.
    Mean,
}

/// What a form that came back with nothing ticked means.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Unticked {
    /// The row has none of the classes.
    #[serde(rename = "none")]
    NoClass,
    /// The row is not labelled.
    Missing,
}

/// How to read labels.
pub(crate) struct Reading<'a> {
    pub(crate) kind: Option<LabelKind>,
    pub(crate) conflicts: Conflicts,
    pub(crate) unticked: Option<Unticked>,
    pub(crate) text: &'a TextFormat,
    pub(crate) not_applicable: &'a [String],
}

impl Reading<'_> {
    /// Whether a cell says that the question does not apply: as text in any letter case and spacing, or as the same number.
    fn is_outside(&self, cell: &str) -> bool {
        let spaced = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
        let says = |value: &String| {
            same_name(&spaced(value), &spaced(cell))
                || number::parse(value, '.').is_some_and(|own| number::parse(cell, '.') == Some(own))
        };
        self.not_applicable.iter().any(says)
    }
}

/// Stands for "not applicable" among a label's columns, until each row's answers are settled.
const OUTSIDE: usize = usize::MAX;

/// One label cell of a selected row.
pub(super) struct Answer {
    pub(super) row: usize,
    pub(super) batch: usize,
    pub(super) line: u64,
    pub(super) text: String,
    /// Whether its file stores it as a number.
    pub(super) is_number: bool,
}

struct Cells<'a> {
    answers: &'a [Answer],
    batches: &'a [LabelFile],
}

/// The rows of the answers that are labels, whether or not they could be read.
pub(super) fn given(
    answers: Vec<Answer>,
    batches: &[LabelFile],
    options: &Reading<'_>,
    notices: &mut Vec<String>,
) -> impl Iterator<Item = usize> + use<> {
    let (outside, mut answers): (Vec<Answer>, Vec<Answer>) =
        answers.into_iter().partition(|answer| options.is_outside(&answer.text));
    several::settle(&mut answers, options.unticked, notices);
    let are_numbers = Cells { answers: &answers, batches }.kind() == LabelKind::Number;
    let is_missing = move |text: &str| if are_numbers { is_blank(text) } else { is_no_class(text) };
    answers.into_iter().filter(move |answer| !is_missing(&answer.text)).chain(outside).map(|answer| answer.row)
}

pub(super) fn interpret(
    answers: Vec<Answer>,
    batches: &[LabelFile],
    ids: &[String],
    options: &Reading<'_>,
    notices: &mut Vec<String>,
) -> Result<Values> {
    let (outside, mut answers): (Vec<Answer>, Vec<Answer>) =
        answers.into_iter().partition(|answer| options.is_outside(&answer.text));
    several::settle(&mut answers, options.unticked, notices);
    let cells = Cells { answers: &answers, batches };
    if let Some(first) = answers.first().filter(|_| several::are_vectors(&answers)) {
        let remedy = "Give each row's class or classes, and not a 0/1 or a score for each class.";
        return Err(cells.locate(first, Error::input("the labels are vectors of numbers", remedy)));
    }
    let (classes, labels) = match options.kind.filter(|_| !answers.is_empty()).unwrap_or_else(|| cells.kind()) {
        LabelKind::Number => (None, cells.numbers(options)?),
        LabelKind::Class => cells.classes(options.kind.is_some()).map(|(classes, labels)| (Some(classes), labels))?,
    };
    let are_amounts =
        options.kind == Some(LabelKind::Number) && answers.iter().all(|answer| number::flag(&answer.text).is_none());
    let all_0_or_1 = labels.iter().flatten().all(|pair| pair.1 == 0.0 || pair.1 == 1.0);
    let binary = if are_amounts { Some(false) } else { all_0_or_1.then_some(true) };
    if labels.iter().any(|label| label.len() > 1) {
        notices.push("Some rows have several classes, so the shares add up to more than 1.".into());
    }
    let values = || labels.iter().flatten().map(|pair| pair.1);
    let could_be_codes = options.kind.is_none() && values().all(|value| value >= -1.0 && value.fract() == 0.0);
    if could_be_codes && [-1.0, 0.0].iter().all(|code| values().any(|value| value == *code)) {
        notices.push("-1 counts as a number. If it means that a row has no label, empty those cells.".into());
    }
    let blanks = crate::words::names(classes.iter().flatten().filter(|class| number::is_missing(class)));
    if !blanks.is_empty() {
        notices.push(format!("{blanks} counts as a class. If it means that a row has no label, empty those cells. If the question does not apply there, give it as [[not_applicable]]."));
    }
    let (mut given, no_answer) = (vec![Vec::new(); ids.len()], vec![(OUTSIDE, 1.0)]);
    answers
        .iter()
        .zip(&labels)
        .chain(outside.iter().map(|answer| (answer, &no_answer)))
        .filter(|(_, label)| !label.is_empty())
        .for_each(|(answer, label)| given[answer.row].push((answer, label)));
    let disputed: Vec<_> = given.iter().filter(|given| given.iter().any(|(_, label)| *label != given[0].1)).collect();
    if let Some(first) = disputed.first() {
        if options.conflicts == Conflicts::Error {
            let listed = |given: &&Vec<(&Answer, &Label)>| {
                format!("{} has {}", quote(&ids[given[0].0.row]), cells.list(given.iter().map(|given| given.0)))
            };
            let problem = format!(
                "different labels for one row, in {}: {}",
                count(disputed.len(), "row"),
                few(disputed.iter().map(listed))
            );
            return Err(cells.locate(
                first[1].0,
                Error::input(problem, "Settle them, or give [[conflicts majority]] or [[conflicts mean]]."),
            ));
        }
        notices.push(format!("Settled different labels for one row, in {}.", count(disputed.len(), "row")));
    }
    let settle = |given: &Vec<(&Answer, &Label)>| {
        let votes = |label: &Label| given.iter().filter(|other| other.1 == label).count();
        let most = if options.conflicts == Conflicts::Majority {
            given.iter().map(|given| votes(given.1)).max().unwrap_or(0)
        } else {
            0
        };
        let counted: Vec<&Label> =
            given.iter().map(|given| given.1).filter(|label| most == 0 || votes(label) == most).collect();
        let mut sums = BTreeMap::<usize, f64>::new();
        counted.iter().copied().flatten().for_each(|&(column, value)| *sums.entry(column).or_default() += value);
        let declined = sums.remove(&OUTSIDE).unwrap_or(0.0);
        let answered = counted.len() as f64 - declined;
        match declined > answered {
            true => (vec![(0, 0.0)], true),
            false => (sums.into_iter().map(|(column, sum)| (column, sum / answered)).collect(), false),
        }
    };
    let (rows, outside) = given.iter().map(settle).unzip();
    Ok(Values { classes, binary, rows, outside })
}

/// Whether a cell among numbers holds none.
fn is_blank(text: &str) -> bool {
    text == AND || number::is_missing(text)
}

/// Whether a cell among classes is how a program writes that there is none.
fn is_no_class(text: &str) -> bool {
    ["", "#n/a", "nan"].iter().any(|mark| text.eq_ignore_ascii_case(mark))
}

impl Cells<'_> {
    fn origin(&self, answer: &Answer) -> &Origin {
        &self.batches[answer.batch].read.meaning.origin
    }

    fn locate(&self, answer: &Answer, error: Error) -> Error {
        self.batches[answer.batch].locate(answer.line, error)
    }

    fn list<'a>(&self, answers: impl Iterator<Item = &'a Answer>) -> String {
        few(answers.map(|answer| {
            let place = &self.batches[answer.batch].read.place;
            let file = if self.batches.len() > 1 { format!(" of {place}") } else { String::new() };
            let shown = answer.text.trim_end_matches(AND).replace(AND, " + ");
            format!("{} ({} {}{file})", quote(&shown), place.unit(), answer.line)
        }))
    }

    /// Text that Parquet calls text is a class. Other cells are numbers if at least half look like
    /// numbers, or if nearly all are yes or no; the rest are then typos.
    fn kind(&self) -> LabelKind {
        let is_text = |answer: &Answer| matches!(self.origin(answer), Origin::Typed(stored) if !matches!(Kind::of(stored), Kind::Number | Kind::Flag));
        let filled: Vec<&str> =
            self.answers.iter().map(|answer| answer.text.as_str()).filter(|&text| !is_blank(text)).collect();
        let numbers =
            filled.iter().filter(|text| ['.', ','].iter().any(|&mark| number::parse(text, mark).is_some())).count();
        let flags = filled.iter().filter(|text| number::flag(text).is_some()).count();
        let numeric = numbers + flags == filled.len()
            || numbers > 0 && 2 * (numbers + flags) >= filled.len()
            || 10 * flags >= 9 * filled.len();
        let are_sets = self.answers.iter().any(|answer| answer.text.contains(AND));
        if numeric && !are_sets && !self.answers.iter().any(is_text) { LabelKind::Number } else { LabelKind::Class }
    }

    fn numbers(&self, options: &Reading<'_>) -> Result<Vec<Label>> {
        let mark = |batch: &LabelFile| match &batch.read.meaning.origin {
            Origin::Typed(stored) if Kind::of(stored) != Kind::Text => Ok('.'),
            origin => {
                batch.marks.settle(options.text, None, *origin == Origin::Loose { semicolons: true }).map_err(|error| {
                    let line = error.row().unwrap_or(1);
                    batch.locate(line, error)
                })
            }
        };
        let marks = self.batches.iter().map(mark).collect::<Result<Vec<char>>>()?;
        let parse =
            |answer: &Answer| number::parse(&answer.text, if answer.is_number { '.' } else { marks[answer.batch] });
        // 20 beside 10% may be a forgotten sign, and €20 beside $10 is no sum at all.
        let unit = |answer: &Answer| answer.text.chars().find(|&c| c == '%' || number::CURRENCIES.contains(c));
        if let Some(first) = self.answers.iter().find_map(unit) {
            let nonzero = |answer: &Answer| parse(answer).is_some_and(|value| value != 0.0);
            let differs = |answer: &&Answer| nonzero(answer) && unit(answer).map_or(first == '%', |own| own != first);
            if let Some(odd) = self.answers.iter().find(differs) {
                let problem = format!(
                    "some labels are in {first} and these are not: {}",
                    self.list(self.answers.iter().filter(differs))
                );
                return Err(self.locate(odd, Error::input(problem, "Write them all in one unit.")));
            }
        }
        let read = |answer: &Answer| match number::flag(&answer.text).map(f64::from).or_else(|| parse(answer)) {
            // The limit keeps fourth powers finite.
            Some(value) => (value.abs() < crate::limits::AMOUNT).then(|| vec![(0, value)]),
            None => is_blank(&answer.text).then(Vec::new),
        };
        let mut wrong = self.answers.iter().filter(|answer| read(answer).is_none()).peekable();
        match wrong.peek().copied() {
            None => Ok(self.answers.iter().filter_map(read).collect()),
            Some(first) => {
                let problem =
                    format!("the labels are numbers or yes/no, but these cannot be read as such: {}", self.list(wrong));
                Err(self.locate(
                    first,
                    Error::input(problem, "Mend or empty those cells, or give [[as class]] if the labels are classes."),
                ))
            }
        }
    }

    fn classes(&self, asked: bool) -> Result<(Vec<String>, Vec<Label>)> {
        let name = |answer: &Answer, choice: &str| {
            let choice = composed(trim(choice));
            let from_text = matches!(self.origin(answer), Origin::Typed(stored) if Kind::of(stored) == Kind::Text);
            match (choice.strip_suffix(".0").and_then(number::plain_integer), choice.to_lowercase().as_str()) {
                _ if from_text && !choice.is_empty() => Some(choice),
                _ if is_no_class(&choice) => None,
                // Numbers and booleans that are to be classes are spelt one way, whatever program saved them.
                (Some(whole), _) if asked => Some(whole.to_string()),
                (_, plain @ ("true" | "false")) if asked => Some(plain.to_owned()),
                _ => Some(choice),
            }
        };
        let named: Vec<BTreeSet<String>> = self
            .answers
            .iter()
            .map(|answer| answer.text.split(AND).filter_map(|choice| name(answer, choice)).collect())
            .collect();
        let asked_about = self.batches.iter().filter_map(|batch| batch.read.meaning.asked.as_ref());
        let classes: Vec<String> =
            named.iter().flatten().chain(asked_about).collect::<BTreeSet<_>>().into_iter().cloned().collect();
        if classes.len() > limits::CLASSES {
            let problem = format!("the labels have {} classes, above the limit of {}", classes.len(), limits::CLASSES);
            return Err(
                self.locate(&self.answers[0], Error::input(problem, "Check that [[label]] names the right column."))
            );
        }
        let mut folded = BTreeMap::<String, Vec<&String>>::new();
        let are_flags = classes.iter().all(|class| number::flag(class).is_some());
        let fold = |class: &str| {
            number::flag(class).filter(|_| are_flags).map_or_else(|| class.to_lowercase(), |flag| flag.to_string())
        };
        classes.iter().for_each(|class| folded.entry(fold(class)).or_default().push(class));
        // Of each set of spellings, all but the commonest are blamed.
        let uses = |class: &&String| named.iter().filter(|choices| choices.contains(*class)).count();
        let (mut usual, mut odd) = (Vec::new(), BTreeSet::new());
        for mut spellings in folded.into_values().filter(|spellings| spellings.len() > 1) {
            spellings.sort_by_cached_key(uses);
            usual.extend(spellings.pop());
            odd.extend(spellings);
        }
        let mut wrong = self
            .answers
            .iter()
            .zip(&named)
            .filter(|(_, choices)| choices.iter().any(|choice| odd.contains(choice)))
            .map(|(answer, _)| answer)
            .peekable();
        if let Some(first) = wrong.peek().copied() {
            let problem = format!(
                "classes differ only in {} from {}: {}",
                if are_flags { "spelling or letter case" } else { "letter case" },
                crate::words::names(usual),
                self.list(wrong)
            );
            return Err(self.locate(first, Error::input(problem, "Spell each class one way.")));
        }
        let labels = named
            .iter()
            .zip(self.answers)
            .map(|(choices, answer)| {
                let none = (answer.text == AND && !classes.is_empty()).then_some((0, 0.0));
                choices
                    .iter()
                    .map(|choice| (classes.partition_point(|class| class < choice), 1.0))
                    .chain(none)
                    .collect()
            })
            .collect();
        Ok((classes, labels))
    }
}
