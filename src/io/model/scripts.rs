//! Finds the texts that are in a script (a writing system, such as Cyrillic) that a model cannot read.
//!
//! Counting unknown tokens would miss most of them. An English model has a token for each Cyrillic letter, and spells a Russian
//! word out without knowing it. So the test is whether the vocabulary has many tokens in the script.

use std::collections::HashMap;

use rayon::prelude::*;
use tokenizers::Tokenizer;
use unicode_script::{Script, UnicodeScript};

/// A model reads a script that has this many of its tokens, or this share of a small vocabulary. The English BERT vocabulary
/// has fewer than 500 in every other script.
const MIN_TOKENS: usize = 1_000;
const MIN_VOCABULARY_SHARE: f64 = 0.05;

/// The script of most of a text's letters.
fn main_script(text: &str) -> Option<Script> {
    let mut counts: Vec<(Script, usize)> = Vec::new();
    for letter in text.chars().filter(|c| c.is_alphabetic()) {
        let script = if letter.is_ascii() { Script::Latin } else { letter.script() };
        match counts.iter_mut().find(|count| count.0 == script) {
            Some(count) => count.1 += 1,
            None => counts.push((script, 1)),
        }
    }
    counts.retain(|count| ![Script::Common, Script::Inherited, Script::Unknown].contains(&count.0));
    counts.into_iter().max_by_key(|count| count.1).map(|count| count.0)
}

fn count_scripts<'a>(texts: impl ParallelIterator<Item = &'a String>) -> HashMap<Script, usize> {
    let mut counts = HashMap::new();
    for script in texts.filter_map(|text| main_script(text)).collect::<Vec<_>>() {
        *counts.entry(script).or_default() += 1;
    }
    counts
}

/// The number of texts that the model cannot read, and the names of their scripts, the commonest first.
pub(super) fn unreadable(texts: &[String], tokenizer: &Tokenizer) -> (usize, Vec<&'static str>) {
    let vocabulary = tokenizer.get_vocab(false);
    let (known, needed) = (
        count_scripts(vocabulary.par_iter().map(|entry| entry.0)),
        MIN_TOKENS.min((MIN_VOCABULARY_SHARE * vocabulary.len() as f64) as usize),
    );
    let mut found = Vec::from_iter(count_scripts(texts.par_iter()));
    found.retain(|(script, _)| known.get(script).is_none_or(|&tokens| tokens < needed));
    found.sort_by_key(|&(script, texts)| (std::cmp::Reverse(texts), script.full_name()));
    (found.iter().map(|own| own.1).sum(), found.iter().map(|own| own.0.full_name()).collect())
}
