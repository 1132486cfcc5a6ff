//! Converts one value of a table to text: an id, a number, or one person's answer to a labelling question.
//!
//! An answer may be structured, such as a list of classes or of marked spans. Structures that labelling tools are known
//! to write become a list of classes joined by [`AND`]. Any other structure is an error.

use serde_json::Value;

use crate::error::{Error, Result};
use crate::io::text::json::{JsonObject, to_text};
use crate::io::text::{literal, trim};
use crate::io::workbook::check_calculated;
use crate::words::quote;

/// Separates the classes of a multi-label answer. It is a control character, so it does not occur in class names.
///
/// A list of classes may also end with it. That marks the question as multi-label even if the answer has one class, as
/// when a labeller marked one span of text. On its own, it is the empty list, which means "none of the classes".
pub(crate) const AND: &str = "\u{1f}";

/// The text of an answer whose form came back with nothing ticked. That may mean "none of the classes" or "not
/// labelled", which is decided once all the answers are known.
pub(crate) const UNTICKED: &str = "\u{1e}";

/// What a spreadsheet shows for a formula that failed. `#N/A` is left out, because it is read as a missing value.
const FAILED_FORMULAS: [&str; 9] =
    ["#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!", "#ERROR!"];

/// One value as text. The text is empty if the value is missing.
#[derive(Default)]
pub(crate) struct Cell {
    pub(crate) text: String,
    /// Whether the value was a JSON or workbook number. Its decimal mark is then a point, even if the file's text cells
    /// have decimal commas.
    pub(crate) is_number: bool,
    /// For an answer in a labelling tool's export, who gave it.
    pub(crate) rater: Option<String>,
}

impl From<&str> for Cell {
    fn from(text: &str) -> Self {
        Self { text: text.to_owned(), ..Self::default() }
    }
}

impl Cell {
    /// Converts a value that must be a scalar, such as an id, an edge weight or one class.
    pub(super) fn plain(value: Value) -> Result<Self> {
        check_calculated(&value)?;
        match value {
            Value::Null => Ok(Self::default()),
            Value::String(text) if FAILED_FORMULAS.contains(&text.as_str()) => {
                Err(Error::input(format!("the cell's formula failed with {text}"), "Fix or empty the cell."))
            }
            Value::String(text) => Ok(Self { text, ..Self::default() }),
            Value::Bool(_) | Value::Number(_) => {
                Ok(Self { text: value.to_string(), is_number: value.is_number(), rater: None })
            }
            Value::Array(_) | Value::Object(_) => Err(unsupported_structure(&value)),
        }
    }

    /// Converts one person's answer: a scalar, a list of classes, or a list of marked regions (text spans, or boxes in
    /// an image) that each have a class.
    pub(super) fn answer(value: Value) -> Result<Self> {
        let value = parse_if_structured(value)?;
        if !value.is_array() && !value.is_object() {
            return Self::plain(value);
        }
        let mut parts = AnswerParts::default();
        parts.add(&value, false).ok_or_else(|| unsupported_structure(&value))?;
        let mut cells = parts.items.into_iter().map(Self::plain).collect::<Result<Vec<_>>>()?;
        if parts.is_numeric && cells.len() > 1 {
            let remedy = "Calculate one number for each row, such as their mean, and give that.";
            return Err(Error::input("the row has a number for each region", remedy));
        }
        if cells.len() == 1 && (!parts.has_regions || parts.is_numeric) {
            return Ok(cells.remove(0));
        }
        Ok(Self::classes(cells.iter().map(|cell| trim(&cell.text))))
    }

    /// Builds a multi-label answer from any number of classes.
    pub(super) fn classes<'a>(classes: impl IntoIterator<Item = &'a str>) -> Self {
        Self::from((classes.into_iter().collect::<Vec<_>>().join(AND) + AND).as_str())
    }
}

/// Parses text that is clearly a printed list or mapping, such as `['a', 'b']`. Any other value is returned unchanged.
fn parse_if_structured(value: Value) -> Result<Value> {
    let Some(text) = value.as_str().map(trim).filter(|text| text.starts_with(['[', '{', '('])) else {
        return Ok(value);
    };
    let is_quoted = text.trim_start_matches(['[', '{', '(', ' ', '\n']).starts_with(['"', '\'']);
    match literal::parse(text, false) {
        // Text without quotes stays text for now, because `[0, 5]` may be an interval and `(5)` a negative amount.
        // `labels::several` decides later, by looking at all the answers.
        Some(parsed) if is_quoted || text.contains(['"', '\'']) || ["[]", "()", "{}"].contains(&text) => Ok(parsed),
        _ if is_quoted => literal::parse(text, true).ok_or_else(|| unsupported_structure(&value)),
        _ => Ok(value),
    }
}

/// Parses a value that is expected to be a list or mapping, but that a CSV file holds as text. Unlike
/// [`parse_if_structured`], it also accepts items without quotes. It returns the value unchanged if parsing fails.
pub(super) fn parse_printed(value: Value) -> Value {
    let text = value.as_str().filter(|text| text.starts_with(['[', '{']));
    text.and_then(|text| literal::parse(text, false).or_else(|| literal::parse(text, true))).unwrap_or(value)
}

fn unsupported_structure(value: &Value) -> Error {
    let remedy = match value.is_object() {
        true => "Name one of the struct's fields, with a dot. From pandas, save JSON with orient='records'.",
        false => "Give a number, a class or a list of classes.",
    };
    Error::input(format!("{} is a structure that cannot be read here", quote(&to_text(value))), remedy)
}

/// Collects the scalars in a structured answer.
#[derive(Default)]
struct AnswerParts {
    items: Vec<Value>,
    /// Whether an item is a rating or a measurement. Unlike classes, several numbers cannot form one answer.
    is_numeric: bool,
    /// Whether the items belong to regions, such as text spans or boxes in an image. A row can have any number of
    /// regions, so the answer is multi-label even if it has one item.
    has_regions: bool,
}

impl AnswerParts {
    /// Adds a whole answer, or one item of it if `in_list` is set. Returns `None` if the structure is not supported.
    fn add(&mut self, value: &Value, in_list: bool) -> Option<()> {
        match (value, span_class(value).filter(|_| in_list)) {
            (_, Some(class)) => {
                self.has_regions = true;
                self.items.push(class.clone());
            }
            (Value::Null, _) => {}
            (Value::Array(items), _) if !in_list => items.iter().try_for_each(|item| self.add(item, true))?,
            (Value::Array(_), _) => return None,
            (Value::Object(result), _) => self.add_label_studio_result(result)?,
            _ => self.items.push(value.clone()),
        }
        Some(())
    }

    /// Adds one result of a Label Studio control, such as `{"choices": ["spam"]}` or
    /// `{"start": 0, "labels": ["name"]}`. Returns `None` if the object is not a known kind of result.
    fn add_label_studio_result(&mut self, result: &JsonObject) -> Option<()> {
        // `text` comes last, because the result for a span holds the marked text as well as the answer.
        let kinds = ["choices", "taxonomy", "number", "rating", "datetime", "selected", "text"];
        let labels = result.iter().find(|(kind, classes)| kind.ends_with("labels") && classes.is_array());
        let (kind, answer) = labels.or_else(|| kinds.iter().find_map(|kind| result.get_key_value(*kind)))?;
        if kind == "text" && !answer.is_array() && result.len() > 1 {
            return None;
        }
        self.has_regions |=
            labels.is_some() || ["start", "x", "points", "rle"].iter().any(|key| result.contains_key(*key));
        self.is_numeric |= kind == "number" || kind == "rating";
        for item in answer.as_array().map_or(std::slice::from_ref(answer), Vec::as_slice) {
            self.items.push(match item.as_array().filter(|_| kind == "taxonomy") {
                Some(path) => path.iter().map(Value::as_str).collect::<Option<Vec<_>>>()?.join(" / ").into(),
                None => item.clone(),
            });
        }
        Some(())
    }
}

/// Returns the class of a span as spaCy, Prodigy, doccano, Argilla and SageMaker write one: either
/// `[start, end, class]`, or an object with a position and a `label`.
fn span_class(span: &Value) -> Option<&Value> {
    let is_offset = |value: &Value| value.is_u64() || value.as_str().is_some_and(|text| text.parse::<u64>().is_ok());
    let has_position = || ["start", "start_offset", "startOffset", "points"].iter().any(|key| span.get(key).is_some());
    let class = match span.as_array().map(Vec::as_slice) {
        Some([start, end, class]) if is_offset(start) && is_offset(end) => Some(class),
        _ => span.get("label").filter(|_| has_position()),
    };
    class.filter(|class| class.is_string())
}
