//! Notices about free text, and the model that embeds it.

#![cfg_attr(not(feature = "text"), expect(dead_code, reason = "only a model reads text"))]

use crate::words::{names, quote};

super::notices! {
    /// Many texts have more tokens than the model reads.
    "texts-cut-short" texts_cut_short(share: f64, tokens: usize) =>
        "{:.0}% of the texts are longer than the {tokens} tokens that the model reads, so those rows are compared by their \
         beginnings. Estimates stay valid. If the rest matters, name the most telling column first in [[text]], or give \
         [[text_model]] a model that reads more.", 100.0 * share;
    /// Many texts are in a writing system for which the model has few tokens or none.
    "script-not-read" script_not_read(share: f64, scripts: &[&str], model: &str) =>
        "{:.0}% of the texts are in a script that {} cannot read ({}). Estimates stay valid, but need more labels. Give \
         [[text_model]] a multilingual model, such as paraphrase-multilingual-MiniLM-L12-v2.",
        100.0 * share, quote(model), names(scripts);
    /// A rerun embeds the text with other weights than the earlier run did.
    "text-model-changed" text_model_changed(then: &str, now: &str) =>
        "The text model has changed: it was {then}, and is now {now}. Every earlier row and label still counts, and the \
         weights follow the new model.";
}
