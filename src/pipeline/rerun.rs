//! What a rerun takes from the earlier selection, checks against it, and says about it.

use std::collections::{HashMap, HashSet};

use super::assemble::copied_columns;
use super::graph::Graph;
use super::thinned::ThinnedPool;
use crate::error::{Error, Result};
use crate::io::pool::Pool;
use crate::io::pool::ids::{Ids, hash};
use crate::io::records::index::readings;
use crate::io::selection::Selection;
use crate::method::design::Status;
use crate::method::design::cohorts::Unit;
use crate::method::design::frame::Frame;
use crate::pipeline::options::Options;
use crate::spelling::spelt;
use crate::words::{count, names, quote};

pub(super) fn members(previous: &Selection) -> Result<Vec<Unit>> {
    previous.cohorts()?;
    let rows = &previous.rows;
    let member = |(at, id): (usize, &String)| Unit {
        hash: hash(id),
        row: None,
        round: rows.rounds[at],
        cohort: rows.cohorts[at],
        status: rows.statuses[at],
    };
    Ok(previous.ids().iter().enumerate().map(member).collect())
}

/// Refuses a pool in which the earlier ids may mean other rows.
pub(super) fn check(previous: &Selection, pool: &Pool, ids: Ids<'_>, options: &Options) -> Result<Vec<String>> {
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
        let now: HashMap<String, String> = pool.digests()?.into_iter().collect();
        if let Some((name, _)) =
            meta.files.iter().find(|(name, digest)| now.get(*name).is_some_and(|today| today != *digest))
        {
            return Err(Error::input(
                "the file was rewritten, so the ids made from its row numbers may now mean other rows",
                REKEY,
            )
            .in_file(name.as_ref()));
        }
        let gone = names(meta.files.keys().filter(|name| !now.contains_key(*name)));
        if !gone.is_empty() && now.keys().any(|name| !meta.files.contains_key(name)) {
            changes.push(format!(
                "files are gone ({gone}) and others are new, and made ids cannot tell whether that was a rewrite"
            ));
        }
    } else if !crate::io::text::same_name(&meta.id, ids.name()) {
        changes.push(format!("the id column was {} and is now {}", quote(&meta.id), quote(ids.name())));
    }
    allow(changes, previous, options)
}

/// Refuses features that changed unasked. A column that neither run could use, such as free text, may come and go.
pub(super) fn check_features(
    previous: &Selection,
    thinned: &ThinnedPool<'_>,
    options: &Options,
) -> Result<Vec<String>> {
    let meta = &previous.meta;
    let used = |entry: &String| {
        entry.ends_with(']') || meta.summary.features.contains(entry) || thinned.reduced.features.contains(entry)
    };
    let [then, now] = [meta.signature.clone(), thinned.feature_columns.signature()]
        .map(|signature| signature.into_iter().filter(used).collect::<Vec<_>>());
    let change = (then != now).then(|| format!("the features were [{}] and are now [{}]", names(&then), names(&now)));
    let mut notices = allow(Vec::from_iter(change), previous, options)?;
    if let Some(column) = meta.options["prediction"].as_str().filter(|_| options.prediction.is_none()) {
        notices.push(format!(
            "The earlier run had [[prediction]] {}. This one has none, so the weights no longer match it.",
            quote(column)
        ));
    }
    Ok(notices)
}

/// An option that the earlier release did not have counts as its default, so that an upgrade buys no rows.
pub(super) fn same_options(previous: &Selection, options: &Options) -> bool {
    let (now, usual) = (serde_json::json!(options), serde_json::json!(Options::default()));
    let mut all = now.as_object().into_iter().flatten();
    all.all(|(name, value)| previous.meta.options.get(name).unwrap_or(&usual[name]) == value)
}

fn allow(changes: Vec<String>, previous: &Selection, options: &Options) -> Result<Vec<String>> {
    if changes.is_empty() || options.accept_changes {
        return Ok(changes.into_iter().map(|change| format!("Going on although {change}.")).collect());
    }
    let remedy = "If that is meant, add [[accept_changes]]: every earlier row and label is kept. Otherwise give the same files, [[id]] and [[features]] as before.";
    Err(previous.name_source(Error::input(changes.join("; "), remedy)))
}

/// The hashes of the rows to skip, and a notice about ids that match nothing.
pub(super) fn unlabellable(
    skip: &[String],
    members: &[Unit],
    frame: &Frame,
    whole: bool,
) -> (HashSet<i64>, Option<String>) {
    let selected: HashSet<i64> = members.iter().map(|member| member.hash).collect();
    let find = |id: &String| {
        readings(id, whole).map(|id| hash(&id)).find(|hash| selected.contains(hash) || frame.row_of(*hash).is_some())
    };
    let unknown = names(skip.iter().filter(|id| find(id).is_none()));
    (
        skip.iter().filter_map(find).collect(),
        (!unknown.is_empty())
            .then(|| format!("[[skip]] lists ids that are neither selected nor in the graph: {unknown}.")),
    )
}

/// Notices about earlier rows whose status changed.
pub(super) fn changes(before: &[Unit], now: &[Unit]) -> Vec<String> {
    let notice = |(status, what): (Status, &str)| {
        let changed =
            before.iter().zip(now).filter(|(then, now)| now.status == status && then.status != status).count();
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
pub(super) fn unchanged(
    previous: &Selection,
    graph: &Graph<'_>,
    members: &[Unit],
    options: &Options,
) -> Result<Selection> {
    let mut selection = previous.with_copied(copied_columns(graph, options, Some(previous), members)?.0)?;
    graph.thinned.pool.check_unchanged()?;
    selection.meta.summary.new = 0;
    selection.notices = spelt(graph.thinned.notices.clone());
    selection.notices.push("The pool and the options are as they were, so no row is added.".into());
    Ok(selection)
}
