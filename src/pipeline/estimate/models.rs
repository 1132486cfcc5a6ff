//! Reads the columns of the `predicted` option, and codes each model's output in the same way as the labels.
//!
//! The labels decide the task: yes/no, classes or numbers. A predicted class that is spelt differently from a labelled
//! one is matched to it where that is certain, as with "Spam" and "spam". Where it is only likely, as with "nuetral"
//! and "neutral", the input is refused, because a wrong guess would silently change the metrics.
//!
//! A *score* is a model's number for a yes/no label, which a threshold turns into yes or no. An *amount* is a
//! prediction of a numeric label.

use std::collections::{BTreeMap, BTreeSet};

use arrow_array::ArrayRef;

use crate::error::{Error, Result};
use crate::io::pool::ids::texts;
use crate::io::text::class::{normalised, yes_or_no};
use crate::io::text::trim;
use crate::limits;
use crate::method::estimate::metrics::{Predictions, Task};
use crate::method::estimate::values::Values;
use crate::notice::{self, Notice};
use crate::words::{names, quote};

/// A score of at least this counts as yes, unless a threshold is given. It suits scores that are probabilities.
const DEFAULT_THRESHOLD: f64 = 0.5;
/// Two class names with at least this normalised Damerau–Levenshtein similarity are probably the same class. It allows
/// one typo in five letters.
const MIN_NAME_SIMILARITY: f64 = 0.8;
/// A class that is only predicted and a class that is only labelled are suspected to be the same if they mostly occur
/// on the same rows. With more than `FEW_CLASSES` classes that often happens by chance, so they must then share at
/// least `MIN_SHARED_ROWS` rows.
const FEW_CLASSES: usize = 10;
const MIN_SHARED_ROWS: usize = 3;

const SPELLING_REMEDY: &str = "Spell each class in the labels as the model does.";

/// The models that predict one label.
#[derive(Clone)]
pub(crate) struct Models {
    pub(super) names: Vec<String>,
    pub(super) task: Task,
    pub(super) predictions: Vec<Predictions>,
}

/// One model's predictions, as trimmed text. A null, an empty cell or a NaN is `None`.
struct PredictionColumn<'a> {
    name: &'a str,
    cells: Vec<Option<String>>,
}

impl Models {
    /// Chooses the task from the labels, and reads each named column as one model's predictions for it.
    pub(crate) fn new(
        columns: &[(&str, ArrayRef)],
        labels: &Values,
        threshold: Option<f64>,
        notices: &mut Vec<Notice>,
    ) -> Result<Self> {
        let columns =
            columns.iter().map(|(name, array)| PredictionColumn::new(name, array)).collect::<Result<Vec<_>>>()?;
        let answers: Option<Vec<bool>> = labels.classes.iter().flatten().map(|class| yes_or_no(class)).collect();
        // Classes count as yes/no if one means yes, one means no, or both. Without a threshold, no model may predict a
        // third class.
        let is_yes_or_no = match &labels.classes {
            None => labels.are_shares(),
            Some(_) => {
                answers.as_ref().is_some_and(|all| BTreeSet::from_iter(all).len() == all.len())
                    && (threshold.is_some() || !columns.iter().any(PredictionColumn::has_a_third_class))
            }
        };
        let (task, predictions) = match &labels.classes {
            classes if is_yes_or_no => {
                let yes = |classes: &Vec<String>| {
                    classes.iter().find(|class| yes_or_no(class) == Some(true)).cloned().unwrap_or("yes".into())
                };
                let read = |column: &PredictionColumn<'_>| column.as_yes_or_no(threshold, notices);
                (Task::YesOrNo(classes.as_ref().map(yes)), columns.iter().map(read).collect::<Result<_>>()?)
            }
            None => {
                (Task::Number, columns.iter().map(|column| column.as_numbers(labels, notices)).collect::<Result<_>>()?)
            }
            Some(classes) => as_classes(&columns, classes, labels, notices)?,
        };
        for column in &columns {
            let missing = labelled_rows(labels).filter(|&row| column.cells[row].is_none()).count();
            if missing > 0 {
                notices.push(notice::models::predictions_missing(column.name, missing));
            }
        }
        Ok(Self { names: columns.iter().map(|column| column.name.to_owned()).collect(), task, predictions })
    }

    /// The same models on only these rows.
    pub(crate) fn take(&self, rows: &[usize]) -> Self {
        let predictions = self.predictions.iter().map(|model| model.take(rows)).collect();
        Self { names: self.names.clone(), task: self.task.clone(), predictions }
    }
}

/// Returns the index of the label that a column predicts, judging by the kind of its values. It is an error if no label
/// fits better than all the others.
pub(super) fn label_of(
    column: &(&str, ArrayRef),
    labels: &[(String, Values)],
    threshold: Option<f64>,
) -> Result<usize> {
    if labels.len() == 1 {
        return Ok(0);
    }
    let read = |values| Models::new(std::slice::from_ref(column), values, threshold, &mut Vec::new()).ok();
    let suited: Vec<(usize, Models)> =
        labels.iter().enumerate().filter_map(|(index, own)| Some((index, read(&own.1)?))).collect();
    // Probabilities and numeric classes can also be read as amounts, so an amount is the weaker reading. Amounts can
    // also be read as scores outside 0 to 1, which is weaker still unless a threshold was given.
    let plausibility = |models: &Models| match (&models.task, &models.predictions[0].scores) {
        (Task::Number, _) => 1,
        (_, Some(scores)) if scores.iter().any(|&score| !score.is_nan() && !(0.0..=1.0).contains(&score)) => {
            u8::from(threshold.is_some())
        }
        _ => 2,
    };
    let best = suited.iter().map(|own| plausibility(&own.1)).max();
    match suited.iter().filter(|own| Some(plausibility(&own.1)) == best).collect::<Vec<_>>()[..] {
        [only] => Ok(only.0),
        _ => {
            let problem =
                format!("it is not clear which of {} the model predicts", names(labels.iter().map(|own| &own.0)));
            Err(Error::input(problem, "Run once for each [[label]], with only the models that predict it.")
                .in_column(column.0))
        }
    }
}

/// The indices of the rows that have a label other than "not applicable".
fn labelled_rows(labels: &Values) -> impl Iterator<Item = usize> {
    (0..labels.rows.len()).filter(|&row| labels.has(row) && !labels.outside[row])
}

/// Reads the columns as classes. The task's classes are those of the labels, and any others that a model predicts for a
/// labelled row.
fn as_classes(
    columns: &[PredictionColumn<'_>],
    classes: &[String],
    labels: &Values,
    notices: &mut Vec<Notice>,
) -> Result<(Task, Vec<Predictions>)> {
    let matched = columns.iter().map(|column| column.matched(classes, labels, notices)).collect::<Result<Vec<_>>>()?;
    let predicted = matched.iter().flat_map(|cells| labelled_rows(labels).filter_map(|row| cells[row]));
    let all = Vec::from_iter(classes.iter().map(String::as_str).chain(predicted).collect::<BTreeSet<_>>());
    limits::check("the number of classes", all.len(), 0, limits::CLASSES)?;
    let index_of = |cell: &Option<&str>| {
        cell.and_then(|name| all.binary_search(&name).ok()).map_or(f64::NAN, |index| index as f64)
    };
    let predictions =
        matched.iter().map(|cells| Predictions { values: cells.iter().map(index_of).collect(), scores: None });
    Ok((Task::Classes(all.iter().map(|&name| name.to_owned()).collect()), predictions.collect()))
}

impl<'a> PredictionColumn<'a> {
    fn new(name: &'a str, array: &ArrayRef) -> Result<Self> {
        if array.data_type().is_nested() {
            let problem = "a prediction must be one class or one number";
            return Err(Error::input(problem, "Give [[predicted]] a column of text or numbers.").in_column(name));
        }
        let cell =
            |cell: Option<String>| Some(trim(&cell?).to_owned()).filter(|text| !["", "NaN"].contains(&text.as_str()));
        Ok(Self { name, cells: texts(array)?.into_iter().map(cell).collect() })
    }

    fn refuse(&self, problem: String, remedy: &str) -> Error {
        Error::input(problem, remedy).in_column(self.name)
    }

    fn distinct(&self) -> BTreeSet<&str> {
        self.cells.iter().flatten().map(String::as_str).collect()
    }

    /// Whether the column holds classes and not fractional scores, and at least one class means neither yes nor no.
    fn has_a_third_class(&self) -> bool {
        let is_a_score = |text: &&str| text.parse::<f64>().is_ok_and(|value| value.fract() != 0.0);
        let distinct = self.distinct();
        !distinct.iter().any(is_a_score) && distinct.iter().any(|text| yes_or_no(text).is_none())
    }

    /// Parses the cells as numbers, with 1 for yes, 0 for no and NaN for an empty cell. `labels_are` and `remedy` go
    /// into the error for a cell that cannot be parsed.
    fn numbers(&self, labels_are: &str, remedy: &str) -> Result<Vec<f64>> {
        let read =
            |text: &str| normalised(text).parse::<f64>().ok().map(|value| value.clamp(-limits::AMOUNT, limits::AMOUNT));
        let unread = names(self.distinct().into_iter().filter(|text| read(text).is_none()));
        if !unread.is_empty() {
            let problem = format!("the labels are {labels_are}, but the model's predictions include {unread}");
            return Err(self.refuse(problem, remedy));
        }
        Ok(self.cells.iter().map(|cell| cell.as_deref().and_then(read).unwrap_or(f64::NAN)).collect())
    }

    fn as_numbers(&self, labels: &Values, notices: &mut Vec<Notice>) -> Result<Predictions> {
        let values = self.numbers("numbers", "Give a column of numbers, or [[as class]] if the labels are classes.")?;
        let labels = labels.rows.iter().flatten().map(|pair| pair.1);
        if values.iter().copied().chain(labels).all(|value| value.is_nan() || value.fract() == 0.0) {
            notices.push(notice::models::whole_numbers_read_as_amounts(self.name));
        }
        Ok(Predictions { values, scores: None })
    }

    /// Reads the column as yes and no. If it holds any value other than 0 and 1, its values are scores, and those at or
    /// above the threshold count as yes.
    fn as_yes_or_no(&self, threshold: Option<f64>, notices: &mut Vec<Notice>) -> Result<Predictions> {
        let scores = self.numbers("yes or no", "Write the model's classes as yes and no, or as 1 and 0.")?;
        let known = || scores.iter().copied().filter(|score| !score.is_nan());
        if known().all(|score| score == 0.0 || score == 1.0) {
            return Ok(Predictions { values: scores, scores: None });
        }
        let (low, high) = (known().fold(f64::MAX, f64::min), known().fold(f64::MIN, f64::max));
        if threshold.is_none() && (low < 0.0 || high > 1.0) {
            if known().all(|score| score.fract() == 0.0) {
                let problem = format!("the labels are yes or no, and the model has {}", names(self.distinct()));
                let remedy = "Give [[threshold]] if those are scores, or [[as class]] if they are classes.";
                return Err(self.refuse(problem, remedy));
            }
            notices.push(notice::models::default_threshold_assumed(self.name, low, high, DEFAULT_THRESHOLD));
        }
        if let Some(threshold) = threshold.filter(|&threshold| threshold <= low || threshold > high) {
            notices.push(notice::models::threshold_outside_scores(self.name, low, high, threshold));
        }
        let threshold = threshold.unwrap_or(DEFAULT_THRESHOLD);
        let cut = |&score: &f64| if score.is_nan() { score } else { f64::from(score >= threshold) };
        Ok(Predictions { values: scores.iter().map(cut).collect(), scores: Some(scores) })
    }

    /// Returns each row's predicted class, in the labels' spelling if it matches one of their `classes`.
    fn matched<'b>(
        &'b self,
        classes: &'b [String],
        labels: &Values,
        notices: &mut Vec<Notice>,
    ) -> Result<Vec<Option<&'b str>>> {
        let mut by_normalised_name = BTreeMap::<String, Vec<&str>>::new();
        classes.iter().for_each(|class| by_normalised_name.entry(normalised(class)).or_default().push(class));
        let mut spellings = BTreeMap::new();
        for own in self.distinct() {
            match by_normalised_name.get(&normalised(own)).map_or(&[][..], Vec::as_slice) {
                alike if alike.is_empty() || alike.contains(&own) => spellings.insert(own, own),
                &[only] => spellings.insert(own, only),
                several => {
                    let problem = format!("the model's {} could be any of {}", quote(own), names(several));
                    return Err(self.refuse(problem, SPELLING_REMEDY));
                }
            };
        }
        let (from, to): (Vec<&str>, Vec<&str>) = spellings.iter().filter(|(own, class)| own != class).unzip();
        if !from.is_empty() {
            notices.push(notice::models::predicted_classes_matched(self.name, &from, &to));
        }
        let cells: Vec<Option<&str>> =
            self.cells.iter().map(|cell| cell.as_deref().map(|own| spellings[own])).collect();
        self.check_unlabelled_classes(&cells, classes, labels, notices)?;
        Ok(cells)
    }

    /// Checks the predicted classes that are in no label. Such a class may simply be rare, which gets a notice. It may
    /// also be another name for a labelled class that the model seems never to predict, which is an error.
    fn check_unlabelled_classes(
        &self,
        cells: &[Option<&str>],
        classes: &[String],
        labels: &Values,
        notices: &mut Vec<Notice>,
    ) -> Result<()> {
        let (predicted, labelled): (BTreeSet<&str>, BTreeSet<&str>) =
            (cells.iter().flatten().copied().collect(), classes.iter().map(String::as_str).collect());
        if predicted.is_disjoint(&labelled) && !predicted.is_empty() {
            let problem =
                format!("the model's classes are {}, and the labels' are {}", names(&predicted), names(&labelled));
            return Err(self.refuse(problem, &format!("{SPELLING_REMEDY} A score needs labels that are yes or no.")));
        }
        // Count the rows of each pair of a predicted and a labelled class, and the rows of each class.
        let (mut together, mut rows) = (BTreeMap::<(&str, &str), usize>::new(), BTreeMap::<&str, usize>::new());
        for (row, own) in labelled_rows(labels).filter_map(|row| Some((row, cells[row]?))) {
            let class = classes[labels.rows[row][0].0].as_str();
            *together.entry((own, class)).or_default() += 1;
            [own, class].into_iter().for_each(|name| *rows.entry(name).or_default() += 1);
        }
        let only_predicted: Vec<&str> =
            predicted.difference(&labelled).copied().filter(|own| rows.contains_key(own)).collect();
        // Names with different digits, such as "level 1" and "level 2", are not misspellings of each other.
        let digits = |name: &str| name.replace(|c: char| !c.is_ascii_digit(), "");
        let seem_the_same = |&(own, class): &(&str, &str)| {
            let shared = together.get(&(own, class)).copied().unwrap_or(0);
            let mostly_together = [own, class].iter().all(|name| 2 * shared > rows.get(name).copied().unwrap_or(0));
            mostly_together && (shared >= MIN_SHARED_ROWS || classes.len() <= FEW_CLASSES)
                || digits(own) == digits(class)
                    && strsim::normalized_damerau_levenshtein(&normalised(own), &normalised(class))
                        >= MIN_NAME_SIMILARITY
        };
        let mut pairs =
            only_predicted.iter().flat_map(|&own| labelled.difference(&predicted).map(move |&class| (own, class)));
        if let Some((own, class)) = pairs.find(seem_the_same) {
            let (own, class) = (quote(own), quote(class));
            let problem =
                format!("only the model has {own}, and only the labels have {class}, which may be the same class");
            return Err(self.refuse(problem, SPELLING_REMEDY));
        }
        if !only_predicted.is_empty() {
            notices.push(notice::models::predicted_classes_never_labelled(self.name, &only_predicted));
        }
        Ok(())
    }
}
