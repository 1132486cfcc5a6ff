//! Reads models' predictions in the labels' terms. Classes that are spelt differently are matched where that is
//! certain, and refused where it is not.

use std::collections::{BTreeMap, BTreeSet};

use arrow_array::ArrayRef;

use crate::error::{Error, Result};
use crate::io::pool::ids::texts;
use crate::io::text::{composed, number, trim};
use crate::limits;
use crate::method::estimate::metrics::{Predictions, Task};
use crate::method::estimate::values::Values;
use crate::words::{count, figure, names, quote};

const USUAL_THRESHOLD: f64 = 0.5;
/// Two names that are this alike, by their edit distance, are probably one.
const ALIKE: f64 = 0.8;
/// Among more classes than this, a class that is only predicted often meets one that is only labelled by chance. They
/// must then meet on this many rows to be taken for two spellings.
const FEW_CLASSES: usize = 10;
const TELLING_ROWS: usize = 3;

const SPELL_ALIKE: &str = "Spell each class in the labels as the model does.";

/// The models that predict one label.
#[derive(Clone)]
pub(crate) struct Models {
    pub(super) names: Vec<String>,
    pub(super) task: Task,
    pub(super) predictions: Vec<Predictions>,
}

/// A column of predictions, as text.
struct Column<'a> {
    name: &'a str,
    cells: Vec<Option<String>>,
}

/// A class's name without its letter case, its kind of space, or the way that it writes a number, a yes or a no.
fn plain(name: &str) -> String {
    match number::flag(name).map(f64::from).or_else(|| name.parse().ok()) {
        Some(value) => value.to_string(),
        None => composed(name)
            .to_lowercase()
            .split(['_', '-', ' ', '\u{a0}'])
            .filter(|word| !word.is_empty())
            .collect::<Vec<_>>()
            .join(" "),
    }
}

/// Whether a class means yes, if it means yes or no.
pub(super) fn yes_or_no(class: &str) -> Option<bool> {
    ["0", "1"].iter().position(|digit| *digit == plain(class)).map(|at| at == 1)
}

impl Models {
    pub(crate) fn new(
        columns: &[(&str, ArrayRef)],
        labels: &Values,
        threshold: Option<f64>,
        notices: &mut Vec<String>,
    ) -> Result<Self> {
        let columns = columns.iter().map(|(name, array)| Column::new(name, array)).collect::<Result<Vec<_>>>()?;
        let answers: Option<Vec<bool>> = labels.classes.iter().flatten().map(|class| yes_or_no(class)).collect();
        let is_yes_or_no = match &labels.classes {
            None => labels.binary.unwrap_or_else(|| labels.are_shares()),
            Some(_) => {
                answers.as_ref().is_some_and(|all| BTreeSet::from_iter(all).len() == all.len())
                    && (threshold.is_some() || !columns.iter().any(Column::has_a_third_class))
            }
        };
        let (task, predictions) = match &labels.classes {
            classes if is_yes_or_no => {
                let yes = |classes: &Vec<String>| {
                    classes.iter().find(|class| yes_or_no(class) == Some(true)).cloned().unwrap_or("yes".into())
                };
                let read = |column: &Column<'_>| column.as_yes_or_no(threshold, notices);
                (Task::YesOrNo(classes.as_ref().map(yes)), columns.iter().map(read).collect::<Result<_>>()?)
            }
            None => {
                (Task::Number, columns.iter().map(|column| column.as_numbers(labels, notices)).collect::<Result<_>>()?)
            }
            Some(classes) => as_classes(&columns, classes, labels, notices)?,
        };
        for column in &columns {
            let lacking = labelled_rows(labels).filter(|&row| column.cells[row].is_none()).count();
            if lacking > 0 {
                let (name, rows) = (quote(column.name), count(lacking, "labelled row"));
                notices.push(format!("{name} has no prediction for {rows}. Its metrics, and any differences, are for the rest of the pool."));
            }
        }
        Ok(Self { names: columns.iter().map(|column| column.name.to_owned()).collect(), task, predictions })
    }

    pub(crate) fn take(&self, rows: &[usize]) -> Self {
        let predictions = self.predictions.iter().map(|model| model.take(rows)).collect();
        Self { names: self.names.clone(), task: self.task.clone(), predictions }
    }
}

/// Which of some labels a column predicts, where its kind makes that certain.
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
        labels.iter().enumerate().filter_map(|(at, own)| Some((at, read(&own.1)?))).collect();
    // Probabilities and classes could be read as amounts, and amounts as scores.
    let likelihood = |models: &Models| match (&models.task, &models.predictions[0].scores) {
        (Task::Number, _) => 1,
        (_, Some(scores)) if scores.iter().any(|&score| !score.is_nan() && !(0.0..=1.0).contains(&score)) => {
            u8::from(threshold.is_some())
        }
        _ => 2,
    };
    let best = suited.iter().map(|own| likelihood(&own.1)).max();
    match suited.iter().filter(|own| Some(likelihood(&own.1)) == best).collect::<Vec<_>>()[..] {
        [only] => Ok(only.0),
        _ => {
            let problem =
                format!("it is not clear which of {} the model predicts", names(labels.iter().map(|own| &own.0)));
            Err(Error::input(problem, "Give it with one [[label]].").in_column(column.0))
        }
    }
}

fn labelled_rows(labels: &Values) -> impl Iterator<Item = usize> {
    (0..labels.rows.len()).filter(|&row| labels.has(row) && !labels.outside[row])
}

fn as_classes(
    columns: &[Column<'_>],
    classes: &[String],
    labels: &Values,
    notices: &mut Vec<String>,
) -> Result<(Task, Vec<Predictions>)> {
    let matched = columns.iter().map(|column| column.matched(classes, labels, notices)).collect::<Result<Vec<_>>>()?;
    let predicted = matched.iter().flat_map(|cells| labelled_rows(labels).filter_map(|row| cells[row]));
    let all = Vec::from_iter(classes.iter().map(String::as_str).chain(predicted).collect::<BTreeSet<_>>());
    limits::check("the number of classes", all.len(), 0, limits::CLASSES)?;
    let place =
        |cell: &Option<&str>| cell.and_then(|name| all.binary_search(&name).ok()).map_or(f64::NAN, |at| at as f64);
    let predictions =
        matched.iter().map(|cells| Predictions { values: cells.iter().map(place).collect(), scores: None });
    Ok((Task::Classes(all.iter().map(|&name| name.to_owned()).collect()), predictions.collect()))
}

impl<'a> Column<'a> {
    fn new(name: &'a str, array: &ArrayRef) -> Result<Self> {
        if array.data_type().is_nested() {
            return Err(
                Error::input("a prediction must be one class or one number", "Name another column.").in_column(name)
            );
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

    /// Whether it holds classes, of which some are yes or no and some are not.
    fn has_a_third_class(&self) -> bool {
        let is_a_score = |text: &&str| text.parse::<f64>().is_ok_and(|value| value.fract() != 0.0);
        let distinct = self.distinct();
        !distinct.iter().any(is_a_score) && distinct.iter().any(|text| yes_or_no(text).is_none())
    }

    /// The cells as numbers, with yes as 1 and no as 0.
    fn numbers(&self, labels_are: &str, remedy: &str) -> Result<Vec<f64>> {
        let read =
            |text: &str| plain(text).parse::<f64>().ok().map(|value| value.clamp(-limits::AMOUNT, limits::AMOUNT));
        let unread = names(self.distinct().into_iter().filter(|text| read(text).is_none()));
        match unread.is_empty() {
            true => Ok(self.cells.iter().map(|cell| cell.as_deref().and_then(read).unwrap_or(f64::NAN)).collect()),
            false => Err(self.refuse(
                format!("the labels are {labels_are}, and the model's {unread} cannot be read as such"),
                remedy,
            )),
        }
    }

    fn as_numbers(&self, labels: &Values, notices: &mut Vec<String>) -> Result<Predictions> {
        let values = self.numbers("numbers", "Give a column of numbers, or [[as class]] if the labels are classes.")?;
        let labels = labels.rows.iter().flatten().map(|pair| pair.1);
        if values.iter().copied().chain(labels).all(|value| value.is_nan() || value.fract() == 0.0) {
            let name = quote(self.name);
            notices.push(format!(
                "The labels and {name} are whole numbers, and count as amounts. If they are classes, give [[as class]]."
            ));
        }
        Ok(Predictions { values, scores: None })
    }

    fn as_yes_or_no(&self, threshold: Option<f64>, notices: &mut Vec<String>) -> Result<Predictions> {
        let scores = self.numbers("yes or no", "Write the model's classes as yes and no, or as 1 and 0.")?;
        let known = || scores.iter().copied().filter(|score| !score.is_nan());
        if known().all(|score| score == 0.0 || score == 1.0) {
            return Ok(Predictions { values: scores, scores: None });
        }
        let (low, high) = (known().fold(f64::MAX, f64::min), known().fold(f64::MIN, f64::max));
        if threshold.is_none() && (low < 0.0 || high > 1.0) {
            if known().all(|score| score.fract() == 0.0) {
                let problem = format!("the labels are yes or no, and the model has {}", names(self.distinct()));
                return Err(self
                    .refuse(problem, "Give [[threshold]] if those are scores, or [[as class]] if they are classes."));
            }
            let (name, low, high) = (quote(self.name), figure(low), figure(high));
            notices.push(format!("{name} runs from {low} to {high}, and counts as yes from {USUAL_THRESHOLD}. If that is wrong, give [[threshold]]."));
        }
        if let Some(threshold) = threshold.filter(|&threshold| threshold <= low || threshold > high) {
            let (name, low, high) = (quote(self.name), figure(low), figure(high));
            notices.push(format!(
                "{name} runs from {low} to {high}, so [[threshold]] {threshold} gives every row the same answer."
            ));
        }
        let cut = |&score: &f64| {
            if score.is_nan() { score } else { f64::from(score >= threshold.unwrap_or(USUAL_THRESHOLD)) }
        };
        Ok(Predictions { values: scores.iter().map(cut).collect(), scores: Some(scores) })
    }

    /// Each row's class, spelt as the labels spell it if they have it.
    fn matched<'b>(
        &'b self,
        classes: &'b [String],
        labels: &Values,
        notices: &mut Vec<String>,
    ) -> Result<Vec<Option<&'b str>>> {
        let mut by_plain_name = BTreeMap::<String, Vec<&str>>::new();
        classes.iter().for_each(|class| by_plain_name.entry(plain(class)).or_default().push(class));
        let mut spelt = BTreeMap::new();
        for own in self.distinct() {
            match by_plain_name.get(&plain(own)).map_or(&[][..], Vec::as_slice) {
                alike if alike.is_empty() || alike.contains(&own) => spelt.insert(own, own),
                &[only] => spelt.insert(own, only),
                several => {
                    return Err(self.refuse(
                        format!("the model's {} could be any of {}", quote(own), names(several)),
                        SPELL_ALIKE,
                    ));
                }
            };
        }
        let (from, to): (Vec<&str>, Vec<&str>) = spelt.iter().filter(|(own, class)| own != class).unzip();
        if !from.is_empty() {
            notices.push(format!("In {}, took {} for the labels' {}.", quote(self.name), names(from), names(to)));
        }
        let cells: Vec<Option<&str>> = self.cells.iter().map(|cell| cell.as_deref().map(|own| spelt[own])).collect();
        self.check_strangers(&cells, classes, labels, notices)?;
        Ok(cells)
    }

    /// A class that only the model has may be one that no labelled row happens to be in, or another spelling of one
    /// that the model seems never to predict.
    fn check_strangers(
        &self,
        cells: &[Option<&str>],
        classes: &[String],
        labels: &Values,
        notices: &mut Vec<String>,
    ) -> Result<()> {
        let (predicted, labelled): (BTreeSet<&str>, BTreeSet<&str>) =
            (cells.iter().flatten().copied().collect(), classes.iter().map(String::as_str).collect());
        if predicted.is_disjoint(&labelled) && !predicted.is_empty() {
            let problem =
                format!("the model's classes are {}, and the labels' are {}", names(&predicted), names(&labelled));
            return Err(self.refuse(problem, &format!("{SPELL_ALIKE} A score needs labels that are yes or no.")));
        }
        let (mut together, mut rows) = (BTreeMap::<(&str, &str), usize>::new(), BTreeMap::<&str, usize>::new());
        for (row, own) in labelled_rows(labels).filter_map(|row| Some((row, cells[row]?))) {
            let class = classes[labels.rows[row][0].0].as_str();
            *together.entry((own, class)).or_default() += 1;
            [own, class].into_iter().for_each(|name| *rows.entry(name).or_default() += 1);
        }
        let strangers: Vec<&str> =
            predicted.difference(&labelled).copied().filter(|own| rows.contains_key(own)).collect();
        let seem_one = |&(own, class): &(&str, &str)| {
            let (met, digits) = (together.get(&(own, class)).copied().unwrap_or(0), |name: &str| {
                name.replace(|c: char| !c.is_ascii_digit(), "")
            });
            let mostly_meet = [own, class].iter().all(|name| 2 * met > rows.get(name).copied().unwrap_or(0));
            mostly_meet && (met >= TELLING_ROWS || classes.len() <= FEW_CLASSES)
                || digits(own) == digits(class)
                    && strsim::normalized_damerau_levenshtein(&plain(own), &plain(class)) >= ALIKE
        };
        let mut pairs =
            strangers.iter().flat_map(|&own| labelled.difference(&predicted).map(move |&class| (own, class)));
        if let Some((own, class)) = pairs.find(seem_one) {
            return Err(self.refuse(
                format!(
                    "only the model has {}, and only the labels have {}, which may be the same class",
                    quote(own),
                    quote(class)
                ),
                SPELL_ALIKE,
            ));
        }
        if !strangers.is_empty() {
            notices.push(format!(
                "{} predicts {}, which no labelled row has. Those predictions count as wrong.",
                quote(self.name),
                names(strangers)
            ));
        }
        Ok(())
    }
}
