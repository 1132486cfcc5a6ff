//! The steps of `select` that apply only with the `learn` option: find the labelled rows, fit a model to them, and let it guide
//! the round.
//!
//! The *pool* is the whole table. *Thinning* cuts it down to the *frame*, from which rows are drawn. It also keeps every
//! labelled row, for the model alone.

use std::collections::BTreeSet;

use super::checked::Checked;
use super::columns::JobColumns;
use super::sampled::SampledRows;
use crate::error::{Error, Result};
use crate::io::labels::Labels;
use crate::io::labels::reading::{Conflicts, LabelKind, Reading};
use crate::io::pool::ids::hash;
use crate::io::records::index::candidate_ids;
use crate::io::selection::meta::LearningRecord;
use crate::io::text::class;
use crate::limits;
use crate::method::estimate::values::{Values, share_of};
use crate::method::judge::components::JudgeComponents;
use crate::method::learn::guide::{EarlierRounds, guided};
use crate::method::learn::model::{Learner, MIN_LABELS, NoModel, fold_of};
use crate::method::math::Points;
use crate::method::sampler::Sampler;
use crate::notice::labels::labels_outside_selection;
use crate::notice::{Notice, learning as notice};
use crate::words::{count, grouped, quote};

/// With fewer rows of a class in the frame, thinning alone gives its share a standard error above 7% of itself.
const MIN_ROWS_OF_A_CLASS: f64 = 200.0;

/// The labels that the options give to learn from. Refuses the options that have no effect without them.
pub(super) fn labels(options: Checked<'_>) -> Result<Option<Labels>> {
    let details = [
        ("[[label]]", options.label.is_some()),
        ("[[class]]", options.class.is_some()),
        ("[[as]]", options.kind.is_some()),
        ("[[not_applicable]]", !options.not_applicable.is_empty()),
        ("[[conflicts]]", options.conflicts.is_some()),
    ];
    let (problem, remedy) = match (&options.learn, details.iter().find(|own| own.1)) {
        (None, None) => return Ok(None),
        (None, Some((option, _))) => (format!("{option} describes labels to learn from"), "Give them as [[learn]]."),
        (Some(labels), _) if labels.names_no_file() => {
            ("[[learn]] names no file".into(), "Give the files of the labels.")
        }
        (Some(labels), _) if labels.each().count() > 1 => {
            ("[[learn]] has several questions".into(), "Give one of them.")
        }
        (Some(labels), _) => return Ok(Some(labels.clone().named(options.label.as_ref().unwrap_or(&labels.column)))),
    };
    Err(Error::input(problem, remedy))
}

pub(super) fn nothing_to_learn_from() -> Error {
    Error::input("[[learn]] has nothing to learn from", "Give it [[features]], [[text]] or a [[judge]].")
}

fn reading<'a>(columns: &'a JobColumns<'_>) -> Reading<'a> {
    let options = &columns.options;
    Reading {
        kind: options.kind.or(options.class.as_ref().map(|_| LabelKind::Class)),
        conflicts: options.conflicts.unwrap_or(Conflicts::Mean),
        unticked: None,
        text: columns.pool.text_format(),
        not_applicable: &options.not_applicable,
        rater: None,
    }
}

/// The labels to learn from, before they are matched to rows.
pub(super) struct Training {
    labels: Labels,
    ids: BTreeSet<String>,
    are_whole: bool,
    notices: Vec<Notice>,
}

impl Training {
    pub(super) fn new(labels: &Labels, columns: &JobColumns<'_>) -> Result<Self> {
        if columns.features.is_none && columns.auxiliary.is_empty() {
            return Err(nothing_to_learn_from());
        }
        let (mut notices, key) = (Vec::new(), columns.pool.key(&columns.ids, columns.options.keep.as_deref()));
        let labels = labels.existing(&mut notices)?;
        let ids = labels.labelled_ids(&key, &reading(columns))?;
        if ids.len() > limits::TRAINING_LABELS {
            let limit = grouped(limits::TRAINING_LABELS as u64);
            let problem = format!("[[learn]] has {}, above the limit of {limit}", count(ids.len(), "label"));
            return Err(
                labels.name_source(Error::input(problem, "Give fewer, or fit your own model and use [[oversample]]."))
            );
        }
        Ok(Self { labels, ids, are_whole: columns.ids.are_whole(), notices })
    }

    /// The hashes of the ways in which the pool may spell an id.
    fn spellings(&self, id: &str) -> Vec<i64> {
        candidate_ids(id, self.are_whole).map(|id| hash(&id)).collect()
    }

    /// The hashes of the rows that thinning must keep.
    pub(super) fn hashes(&self) -> impl Iterator<Item = i64> {
        self.ids.iter().flat_map(|id| self.spellings(id))
    }

    /// The labelled rows in the order of their hashes, as indices among the [`described_rows`], and their labels.
    fn examples(&self, rows: &SampledRows<'_>, notices: &mut Vec<Notice>) -> Result<(Vec<u32>, Values)> {
        let (JobColumns { pool, ids, options, .. }, frame) = (&rows.columns, &rows.frame);
        let find = |id: &String| self.spellings(id).into_iter().find_map(|hash| Some((hash, frame.row_of(hash)?)));
        let absent = Vec::from_iter(self.ids.iter().filter(|id| find(id).is_none()));
        notices.extend(absent.first().map(|id| notice::training_rows_left(absent.len(), id)));
        let (described, present) = (described_rows(rows), BTreeSet::from_iter(self.ids.iter().filter_map(find)));
        let described =
            |&(_, row): &(i64, u32)| Some((described.binary_search(&row).ok()? as u32, frame.positions[row as usize]));
        let (indices, positions): (Vec<u32>, Vec<u64>) = present.iter().filter_map(described).unzip();
        if indices.is_empty() {
            return Ok((indices, Values { classes: None, binary: None, rows: Vec::new(), outside: Vec::new() }));
        }
        let key = pool.key(ids, options.keep.as_deref());
        let joined = self.labels.join(None, &ids.texts(&positions)?, &key, &reading(&rows.columns))?;
        let counted_above = labels_outside_selection(joined.ignored);
        notices.extend(joined.notices.into_iter().filter(|own| *own != counted_above));
        Ok((indices, joined.values))
    }
}

/// The frame's rows whose features were read, in ascending order.
pub(super) fn described_rows(rows: &SampledRows<'_>) -> Vec<u32> {
    rows.units.as_ref().map_or_else(|| (0..rows.frame.hashes.len() as u32).collect(), |units| units.described_rows())
}

/// The model's view of the [`described_rows`]. `inputs` are their features, unless the user gave a graph or none.
pub(super) fn learner(rows: &SampledRows<'_>, inputs: Option<Points>, sampler: &Sampler) -> Option<Learner> {
    let (described, random_rows) = (described_rows(rows), rows.feature_rows().1);
    let inputs = inputs.or_else(|| rows.columns.pool.edges.as_ref().map(|_| sampler.geometry.points.clone()));
    let judges = JudgeComponents::new(&rows.trusted, rows.frame.len)
        .map(|first| first.take(described.iter().copied().map(Some)), |later| later.take(&described));
    // The rows of a unit are drawn together and are alike, so they share a fold.
    let hash =
        |row: usize| rows.units.as_ref().map_or(rows.frame.hashes[row], |own| own.units[own.segment_of[row] as usize]);
    Learner::new(inputs, &judges, described.iter().map(|&row| fold_of(hash(row as usize))).collect(), random_rows)
}

/// The labels as yes and no for one class. If no label has that class, the error lists those that some label has.
pub(super) fn of_class(labels: &Values, class: &str) -> std::result::Result<Values, Vec<String>> {
    let classes = labels.classes.clone().unwrap_or(vec!["no".into(), "yes".into()]);
    match (&class::named(&classes, class)[..], &labels.classes) {
        ([_], None) if labels.are_shares() => Ok(labels.recoded(|label| label[0].1)),
        (meant @ [_, ..], Some(_)) => Ok(labels.recoded(|label| share_of(label, meant))),
        _ => Err(classes),
    }
}

/// The sampler for a round. It follows a model if the `training` labels give one, and allows for any that earlier rounds followed.
pub(super) fn guide(
    rows: &SampledRows<'_>,
    training: Option<&Training>,
    inputs: Option<Points>,
    sampler: Sampler,
    earlier: EarlierRounds<'_>,
    notices: &mut Vec<Notice>,
) -> Result<(Sampler, Option<LearningRecord>)> {
    let (JobColumns { pool, options, .. }, units) = (&rows.columns, rows.units.as_ref());
    let ordinary =
        |sampler: Sampler| if earlier.rates.is_empty() { sampler } else { guided(&sampler, units, None, earlier) };
    let Some(training) = training else { return Ok((ordinary(sampler), None)) };
    pool.progress.stage("Learning from the labels", None);
    notices.extend(training.notices.iter().cloned());
    let (indices, mut labels) = training.examples(rows, notices)?;
    if let Some(class) = options.class.as_ref().filter(|_| !indices.is_empty()) {
        if labels.classes.is_none() && !labels.are_shares() {
            return Err(Error::input(
                format!("[[class]] is {}, and the labels are numbers", quote(class)),
                "Give [[as class]].",
            ));
        }
        match of_class(&labels, class) {
            Ok(recoded) => labels = recoded,
            Err(classes) => {
                notices.push(notice::class_not_in_labels(class, &classes));
                return Ok((ordinary(sampler), None));
            }
        }
    }
    let used = (0..indices.len()).filter(|&row| labels.has(row) && !labels.outside[row]).count();
    let Some(learner) = learner(rows, inputs, &sampler) else {
        notices.push(notice::no_inputs());
        return Ok((ordinary(sampler), None));
    };
    let predictions = match learner.predict(&indices, &labels, &sampler.cancel)? {
        Ok(predictions) => predictions,
        Err(reason) => {
            notices.push(match reason {
                NoModel::TooFewLabels => notice::too_few_labels(used, MIN_LABELS),
                NoModel::AllLabelsEqual => notice::one_class(used),
                NoModel::NoBetterThanTheMean => notice::no_better_than_the_mean(used),
            });
            return Ok((ordinary(sampler), None));
        }
    };
    let sampler = guided(&sampler, units, Some(&predictions), earlier);
    notices.push(notice::model_fitted(used, predictions.explained));
    if labels.are_shares() && labels.width() <= 2 && (rows.frame.len as u64) < rows.frame.pool_rows {
        let (share, graph_rows) = (sampler.auxiliary[0].pool_mean, rows.frame.len);
        let expected = share.min(1.0 - share) * graph_rows as f64;
        let needed = ((graph_rows as f64 * MIN_ROWS_OF_A_CLASS / expected) as u64).min(rows.frame.pool_rows);
        notices.extend((expected < MIN_ROWS_OF_A_CLASS).then(|| notice::class_too_rare(expected, graph_rows, needed)));
    }
    let record =
        LearningRecord { label: training.labels.column.clone(), labels: used, explained: predictions.explained };
    Ok((sampler, Some(record)))
}
