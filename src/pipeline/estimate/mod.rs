//! `estimate`: joins labels to a selection, and gives the figures for the pool and its groups.
//!
//! The *pool* is the table of all records, and a *selection* is the sample of its rows that is chosen for labelling. A
//! *round* is one run of `select` that adds rows to a selection. A *figure* is one estimated quantity, such as a mean,
//! a quantile or a model's metric.

pub(crate) mod agreement;
mod as_of;
mod bias;
mod cautions;
pub(crate) mod entry;
pub(crate) mod figure;
pub(super) mod groups;
mod history;
pub(super) mod inputs;
mod joined;
mod late_judges;
mod missing;
mod models;
pub(super) mod periods;
pub(super) mod question;
pub(super) mod ranking;
mod report_cards;
pub(crate) mod results;
pub(super) mod survey;
mod totals;
mod verdict;
pub(crate) mod wording;

use std::borrow::Cow;

use arrow_array::ArrayRef;

use self::agreement::Agreement;
use self::groups::Groups;
use self::inputs::Inputs;
use self::joined::JoinedFiles;
use self::missing::Examined;
use self::question::{Question, ScopeFigures, questions};
use self::report_cards::GradedJudge;
use self::results::Estimates;
use crate::error::{Error, Result};
use crate::io::labels::{Joined, Labels};
use crate::io::selection::Selection;
use crate::method::estimate::Analysis;
use crate::method::estimate::interval::Interval;
use crate::notice::{Notice, decisions, estimate as notice, texts, units};
use crate::pipeline::checked::size_column;
use crate::pipeline::decision::LabelCounts;
use crate::pipeline::options::estimate::EstimateOptions;
use crate::words::suggest;

/// Estimates the pool's mean or class shares from the labels of a selection's rows, and whatever else the options ask.
pub fn estimate(selection: &Selection, labels: &Labels, options: &EstimateOptions) -> Result<Estimates> {
    estimate_as_of(selection, labels, options, false).map(|(found, _)| found)
}

/// Like [`estimate`], and also returns the selection as it was in the round that the figures describe. The groups are
/// ranked only `with_ranking`, since that takes time.
pub(super) fn estimate_as_of<'a>(
    stored: &'a Selection,
    labels: &Labels,
    options: &EstimateOptions,
    with_ranking: bool,
) -> Result<(Estimates, Cow<'a, Selection>)> {
    options.check()?;
    let join = |labels: &Labels| labels.join(None, stored.ids(), &stored.key(), &options.reading());
    let joined = labels.each().map(join).collect::<Result<Vec<Joined>>>()?;
    let as_of = options.as_of.map(|as_of| as_of::round_of(as_of, stored, &joined));
    let mut selection = as_of.map_or(Ok(Cow::Borrowed(stored)), |round| stored.as_of(round).map(Cow::Owned))?;
    let mut notices = Vec::from_iter(as_of.and_then(|_| as_of::about_last_round(&selection, &joined)));
    if options.history {
        if selection.sample.design.first_phase.is_some() {
            let problem = "a second phase does not keep the weights of rows that have left the pool";
            return Err(selection.name_source(Error::input(problem, "Leave out [[history true]].")));
        }
        selection = Cow::Owned(history::with_departed_rows(&selection));
    }
    if options.generalize {
        selection.to_mut().sample.design.pool_is_a_sample = true;
        notices.push(units::generalized());
    }
    let tables = JoinedFiles::open(&selection, labels, options)?;
    if !options.join.is_empty() {
        tables.add_columns(selection.to_mut(), options, &mut notices)?;
    }
    let files = Vec::from_iter(joined.iter().flat_map(|own| own.files.iter().cloned()).chain(tables.objects()));
    let (inputs, name_source) =
        (Inputs::new([stored, &selection], labels, &files, options)?, |error| selection.name_source(error));

    let by = kept(&selection, "[[by]]", options.group_columns())?;
    let lookup = |name: &str| Some(kept(&selection, "", vec![name]).ok()?.pop()?.1);
    let groups = Groups::new(&by, options.every, &lookup).map_err(name_source)?;
    notices.extend(history::about_empty_columns(&selection, &by));
    if let Some((groups, versus)) = groups.as_ref().zip(options.versus.as_ref()) {
        groups.check_versus(versus)?;
    }
    let predicted = kept(&selection, "[[predicted]]", options.predicted.iter().map(String::as_str).collect())?;
    let rows = Vec::from_iter(0..selection.ids().len());
    let named = labels.each().zip(&joined).map(|(labels, joined)| (labels.column.clone(), joined.values.take(&rows)));
    let questions = questions(named.collect(), &predicted, options, &mut notices).map_err(name_source)?;

    let late = tables.judges(&selection, groups.as_ref(), options, &mut notices)?;
    let judges =
        GradedJudge::all(&selection, late.as_ref().map(|late| &late.all), groups.as_ref(), options, &mut notices);
    let (mut each, mut subjects) = (Vec::new(), Vec::new());
    for ((question, labels), joined) in questions.iter().zip(labels.each()).zip(joined) {
        let Some(mut examined) = missing::examine(&selection, &question.values, options.level) else {
            let problem = match as_of {
                Some(round) => format!("no row that was active after round {round} has a label"),
                None => "only rows that have left the pool or were skipped have labels".to_owned(),
            };
            return Err(labels.name_source(Error::input(problem, "Label the rows that `heatball export` lists.")));
        };
        let group_count = groups.as_ref().map_or(1, |groups| groups.among(&selection.sample.counted()).len());
        question.check_size(group_count, options).map_err(name_source)?;
        let counts =
            LabelCounts::new(&selection.sample.design, &examined.analysis.known, options).map_err(name_source)?;
        let at_this_look = EstimateOptions { level: counts.level(options.level), ..options.clone() };
        options.up_to.inspect(|_| examined.analysis.set_level(at_this_look.level));
        late.iter().for_each(|late| examined.analysis.add_judges(late.usable.clone(), at_this_look.level));
        let mut about_bias = Vec::new();
        let causes = [
            bias::causes(&selection, &examined, &question.label, &mut about_bias),
            history::causes(&selection, options),
        ]
        .concat();
        let ranks = with_ranking && each.is_empty();
        let mut found = of_question(&selection, question, (&examined, &causes), groups.as_ref(), &at_this_look, ranks);
        found.typed_notices.extend(about_bias);
        let agreement = Agreement::new(&selection, &question.label, &joined, options.level, &mut found.typed_notices);
        each.push(Estimates {
            judges: judges
                .iter()
                .flat_map(|judge| judge.cards(&examined.analysis, &found.means, groups.as_ref()))
                .collect(),
            ignored: joined.ignored,
            agreements: Vec::from_iter(agreement),
            as_of,
            level: options.level,
            typed_notices: [joined.notices, found.typed_notices].concat(),
            ..found
        });
        subjects.push((question, examined, causes));
    }
    let mut found = Estimates { inputs, ..merged(each) };
    found.typed_notices.extend(notices);
    found.agreement = found.agreements.first().cloned();
    found.typed_notices.extend(options.up_to.map(decisions::repeated_looks));
    if options.has_claim() {
        found.decision = Some(verdict::decision(
            [stored, &selection],
            &subjects,
            groups.as_ref(),
            options,
            &mut found.typed_notices,
        )?);
    }
    drop(subjects);
    (found.answer, found.notices) = (found.sentence(size_column(&selection).as_deref()), texts(&found.typed_notices));
    Ok((found, selection))
}

/// The columns that an option names, among those that were copied from the pool into the selection.
fn kept<'a>(selection: &Selection, option: &str, names: Vec<&'a str>) -> Result<Vec<(&'a str, ArrayRef)>> {
    let known: Vec<&String> = selection.batch().schema_ref().fields().iter().map(|field| field.name()).collect();
    let column = |name: &'a str| {
        let missing = || {
            let remedy = format!(
                "{} Give a table that has it as [[join]], or select again with [[previous]], [[add 0]] and [[keep]].",
                suggest(name, &known)
            );
            Error::input(format!("{option} names a column that the selection does not keep"), remedy)
        };
        let found = selection.column(name).map(|array| (name, array));
        found.ok_or_else(|| selection.name_source(missing().in_column(name)))
    };
    names.into_iter().map(column).collect()
}

/// The answer for one label column. `causes` are the reasons why all its figures may be biased.
fn of_question(
    selection: &Selection,
    question: &Question,
    (examined, causes): (&Examined<'_>, &[String]),
    groups: Option<&Groups>,
    options: &EstimateOptions,
    with_ranking: bool,
) -> Estimates {
    let (analysis, summary) = (&examined.analysis, selection.summary());
    let Analysis { known, values, estimator, means, .. } = analysis;
    let mut parts = question.answer(&examined.sample, analysis, groups, options);
    let mut notices =
        [cautions::about_labels(selection, examined, &question.label), cautions::about_the_design(selection)].concat();
    notices.extend(groups.into_iter().flat_map(|groups| cautions::about_groups(selection, groups, &parts, options)));
    let doubtful =
        parts.iter().flat_map(|part| &part.entries).filter(|entry| !entry.is_mean() || entry.interval.is_none());
    let doubtful =
        doubtful.map(|entry| &entry.figure).filter(|own| own.about.versus.is_none() || own.about.compares_models);
    notices.extend(cautions::about_figures(doubtful));
    notices.extend(history::about_unused_labels(selection, &question.values, options));
    let partial = groups.map_or(Vec::new(), |groups| groups.partial_periods(&selection.sample));
    parts.iter_mut().flat_map(|part| &mut part.entries).for_each(|entry| entry.figure.add_causes(causes, &partial));

    let asked_for = &parts[usize::from(groups.is_some())..];
    let estimates = |parts: &[ScopeFigures]| {
        parts.iter().flat_map(|part| totals::estimates(selection, part, values, groups, options)).collect()
    };
    let design = &selection.sample.design;
    let (units, pool) = (design.count_units(known.iter().copied()), design.pool_units());
    let more_labels = options.margin.map(|margin| {
        let intervals = asked_for.iter().flat_map(|part| &part.entries).filter_map(|entry| entry.interval.as_ref());
        let population = if options.generalize { f64::INFINITY } else { pool as f64 };
        // An unbounded interval does not say how many labels it needs, so it asks for twice as many.
        let needed_by = |own: &Interval| match (own.high - own.low).is_finite() {
            true => own.labels_for(margin, units as f64, population),
            false => population.min(2.0 * units as f64),
        };
        let needed = intervals.map(needed_by).fold(0.0, f64::max);
        notices.extend(options.up_to.filter(|&most| needed > most as f64).map(decisions::margin_beyond_up_to));
        notices.extend((options.generalize && needed > pool as f64).then(units::pool_too_small));
        (needed.ceil() as u64).saturating_sub(units as u64)
    });
    let entries = || parts.iter().flat_map(|part| &part.entries);
    let figures = |keep: fn(&figure::About) -> bool| {
        entries().map(|entry| &entry.figure).filter(|own| keep(&own.about)).cloned().collect()
    };

    notices.extend(options.margin.filter(|&margin| margin >= 1.0 && values.are_shares()).map(notice::margin_too_wide));
    let for_groups = more_labels.filter(|_| groups.is_some());
    notices.extend(for_groups.and_then(|more| cautions::about_more_labels(selection, units, more as usize)));
    let missing = selection.sample.counted().into_iter().filter(|&row| !question.values.has(row)).count();
    let mut found = Estimates {
        answer: String::new(),
        decision: None,
        rows: summary.rows,
        selected: summary.selected,
        labelled: known.len(),
        units: design.units.map(|_| units),
        missing,
        most_missing: missing,
        ignored: 0,
        level: options.level,
        estimates: estimates(asked_for),
        overall: estimates(&parts[..1]),
        means: entries().filter(|entry| entry.is_mean()).map(|entry| entry.figure.clone()).collect(),
        metrics: figures(|about| about.metric.is_some() && about.versus.is_none()),
        quantiles: figures(|about| about.quantile.is_some() && about.versus.is_none()),
        differences: figures(|about| about.versus.is_some()),
        confusions: question.confusions(analysis, options.level),
        judges: Vec::new(),
        agreement: None,
        agreements: Vec::new(),
        ranking: Vec::new(),
        as_of: None,
        unseen_share: values.are_shares().then(|| estimator.unseen_share(values, options.level)),
        worth: Interval::effective_sample_size(
            means,
            if options.generalize { f64::INFINITY } else { summary.rows as f64 },
        ),
        more_labels,
        inputs: Inputs::default(),
        shown: results::shown(&question.values),
        notices: Vec::new(),
        typed_notices: notices,
    };
    if let Some(groups) = groups.filter(|_| with_ranking) {
        let main = &found.main_figure().about;
        found.ranking = ranking::ranking(question, (&examined.sample, analysis), groups, (&parts, main), options);
    }
    let class = found.main_mean().about.class.clone();
    let range = missing::range_of_share(selection, &question.values, class.as_deref()).filter(|_| values.are_shares());
    found.typed_notices.extend(range.map(|range| notice::missing_labels_range(class.as_deref(), range)));
    found
}

/// Merges the answers for several label columns. A notice that does not apply to all of them names its column.
fn merged(mut each: Vec<Estimates>) -> Estimates {
    let is_common = |notice: &&Notice| each.iter().all(|found| found.typed_notices.contains(notice));
    let mut notices: Vec<Notice> = each[0].typed_notices.iter().filter(is_common).cloned().collect();
    for found in &each {
        let own = found.typed_notices.iter().filter(|notice| !is_common(notice));
        notices.extend(own.map(|notice| notice.for_label(&found.means[0].about.label)));
    }
    let mut all = Estimates { typed_notices: notices, ..each.remove(0) };
    for found in each {
        all.estimates.extend(found.estimates);
        all.overall.extend(found.overall);
        all.means.extend(found.means);
        all.metrics.extend(found.metrics);
        all.quantiles.extend(found.quantiles);
        all.differences.extend(found.differences);
        all.confusions.extend(found.confusions);
        all.judges.extend(found.judges);
        all.agreements.extend(found.agreements);
        all.most_missing = all.most_missing.max(found.most_missing);
        all.more_labels = all.more_labels.max(found.more_labels);
    }
    all
}
