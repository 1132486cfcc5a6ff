//! The first step of a job on a pool: finds the columns that the options name. It reads almost no rows, so a wrong name
//! fails at once.
//!
//! The *pool* is the table of all records, and a *selection* is the sample of its rows that is chosen for labelling.

use super::checked::Checked;
use crate::error::{Error, Result};
use crate::io::features::choose::{EarlierFeatures, FeatureColumns};
use crate::io::features::design::DesignColumns;
use crate::io::features::prediction;
use crate::io::pool::ids::Ids;
use crate::io::pool::{Column, Pool};
use crate::io::selection::{Selection, rows};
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
    /// The columns whose pool means the weights should match.
    pub(super) auxiliary: Vec<&'a Column>,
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
        // The `oversample` column also serves as the `prediction`, unless that option names another.
        let auxiliary =
            options.prediction.as_ref().or(options.oversample.as_ref()).map(|name| prediction::column(pool, name));

        let earlier_scores =
            previous.iter().flat_map(|previous| &previous.meta.pool.scores).filter(|score| !score.may_be_feature);
        let scores = earlier_scores.map(|score| score.column.as_str()).chain(options.oversample.as_deref());
        let features = FeatureColumns::new(
            pool,
            ids,
            &options.features,
            &options.exclude,
            &Vec::from_iter(scores.chain(labels.iter().copied())),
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
            Some(edges) => FeatureSource::Graph(edges),
            None => FeatureSource::Columns,
        };
        Ok(Self {
            pool,
            options,
            previous,
            ids,
            source,
            features,
            design,
            auxiliary: auxiliary.into_iter().collect::<Result<_>>()?,
        })
    }

    /// The columns, other than the id, that are copied into a selection.
    pub(super) fn kept(&self) -> Result<Vec<&'a Column>> {
        self.features.copied(self.pool, self.ids, self.options.keep.as_deref())
    }

    /// What the user should know about the pool's files and the choice of columns.
    pub(super) fn notices(&self) -> Vec<Notice> {
        let mut notices = [self.pool.notices.clone(), self.features.notices.clone()].concat();
        match self.ids.column {
            None => notices.push(notice::generated_ids()),
            Some(id) if id.is_range && self.previous.is_some() => notices.push(notice::positional_ids()),
            Some(_) => {}
        }
        let unreadable = self.pool.columns.iter().filter(|column| column.check_type("").is_err());
        let unreadable = Vec::from_iter(unreadable.map(|column| &column.name).filter(|_| self.options.keep.is_none()));
        notices.extend((!unreadable.is_empty()).then(|| notice::columns_not_copied(&unreadable)));
        let keys: Vec<&String> = self.features.keys.iter().map(|key| &key.name).collect();
        notices.extend((!keys.is_empty()).then(|| notice::keys_left_out(&keys)));
        notices
    }
}
