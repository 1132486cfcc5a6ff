//! Guesses from a column's name and values whether it holds a model's output: a score, or a verdict such as a class.

use arrow_array::ArrayRef;
use arrow_array::cast::AsArray;

use super::guess::name_words;
use super::scalars::numbers;
use crate::io::pool::columns::Kind;
use crate::io::pool::ids::texts;

/// Words that suggest a model's output if the values are probabilities. A credit score of 700 is not one.
const SCORE_WORDS: [&str; 8] = ["score", "prob", "proba", "probability", "confidence", "pred", "prediction", "p"];
/// Words that suggest a model's output whatever the values.
const PREDICTION_WORDS: [&str; 9] =
    ["pred", "preds", "predicted", "prediction", "predictions", "yhat", "logit", "logits", "verdict"];
/// A word of each list suggests one too, as in `model_label`. Alone, `model` may be a car's and `label` a person's.
const MODEL_WORDS: [&str; 9] = ["model", "classifier", "clf", "llm", "gpt", "judge", "ml", "ai", "auto"];
const OUTPUT_WORDS: [&str; 9] = ["score", "label", "class", "flag", "output", "decision", "guess", "rating", "grade"];
/// A verdict has at most this many characters. Longer text from a model is usually what the labellers must judge.
const MAX_VERDICT_CHARS: usize = 40;

/// Whether the name has one of these words, perhaps numbered as in `score2`.
fn has_word(name: &str, among: &[&str]) -> bool {
    name_words(name).iter().any(|word| among.contains(&word.trim_matches(char::is_numeric)))
}

/// Whether a column has a name like a score's, and values that vary between 0 and 1. Missing values are ignored.
pub(crate) fn is_probability(name: &str, array: &ArrayRef) -> bool {
    let vary_from_0_to_1 = |mut values: Vec<f64>| {
        values.retain(|value| !value.is_nan());
        values.iter().all(|p| (0.0..=1.0).contains(p)) && values.iter().any(|&p| p != values[0])
    };
    has_word(name, &SCORE_WORDS) && array.data_type().is_floating() && numbers(array).is_ok_and(vary_from_0_to_1)
}

/// Whether a column, or any field of a struct, looks like a model's score or verdict.
pub(crate) fn is_model_output(name: &str, array: &ArrayRef) -> bool {
    let is_named = has_word(name, &PREDICTION_WORDS) || has_word(name, &MODEL_WORDS) && has_word(name, &OUTPUT_WORDS);
    let is_short = |text: &String| text.chars().count() <= MAX_VERDICT_CHARS;
    match Kind::of(array.data_type()) {
        _ if array.null_count() == array.len() || array.data_type().is_temporal() => false,
        Kind::Struct => {
            let mut fields = array.as_struct_opt().into_iter().flat_map(|all| all.fields().iter().zip(all.columns()));
            fields.any(|(field, inner)| is_model_output(&format!("{name}.{}", field.name()), inner))
        }
        Kind::Text => is_named && texts(array).is_ok_and(|texts| texts.iter().flatten().all(is_short)),
        _ => is_named || is_probability(name, array),
    }
}
