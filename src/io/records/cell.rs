//! From a value in a table to the text of one id, number or answer. A structure that is not known is refused.

use serde_json::Value;

use super::tools::label_studio;
use crate::error::{Error, Result};
use crate::io::text::{literal, trim};
use crate::words::quote;

/// Joins the classes of a row that has several, and ends those of a question that could have. Alone, it is an
/// empty list: the answer "none of them".
pub(crate) const AND: &str = "\u{1f}";

/// A form that came back with nothing ticked, which may mean none of the classes or no answer.
pub(crate) const UNTICKED: &str = "\u{1e}";

/// Stands for a workbook's formula that no spreadsheet has worked out yet.
pub(super) const UNCALCULATED: &str = "#UNCALCULATED!";

/// What a spreadsheet shows for a formula that failed. `#N/A` is left out, since it means that there is no value.
const FAILED_FORMULAS: [&str; 9] =
    ["#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!", "#ERROR!"];

#[derive(Default)]
pub(crate) struct Cell {
    pub(crate) text: String,
    /// Whether the file stores a number here, whose decimal mark is then a point whatever its text cells have.
    pub(crate) is_number: bool,
}

impl From<&str> for Cell {
    fn from(text: &str) -> Self {
        Self { text: text.to_owned(), is_number: false }
    }
}

impl Cell {
    /// An id, a vertex, a weight or one class.
    pub(super) fn plain(value: Value) -> Result<Self> {
        match value {
            Value::Null => Ok(Self::default()),
            Value::String(text) if text == UNCALCULATED => Err(Error::input(
                "the cell holds a formula that has not been calculated",
                "Open the workbook in a spreadsheet, and save it.",
            )),
            Value::String(text) if FAILED_FORMULAS.contains(&text.as_str()) => {
                Err(Error::input(format!("the cell's formula failed with {text}"), "Mend or empty it."))
            }
            Value::String(text) => Ok(Self { text, is_number: false }),
            Value::Bool(_) | Value::Number(_) => Ok(Self { text: value.to_string(), is_number: value.is_number() }),
            Value::Array(_) | Value::Object(_) => Err(not_understood(&value)),
        }
    }

    /// One person's answer: a plain value, several classes, or the classes of the spans that they marked.
    pub(super) fn answer(value: Value) -> Result<Self> {
        let value = structure(value)?;
        if !value.is_array() && !value.is_object() {
            return Self::plain(value);
        }
        let mut parts = Parts::default();
        parts.add(&value, 0).ok_or_else(|| not_understood(&value))?;
        let mut cells = parts.items.into_iter().map(Self::plain).collect::<Result<Vec<_>>>()?;
        if parts.measures > 0 && cells.len() > 1 {
            let remedy = "Work out one number for each row, such as their mean, and give that.";
            return Err(Error::input("the row has a number for each region", remedy));
        }
        if cells.len() == 1 && (!parts.has_regions || parts.measures > 0) {
            return Ok(cells.remove(0));
        }
        Ok(Self::classes(cells.iter().map(|cell| trim(&cell.text))))
    }

    /// Any number of classes, in answer to a question that could have had several.
    pub(super) fn classes<'a>(classes: impl IntoIterator<Item = &'a str>) -> Self {
        Self::from((classes.into_iter().collect::<Vec<_>>().join(AND) + AND).as_str())
    }
}

/// The list or mapping that a text cell spells, or else the value as it is.
fn structure(value: Value) -> Result<Value> {
    let Some(text) = value.as_str().map(trim).filter(|text| text.starts_with(['[', '{', '('])) else {
        return Ok(value);
    };
    let is_quoted = text.trim_start_matches(['[', '{', '(', ' ', '\n']).starts_with(['"', '\'']);
    match literal::parse(text, false) {
        // Without quotes, `[0, 5]` may be an interval and `(5)` a negative amount. The other answers decide.
        Some(parsed) if is_quoted || text.contains(['"', '\'']) || ["[]", "()", "{}"].contains(&text) => Ok(parsed),
        _ if is_quoted => literal::parse(text, true).ok_or_else(|| not_understood(&value)),
        _ => Ok(value),
    }
}

fn not_understood(value: &Value) -> Error {
    let shown = quote(&value.as_str().map_or_else(|| value.to_string(), str::to_owned));
    let remedy = match value {
        Value::Object(_) => {
            "Name one of the struct's fields, with a dot. From pandas, save JSON with orient='records'."
        }
        _ => "Give a number, a class or a list of classes.",
    };
    Error::input(format!("{shown} is a structure that cannot be read here"), remedy)
}

/// The plain values in a structured answer.
#[derive(Default)]
pub(super) struct Parts {
    pub(super) items: Vec<Value>,
    /// How many of them are ratings or measurements, which do not make a set.
    pub(super) measures: usize,
    /// Whether they are of spans or boxes, of which a row may have any number.
    pub(super) has_regions: bool,
}

impl Parts {
    fn add(&mut self, value: &Value, depth: usize) -> Option<()> {
        match (value, span_class(value).filter(|_| depth > 0)) {
            (_, Some(class)) => {
                self.has_regions = true;
                self.items.push(class.clone());
            }
            (Value::Null, _) => {}
            (Value::Array(items), _) if depth == 0 => items.iter().try_for_each(|item| self.add(item, 1))?,
            (Value::Array(_), _) => return None,
            (Value::Object(result), _) => label_studio::add_result(result, self)?,
            _ => self.items.push(value.clone()),
        }
        Some(())
    }
}

/// The class of a span as spaCy, Prodigy, doccano, Argilla and SageMaker write one.
fn span_class(span: &Value) -> Option<&Value> {
    let is_offset = |value: &Value| value.is_u64() || value.as_str().is_some_and(|text| text.parse::<u64>().is_ok());
    match span {
        Value::Array(parts) => {
            matches!(&parts[..], [start, end, _] if is_offset(start) && is_offset(end)).then(|| &parts[2])
        }
        _ => ["start", "start_offset", "startOffset", "points"]
            .iter()
            .find_map(|key| span.get(key))
            .and(span.get("label")),
    }
    .filter(|class| class.is_string())
}
