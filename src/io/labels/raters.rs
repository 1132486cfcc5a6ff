//! Finds out who gave each label, so that the raters' agreement can be measured.
//!
//! A rater is named by a labelling tool's export or by a column. Failing that, each file or sheet is taken to be one
//! rater's. A *vote* is one parsed label for one selected row.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::Component;

use super::cells::{LabelCell, LabelCells};
use super::copies::Vote;
use crate::io::records::cell::{AND, UNTICKED};
use crate::io::text::{natural_order, number};
use crate::method::estimate::values::Values;
use crate::method::rater::ratings::{AnswerScale, Rating};

/// The labels of one question, rater by rater.
#[derive(Default)]
pub(crate) struct Ratings {
    /// The raters' names, and each different answer as it was first written.
    pub(crate) raters: Vec<String>,
    pub(crate) answers: Vec<String>,
    pub(crate) scale: AnswerScale,
    /// The index of each selected row that has two labels or more, with those labels.
    pub(crate) rows: Vec<(usize, Vec<Rating>)>,
}

impl Ratings {
    /// `votes` has the votes for each selected row, and `values` the labels that they were combined into.
    pub(super) fn new(found: &LabelCells, votes: &[Vec<Vote<'_>>], values: &Values) -> Self {
        let are_flags = || values.classes.iter().flatten().all(|class| number::flag(class).is_some());
        let scale = match values.classes {
            None if values.binary != Some(true) => AnswerScale::Numbers,
            _ if are_flags() => AnswerScale::YesOrNo,
            _ => AnswerScale::Classes,
        };
        let source = |cell: &LabelCell| (cell.table, found.tables[cell.table].location.file_index(cell.line));
        let cells = || votes.iter().flatten().map(|vote| vote.0);
        // Files that share no row are more likely days' work than people's.
        let share_a_row = votes.iter().any(|own| own.iter().any(|vote| source(vote.0) != source(own[0].0)));
        let files =
            source_names(found, cells().filter(|cell| share_a_row && cell.rater.is_none()).map(source).collect());
        let name = |cell: &'_ LabelCell| cell.rater.clone().or_else(|| files.get(&source(cell)).cloned());
        let mut raters = Vec::from_iter(BTreeSet::from_iter(cells().filter_map(name)));
        raters.sort_by(|a, b| natural_order(a, b));
        let indices = HashMap::<_, _>::from_iter(raters.iter().cloned().zip(0..));

        let (mut known, mut answers, mut rows) = (HashMap::new(), Vec::new(), Vec::new());
        for (row, votes) in votes.iter().enumerate().filter(|(_, votes)| votes.len() > 1) {
            let (mut ratings, mut seen) = (Vec::new(), BTreeSet::new());
            // If a rater labelled a row twice, the later label counts.
            for &(cell, label) in votes.iter().rev() {
                let (rater, applies) = (name(cell).map(|name| indices[&name]), label[0].0 < values.width());
                if rater.is_some_and(|rater| !seen.insert(rater)) || !applies && scale != AnswerScale::Classes {
                    continue;
                }
                let key = Vec::from_iter(label.iter().map(|&(column, value)| (column, (value + 0.0).to_bits())));
                let answer = *known.entry(key).or_insert(answers.len() as u32);
                answers.extend((answer as usize == answers.len()).then(|| shown(&cell.text)));
                let value = match values.class(if applies { label[0].0 } else { 0 }) {
                    Some(class) => f64::from(
                        scale == AnswerScale::YesOrNo && label[0].1 > 0.0 && number::flag(class) == Some(true),
                    ),
                    None => label[0].1,
                };
                ratings.push(Rating { rater, answer, value });
            }
            ratings.sort_by_key(|rating| rating.rater);
            rows.extend((ratings.len() > 1).then_some((row, ratings)));
        }
        Self { raters, answers, scale, rows }
    }
}

fn shown(text: &str) -> String {
    if text == AND || text == UNTICKED { "(none)".into() } else { text.trim_end_matches(AND).replace(AND, " + ") }
}

/// A short name for each source, which is given as the indices of its table and its file. The name is the part of its path
/// and sheet that differs from the others': `ann` for `labels/ann.csv`, and also for `ann/labels.csv`.
fn source_names(found: &LabelCells, sources: BTreeSet<(usize, usize)>) -> BTreeMap<(usize, usize), String> {
    let parts = |&(table, file): &(usize, usize), with_extension: bool| {
        let location = found.tables[table].location.of_file(file);
        let path = location.path.unwrap_or_default();
        let path = if with_extension { path } else { path.with_extension("") };
        let words = path.components().filter(|part| matches!(part, Component::Normal(_)));
        Vec::from_iter(words.map(|part| part.as_os_str().to_string_lossy().into_owned()).chain(location.sheet))
    };
    let stems_differ = BTreeSet::from_iter(sources.iter().map(|own| parts(own, false))).len() == sources.len();
    let all = Vec::from_iter(sources.iter().map(|own| parts(own, !stems_differ)));
    let name = |own: &Vec<String>| {
        let differing =
            Vec::from_iter(own.iter().filter(|part| !all.iter().all(|other| other.contains(part))).cloned());
        if differing.is_empty() { own.last().cloned().unwrap_or_default() } else { differing.join("/") }
    };
    sources.iter().copied().zip(all.iter().map(name)).collect()
}
