//! What a rerun takes from the earlier selection, checks against it, and says about it.

use std::collections::HashSet;

use super::assemble::copied_columns;
use super::checked::Checked;
use super::job::Job;
use super::options::select::Options;
use super::thinned::ThinnedPool;
use crate::error::{Error, Result};
use crate::io::pool::Pool;
use crate::io::pool::ids::{Ids, hash, texts};
use crate::io::pool::thin::Thinning;
use crate::io::records::index::readings;
use crate::io::selection::Selection;
use crate::io::text::same_name;
use crate::method::design::{Budget, Status, Unit};
use crate::method::round::Round;
use crate::spelling::spelt;
use crate::words::{count, names, quote};

const AS_BEFORE: &str = "If that is meant, add [[accept_changes]]: every earlier row and label is kept. \
    Otherwise give the same [[id]] and [[features]] as before.";

/// What the budget and the earlier selection ask of a round, before the pool is read.
pub(super) struct Request<'a> {
    pub(super) budget: Budget,
    /// Rows to add, and the rows that then count towards the budget.
    pub(super) wanted: usize,
    pub(super) total: usize,
    pub(super) thinning: Thinning,
    /// The cohort of each row that the last round saw.
    pub(super) cohorts: &'a [(i64, u32)],
}

impl<'a> Request<'a> {
    pub(super) fn new(previous: Option<&'a Selection>, budget: Budget, options: Checked<'_>) -> Result<Self> {
        let cohorts = previous.map(Selection::cohorts).transpose()?.unwrap_or_default();
        let units = units(previous);
        let counted = units.iter().filter(|unit| unit.status != Status::Skipped).count();
        let wanted = match budget {
            Budget::Add(rows) => rows,
            Budget::Total(rows) => rows.checked_sub(counted).ok_or_else(|| {
                let problem = format!("[[budget]] {rows} is below the {} already selected", count(counted, "row"));
                Error::input(
                    problem,
                    "Earlier rows are never dropped. Raise [[budget]], or give [[add 0]] to reweigh only.",
                )
            })?,
        };
        let total = counted.saturating_add(wanted);
        let thinning = Thinning {
            ceiling: previous.map_or(i64::MAX, |previous| previous.meta.cutoff),
            least: units.len().saturating_add(wanted),
            required: units.iter().map(|unit| unit.hash).collect(),
            ..options.thinning(total)?
        };
        Ok(Self { budget, wanted, total, thinning, cohorts })
    }

    /// A retry is known by its frame. With unequal probabilities that depends on the budget, so a run that may be a
    /// retry thins as the run before it did.
    pub(super) fn thinning_of(
        &self,
        pool: &Pool,
        previous: Option<&Selection>,
        options: Checked<'_>,
    ) -> Result<Thinning> {
        let may_be_repeated = |previous: &Selection| {
            let summary = previous.summary();
            let as_many_rows =
                pool.valid_rows(&[]) == summary.rows + if pool.totals.is_some() { 0 } else { summary.invalid_rows };
            previous.meta.totals.is_some() && previous.meta.budget == self.budget && as_many_rows
        };
        match previous.is_some_and(may_be_repeated) {
            true => Ok(Request::new(previous, Budget::Add(0), options)?.thinning),
            false => Ok(self.thinning.clone()),
        }
    }
}

fn units(previous: Option<&Selection>) -> &[Unit] {
    previous.map_or(&[], |previous| &previous.sample.design.units)
}

/// Whether a run repeats the one before it.
pub(super) enum Repeat<'a> {
    /// It does, and this selection stands.
    Exact(&'a Selection),
    /// It is a round that adds this many rows.
    Adding(usize),
}

/// A job that is retried on the same pool with the same options must buy no second round.
pub(super) fn repeat<'a>(job: &Job<'a>, round: &Round<'_>, wanted: usize) -> Repeat<'a> {
    let is_same = |previous: &&Selection| {
        previous.meta.fingerprint == job.thinned.fingerprint(&job.sampler.geometry)
            && same_options(previous, &job.options)
    };
    let Some(previous) = job.previous.filter(is_same) else { return Repeat::Adding(wanted) };
    let retried = matches!(job.budget, Budget::Add(_)) && previous.meta.budget == job.budget;
    let wanted = if retried || round.is_exhausted() { 0 } else { wanted };
    if wanted == 0 && round.changed().next().is_none() { Repeat::Exact(previous) } else { Repeat::Adding(wanted) }
}

/// Refuses a pool in which the earlier ids may mean other rows.
pub(super) fn check_ids(previous: &Selection, pool: &Pool, ids: Ids<'_>, options: &Options) -> Result<Vec<String>> {
    const MOVED: &str = "If these are other rows, add [[accept_changes]]: the earlier rows then stay in the selection, but \
        those whose file is gone no longer count. If they are the same rows, give the files as before.";
    const REKEY: &str =
        "Restore the file. Or give the pool a real id column and list the labelled rows for `heatball weigh`.";
    let (meta, mut changes) = (&previous.meta, Vec::new());
    if meta.files.is_empty() != ids.column.is_some() {
        let problem = format!(
            "the earlier selection's ids were {}",
            if meta.files.is_empty() {
                format!("the column {}", quote(&meta.id))
            } else {
                "made from file and row".into()
            }
        );
        return Err(previous.name_source(Error::input(
            problem,
            "Use the same key, or list the labelled rows under their new ids for `heatball weigh`.",
        )));
    }
    if ids.column.is_none() {
        let (now, (rewritten, moved)): (HashSet<&String>, _) =
            (pool.file_names().collect(), pool.rewritten(&meta.files)?);
        changes.extend(
            moved.then(|| "the files were in a bucket, and made ids cannot tell whether these are the same".into()),
        );
        if let Some(name) = rewritten {
            return Err(Error::input(
                "the file was rewritten, so the ids made from its row numbers may now mean other rows",
                REKEY,
            )
            .in_file(name.as_ref()));
        }
        let gone = names(meta.files.keys().filter(|name| !now.contains(*name)));
        if !gone.is_empty() && now.iter().any(|name| !meta.files.contains_key(*name)) {
            changes.push(format!(
                "files are gone ({gone}) and others are new, and made ids cannot tell whether that was a rewrite"
            ));
        }
    } else if !same_name(&meta.id, ids.name()) {
        changes.push(format!("the id column was {} and is now {}", quote(&meta.id), quote(ids.name())));
    }
    allow(changes, if ids.column.is_none() { MOVED } else { AS_BEFORE }, previous, options)
}

/// Refuses features that changed unasked. A column that neither run could use, such as free text, may come and go.
pub(super) fn check_features(
    previous: &Selection,
    thinned: &ThinnedPool<'_>,
    options: &Options,
) -> Result<Vec<String>> {
    let meta = &previous.meta;
    let used = |entry: &String| {
        let usable =
            entry.ends_with(']') || meta.summary.features.contains(entry) || thinned.reduced.features.contains(entry);
        usable && !thinned.score_columns.iter().any(|score| same_name(score, entry))
    };
    let [then, now] = [meta.signature.clone(), thinned.feature_columns.signature()]
        .map(|signature| signature.into_iter().filter(used).collect::<Vec<_>>());
    let change = (then != now).then(|| format!("the features were [{}] and are now [{}]", names(&then), names(&now)));
    allow(Vec::from_iter(change), AS_BEFORE, previous, options)
}

/// Where ids are positions, refuses a pool whose rows have moved. Then every kept feature that varies has changed in the
/// earlier rows, and most of those rows have changed in something. A feature that was worked out anew does not do that.
pub(super) fn check_positions(previous: &Selection, job: &Job<'_>) -> Result<Vec<String>> {
    if !job.thinned.ids.column.is_some_and(|id| id.is_range) {
        return Ok(Vec::new());
    }
    let (today, _) = copied_columns(job, units(Some(previous)))?;
    let (mut has_changed, mut compared) = (vec![false; previous.ids().len()], Vec::new());
    for (field, old) in previous.copied().iter().filter(|old| previous.summary().features.contains(old.0.name())) {
        let Some((_, new)) = today.iter().find(|new| new.0.name() == field.name()) else { continue };
        let (old, new) = (texts(old)?, texts(new)?);
        if old != new {
            has_changed.iter_mut().zip(old.iter().zip(&new)).for_each(|(changed, (old, new))| *changed |= old != new);
            compared.push(field.name().clone());
        } else if old.iter().any(|value| *value != old[0]) {
            return Ok(Vec::new());
        }
    }
    let changed = has_changed.iter().filter(|&&changed| changed).count();
    let change = (2 * changed > has_changed.len()).then(|| {
        format!(
            "the ids are positions, and {} of the earlier selection changed in {}",
            count(changed, "row"),
            names(compared)
        )
    });
    let remedy = "Put the rows in their earlier order. If they have not moved, add [[accept_changes]].";
    allow(Vec::from_iter(change), remedy, previous, &job.options)
}

/// Notices about options that the earlier run had. None carries over.
pub(super) fn dropped_options(previous: &Selection, options: &Options) -> Vec<String> {
    let (meta, mut notices) = (&previous.meta, Vec::new());
    for (option, now) in [("oversample", &options.oversample), ("groups", &options.groups)] {
        notices.extend(meta.options[option].as_str().filter(|_| now.is_none()).map(|column| {
            format!(
                "The earlier run had [[{option}]] {}. This one has none, so new rows are drawn without it.",
                quote(column)
            )
        }));
    }
    if let Some(column) =
        meta.options["prediction"].as_str().filter(|_| options.prediction.is_none() && options.oversample.is_none())
    {
        notices.push(format!(
            "The earlier run had [[prediction]] {}. This one has none, so the weights no longer match it.",
            quote(column)
        ));
    }
    // The other options change only the precision. This one changes what is estimated.
    let (then, now) = (meta.options["size"].as_str(), options.size.as_deref());
    let unit = |column: Option<&str>| column.map_or("equally".to_owned(), |name| format!("by {}", quote(name)));
    if then.zip(now).map_or(then != now, |(then, now)| !same_name(then, now)) {
        notices.push(format!(
            "Rows counted {} before, and count {} now, so the figures mean something else. See [[size]].",
            unit(then),
            unit(now)
        ));
    }
    notices
}

/// An option that the earlier release did not have counts as its default, so that an upgrade buys no rows.
fn same_options(previous: &Selection, options: &Options) -> bool {
    let (now, usual) = (serde_json::json!(options), serde_json::json!(Options::default()));
    let mut all = now.as_object().into_iter().flatten();
    all.all(|(name, value)| previous.meta.options.get(name).unwrap_or(&usual[name]) == value)
}

fn allow(changes: Vec<String>, remedy: &str, previous: &Selection, options: &Options) -> Result<Vec<String>> {
    if changes.is_empty() || options.accept_changes {
        return Ok(changes.into_iter().map(|change| format!("Going on although {change}.")).collect());
    }
    Err(previous.name_source(Error::input(changes.join("; "), remedy)))
}

/// The hashes of the rows to skip. Ids that match nothing get a notice.
pub(super) fn unlabellable(skip: &[String], job: &Job<'_>, notices: &mut Vec<String>) -> HashSet<i64> {
    let selected: HashSet<i64> = units(job.previous).iter().map(|unit| unit.hash).collect();
    let is_known = |hash: &i64| selected.contains(hash) || job.sampler.frame.row_of(*hash).is_some();
    let find = |id: &String| readings(id, job.thinned.ids.are_whole()).map(|id| hash(&id)).find(is_known);
    let unknown = names(skip.iter().filter(|id| find(id).is_none()));
    if !unknown.is_empty() {
        notices.push(format!("[[skip]] lists ids that are neither selected nor in the graph: {unknown}."));
    }
    skip.iter().filter_map(find).collect()
}

/// Notices about earlier rows whose status changed.
pub(super) fn changes(round: &Round<'_>) -> Vec<String> {
    let notice = |(status, what): (Status, &str)| {
        let changed = round.changed().filter(|unit| unit.status == status).count();
        (changed > 0).then(|| format!("{} of the earlier selection {what}.", count(changed, "row")))
    };
    let kinds = [
        (Status::Left, "left the pool: kept at weight 0, with sample_status \"left\""),
        (
            Status::Skipped,
            "skipped: kept at weight 0, with sample_status \"skipped\". Similar rows stand in where there are any",
        ),
        (Status::Active, "came back to the pool, and counted again"),
    ];
    kinds.into_iter().filter_map(notice).collect()
}

/// The earlier selection as it is, but for copied columns whose values have changed in the pool.
pub(super) fn unchanged(previous: &Selection, job: &Job<'_>) -> Result<Selection> {
    let mut selection = previous.with_copied(copied_columns(job, &previous.sample.design.units)?.0)?;
    job.thinned.pool.check_unchanged()?;
    selection.meta.summary.new = 0;
    selection.notices = spelt(job.thinned.notices.clone());
    selection.notices.push("The pool and the options are as they were, so no row is added.".into());
    Ok(selection)
}
