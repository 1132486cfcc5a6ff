//! The first step of a job on a pool: finds the columns that the options name. It reads almost no rows, so a wrong name
//! fails at once.
//!
//! The *pool* is the table of all records, and a *selection* is the sample of its rows that is chosen for labelling.

use super::checked::Checked;
use crate::error::{Error, Result};
use crate::io::features::choose::{EarlierFeatures, FeatureColumns};
use crate::io::features::design::DesignColumns;
use crate::io::features::verdicts;
use crate::io::pool::ids::Ids;
use crate::io::pool::{Column, Pool};
use crate::io::selection::{Selection, rows};
use crate::notice::judges::pool_looks_like_a_selection;
use crate::notice::{Notice, select as notice};

/// Where the rows' features come from.
#[derive(Clone, Copy)]
pub(super) enum FeatureSource<'a> {
    /// The pool's feature columns.
    Columns,
    /// A graph that the user gave, as edges between rows, which are numbered in the pool's order.
    Graph(&'a [(u32, u32, f64)]),
    /// Nowhere, because the user asked for no features.
    None,
}

pub(super) struct JobColumns<'a> {
    pub(super) pool: &'a Pool,
    pub(super) options: Checked<'a>,
    /// The selection that the job extends.
    pub(super) previous: Option<&'a Selection>,
    pub(super) ids: Ids<'a>,
    pub(super) source: FeatureSource<'a>,
    pub(super) features: FeatureColumns<'a>,
    pub(super) design: DesignColumns<'a>,
    /// The columns that the sample is spread over and the weights are calibrated to: the judges, or else the score.
    pub(super) auxiliary: Vec<&'a Column>,
    /// Those of them that the `judge` option names.
    pub(super) judges: Vec<&'a Column>,
}

impl<'a> JobColumns<'a> {
    /// `labels` names columns that hold labels, and so are not features unless the user says so.
    pub(super) fn new(
        pool: &'a Pool,
        options: Checked<'a>,
        labels: &[&str],
        previous: Option<&'a Selection>,
    ) -> Result<Self> {
        let mut ids = Ids::new(pool, options.id.as_deref())?;
        if let Some(previous) = previous {
            ids = ids.as_before(previous.ids(), options.id.is_none() && !previous.meta.pool.files.is_empty());
        }
        if rows::NAMES.contains(&ids.name()) {
            let error = Error::input(
                "heatball adds its own column of this name to the selection",
                "Rename it, or name another key with [[id]].",
            );
            return Err(pool.name_source(error.in_column(ids.name())));
        }
        options.check_paper_rules(previous.is_none_or(|previous| previous.sample.design.is_self_weighting))?;
        let design = options.design_columns(pool)?;
        let (known, reserved) = (Vec::from_iter(&pool.columns), [labels, &[ids.name()]].concat());
        let find = |option: &str, names: &[String]| {
            verdicts::columns(option, names, &known, &reserved).map_err(|error| pool.name_source(error))
        };
        let (judges, mut auxiliary) =
            (find("[[judge]]", &options.judge)?, find("[[prediction]]", options.prediction.as_slice())?);
        auxiliary.retain(|column| judges.iter().all(|judge| judge.name != column.name));
        auxiliary.extend(&judges);
        auxiliary.extend(design.score.filter(|_| auxiliary.is_empty()));
        let earlier_scores =
            previous.iter().flat_map(|previous| &previous.meta.pool.scores).filter(|score| !score.may_be_feature);
        let scores = earlier_scores.map(|score| score.column.as_str()).chain(options.oversample.as_deref());
        let features = FeatureColumns::new(
            pool,
            ids,
            [&options.features, &options.text, &options.exclude],
            &Vec::from_iter(scores.chain(labels.iter().copied()).chain(options.unit.as_deref())),
            previous.map(|previous| EarlierFeatures {
                signature: &previous.meta.pool.signature,
                used: &previous.summary().features,
                kept: previous.copied().iter().map(|(field, _)| field.name().clone()).collect(),
                may_change: options.accept_changes,
            }),
        )?;
        features.copied(pool, ids, options.keep.as_deref().or(Some(&[])))?;
        let source = match pool.edges.as_deref() {
            _ if features.is_none => options.check_without_features(pool).map(|()| FeatureSource::None)?,
            Some(_) if design.unit.is_some() => {
                return Err(Error::input(
                    "[[graph]] joins rows, and [[unit]] draws units",
                    "Give a graph of the units.",
                ));
            }
            Some(_) if !features.text.is_empty() => {
                return Err(Error::input(
                    "[[graph]] and [[text]] both say which rows are similar",
                    "Give one of them.",
                ));
            }
            Some(edges) => FeatureSource::Graph(edges),
            None => FeatureSource::Columns,
        };
        Ok(Self { pool, options, previous, ids, source, features, design, auxiliary, judges })
    }

    /// Whether the auxiliary columns are judges, and not only the score that rows are oversampled by.
    pub(super) fn has_judges(&self) -> bool {
        !self.judges.is_empty() || self.options.prediction.is_some()
    }

    /// The columns, other than the id, that are copied into a selection. The unit always is. So are the judges, since
    /// their report cards need their verdicts. With units or learning, a rerun also needs any other auxiliary column.
    pub(super) fn kept(&self) -> Result<Vec<&'a Column>> {
        let mut kept = self.features.copied(self.pool, self.ids, self.options.keep.as_deref())?;
        kept.retain(|column| self.pool.first_phase_sizes.is_none() || column.name != rows::POINT);
        let for_reruns = self.auxiliary.iter().filter(|_| self.design.unit.is_some() || self.options.learn.is_some());
        for &needed in self.judges.iter().chain(for_reruns).chain(&self.design.unit) {
            kept.extend(
                (needed.name != self.ids.name() && !kept.iter().any(|own| own.holds(needed))).then_some(needed),
            );
        }
        Ok(kept)
    }

    /// What the user should know about the pool's files and the choice of columns.
    pub(super) fn notices(&self) -> Vec<Notice> {
        let mut notices = [self.pool.notices.clone(), self.features.notices.clone()].concat();
        match self.ids.column {
            None => notices.push(notice::generated_ids()),
            Some(id) if id.is_range && self.previous.is_some() => notices.push(notice::positional_ids()),
            Some(_) => {}
        }
        if [rows::WEIGHT, rows::ROUND].iter().all(|name| self.pool.column("", name).is_ok()) {
            notices.push(pool_looks_like_a_selection(rows::WEIGHT));
        }
        let unreadable = self.pool.columns.iter().filter(|column| column.check_type("").is_err());
        let unreadable = Vec::from_iter(unreadable.map(|column| &column.name).filter(|_| self.options.keep.is_none()));
        notices.extend((!unreadable.is_empty()).then(|| notice::columns_not_copied(&unreadable)));
        let keys: Vec<&String> = self.features.keys.iter().map(|key| &key.name).collect();
        notices.extend((!keys.is_empty()).then(|| notice::keys_left_out(&keys)));
        notices
    }
}
