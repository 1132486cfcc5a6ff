//! Tests a *claim*, such as "the precision is above 90%", and gives a verdict: pass, fail or undecided.
//!
//! A figure passes if its one-sided bound is on the claimed side of the threshold, and fails if the opposite bound is on the
//! other side. `docs/concepts/decisions.md` gives the reasons for the rules.

pub(crate) mod claim;
pub(crate) mod results;

use self::claim::{BoundedFigure, ClaimKind, ClaimSubject};
use self::results::{Decision, TestedFigure, Verdict};
use super::estimate::figure::Figure;
use super::estimate::groups::Groups;
use super::options::estimate::EstimateOptions;
use crate::error::{Error, Result};
use crate::limits;
use crate::method::design::{Design, Status};
use crate::method::estimate::interval::students_t;
use crate::method::estimate::looks;
use crate::method::estimate::metrics::{AUC, F1, MACRO_F1};
use crate::notice::{Notice, decisions as notice};
use crate::words::{count, figure, grouped};

/// An undecided claim asks for at least this share more labels, since fewer would hardly change the bounds.
const MIN_GROWTH: f64 = 0.05;

/// How far labelling has got, in rows or in units.
#[derive(Clone, Copy)]
pub(super) struct LabelCounts {
    labelled: f64,
    /// The size of the population, which is infinite if the figures generalise beyond the pool.
    population: f64,
    up_to: Option<f64>,
}

impl LabelCounts {
    /// `known` has the indices of the labelled rows. Refuses more labels than the `up_to` option allows.
    pub(super) fn new(design: &Design, known: &[usize], options: &EstimateOptions) -> Result<Self> {
        let (labelled, noun) =
            (design.count_units(known.iter().copied()), if design.units.is_some() { "labelled unit" } else { "label" });
        if let Some(most) = options.up_to.filter(|&most| labelled > most) {
            let problem = format!("there are {}, and [[up_to]] is {}", count(labelled, noun), grouped(most as u64));
            let remedy = "The error rate holds only up to that number, and raising it after a look would break it. Use the last \
                verdict within it, as [[as_of]] gives it, or start a new selection.";
            return Err(Error::input(problem, remedy));
        }
        let population = if design.pool_is_a_sample { f64::INFINITY } else { design.pool_units() as f64 };
        Ok(Self { labelled: labelled as f64, population, up_to: options.up_to.map(|most| most as f64) })
    }

    /// The error rate for one limit at this look, so that all looks together have the rate `alpha`.
    fn error_rate(self, alpha: f64) -> f64 {
        self.up_to.map_or(alpha, |most| looks::error_rate(alpha, self.labelled, most, self.population))
    }

    /// The confidence level at which to compute a two-sided interval, so that it has this `level` over all looks.
    pub(super) fn level(self, level: f64) -> f64 {
        if self.up_to.is_some() { 1.0 - 2.0 * self.error_rate((1.0 - level) / 2.0) } else { level }
    }

    /// The labels at which a `margin` would shrink to `distance`. The part `by_chance` of the margin falls with the square root
    /// of the precision. The rest allows for unseen rows, and falls with the precision itself, as all of it does with `up_to`.
    fn needed(self, margin: f64, by_chance: f64, distance: f64) -> f64 {
        let by_chance = if self.up_to.is_some() { 0.0 } else { by_chance.min(margin) };
        let root = (by_chance + (by_chance.powi(2) + 4.0 * distance * (margin - by_chance)).sqrt()) / (2.0 * distance);
        let needed = ((1.0 / self.labelled - 1.0 / self.population) / (root * root) + 1.0 / self.population).recip();
        if root.is_finite() { needed } else { self.population }
    }
}

/// A tested figure, with what the verdict on all figures needs to know about it.
struct Judged {
    tested: TestedFigure,
    /// Whether it fails after allowing for the number of figures.
    fails_among_all: bool,
    /// Whether the estimate itself is on the claimed side.
    leans_to_pass: bool,
    /// The labels that would decide it. For a figure that passes, it is below the labels so far.
    needed: f64,
    counts: LabelCounts,
}

/// Tests the options' claim on each of the `subjects`. `partial` has the name and caution of each partly covered period.
pub(super) fn decide(
    subjects: &[ClaimSubject<'_>],
    (groups, partial): (Option<&Groups>, &[(String, String)]),
    options: &EstimateOptions,
    notices: &mut Vec<Notice>,
) -> Result<Decision> {
    let (kind, alpha, mut found) = (ClaimKind::new(options)?, 1.0 - options.level, Vec::new());
    for subject in subjects {
        let counts = LabelCounts::new(&subject.sample.design, &subject.analysis.known, options)?;
        found.push((subject, counts, subject.figures(&kind, groups, options, counts.error_rate(alpha), notices)?));
    }
    let (tests, mut judged) = (found.iter().map(|own| own.2.len()).sum::<usize>(), Vec::new());
    for (subject, counts, figures) in &found {
        figures.first().map_or(Ok(()), |own| check_thresholds(&own.figure, options))?;
        // One failing figure fails the claim, so each is tested at its share of the error rate. That is the first step of
        // Holm's procedure. A pass needs every figure to pass, and so needs no correction.
        let stricter =
            || subject.figures(&kind, groups, options, counts.error_rate(alpha / tests as f64), &mut Vec::new());
        let has_doubts = tests > 1 && figures.iter().any(|own| !leans_to_pass(&own.figure, options));
        let strict = if has_doubts { stricter()? } else { figures.clone() };
        let z = students_t(1.0 - 2.0 * alpha, f64::INFINITY);
        judged.extend(
            figures
                .iter()
                .zip(&strict)
                .map(|(own, strict)| judge([own, strict], (subject.causes, partial), (*counts, z), options)),
        );
    }

    let is = |verdict: Verdict| move |own: &&Judged| own.tested.verdict == verdict;
    let by_labels = |a: &&Judged, b: &&Judged| a.needed.total_cmp(&b.needed);
    let leaning_to_fail = judged.iter().filter(|own| !own.leans_to_pass).min_by(by_labels);
    let hardest = judged.iter().filter(is(Verdict::Undecided)).max_by(by_labels).or(judged.iter().max_by(by_labels));
    let decisive = judged.iter().find(|own| own.fails_among_all).or(leaning_to_fail).or(hardest);
    let verdict = match decisive {
        Some(own) if own.fails_among_all => Verdict::Fail,
        Some(_) if judged.iter().all(|own| is(Verdict::Pass)(&own)) => Verdict::Pass,
        _ => Verdict::Undecided,
    };
    let cautioned = |own: &&Judged| own.tested.figure.caution.is_some();
    let passed = Vec::from_iter(
        judged.iter().filter(cautioned).filter(is(Verdict::Pass)).map(|own| own.tested.figure.about.name()),
    );
    notices.extend((verdict == Verdict::Pass && !passed.is_empty()).then(|| notice::passed_with_caution(passed)));
    let held = judged
        .iter()
        .filter(is(Verdict::Undecided))
        .filter(|own| by_bounds(&own.tested.figure, options) == Verdict::Pass);
    let held = Vec::from_iter(held.map(|own| own.tested.figure.about.name()));
    notices.extend((!held.is_empty()).then(|| notice::held_back_by_caution(held)));

    let LabelCounts { labelled, population, .. } = decisive.map_or(found[0].1, |own| own.counts);
    let needed = decisive.map_or(2.0 * labelled, |own| own.needed).max((1.0 + MIN_GROWTH) * labelled).min(population);
    let mut decision = Decision {
        verdict,
        summary: String::new(),
        above: options.above,
        below: options.below,
        figures: judged.iter().map(|own| own.tested.clone()).collect(),
        more_labels: (verdict == Verdict::Undecided)
            .then_some((needed.min(limits::GRAPH_ROWS as f64) - labelled).ceil() as u64),
        next_budget: None,
    };
    decision.summary = decision.worded(decisive.map(|own| &own.tested));
    Ok(decision)
}

/// Judges one figure, given its bounds at the stated error rate and at the stricter one for a failure among several.
fn judge(
    [own, strict]: [&BoundedFigure; 2],
    (causes, partial): (&[String], &[(String, String)]),
    (counts, z): (LabelCounts, f64),
    options: &EstimateOptions,
) -> Judged {
    let mut figure = own.figure.clone();
    // The bounds of a plain share, and of a difference of two, hold however few the labels are. So that caution alone does not hold
    // it back.
    let is_exact = figure.is_share && ![Some(AUC), Some(F1), Some(MACRO_F1)].contains(&figure.about.metric)
        || figure.low == figure.high;
    let own_caution = figure.caution.clone();
    figure.add_causes(causes, partial);
    let is_held_back = figure.caution != own_caution || own_caution.is_some() && !is_exact;
    let verdict = Some(by_bounds(&figure, options))
        .filter(|&own| own != Verdict::Pass || !is_held_back)
        .unwrap_or(Verdict::Undecided);

    let leans_to_pass = leans_to_pass(&figure, options);
    let needed_for = |threshold: f64| {
        let [estimate, low, high] = if leans_to_pass { own } else { strict }.figure.values()?;
        let margin = if threshold < estimate { estimate - low } else { high - estimate };
        margin.is_finite().then(|| {
            counts.needed(margin, own.standard_error.map_or(margin, |error| z * error), (estimate - threshold).abs())
        })
    };
    let each = options
        .above
        .iter()
        .chain(&options.below)
        .map(|&threshold| needed_for(threshold).unwrap_or(2.0 * counts.labelled));
    let needed = each.fold(if is_held_back { 2.0 * counts.labelled } else { 0.0 }, f64::max);
    Judged {
        fails_among_all: by_bounds(&strict.figure, options) == Verdict::Fail,
        tested: TestedFigure { figure, verdict },
        leans_to_pass,
        needed,
        counts,
    }
}

/// The verdict that a figure's bounds give. A figure that is exactly at a threshold is not beyond it.
fn by_bounds(figure: &Figure, options: &EstimateOptions) -> Verdict {
    let Some([_, low, high]) = figure.values() else { return Verdict::Undecided };
    // A census gives a share such as 0.9 only up to rounding.
    let exceeds = |a: f64, b: f64| a > b && !(a.is_finite() && b.is_finite() && a - b <= 1e-12 * a.abs().max(b.abs()));
    if options.above.is_none_or(|own| exceeds(low, own)) && options.below.is_none_or(|own| exceeds(own, high)) {
        Verdict::Pass
    } else if options.above.is_some_and(|own| !exceeds(high, own))
        || options.below.is_some_and(|own| !exceeds(own, low))
    {
        Verdict::Fail
    } else {
        Verdict::Undecided
    }
}

fn leans_to_pass(figure: &Figure, options: &EstimateOptions) -> bool {
    by_bounds(&Figure { low: figure.estimate, high: figure.estimate, ..figure.clone() }, options) != Verdict::Fail
}

/// Refuses a threshold that no share can reach, which is most likely a percentage without its sign.
fn check_thresholds(example: &Figure, options: &EstimateOptions) -> Result<()> {
    let range = if example.about.versus.is_some() { -1.0..=1.0 } else { 0.0..=1.0 };
    match options.above.iter().chain(&options.below).find(|own| example.is_share && !range.contains(*own)) {
        Some(&own) => Err(Error::input(
            format!("the claim's threshold is {}, and the figure is a share", figure(own)),
            "Give a share such as 0.9, or 90%.",
        )),
        None => Ok(()),
    }
}

/// The budget for a round that adds up to `more` draws to the `drawn` design, or `None` if it has no room for any.
pub(super) fn next_budget(drawn: &Design, more: u64, options: &EstimateOptions) -> Option<usize> {
    let (active, counted) = (drawn.count(Status::Active), drawn.rows.len() - drawn.count(Status::Skipped));
    let most = options
        .up_to
        .unwrap_or(usize::MAX)
        .min(drawn.pool_rows as usize - drawn.count(Status::Skipped).min(drawn.pool_rows as usize));
    let step = (more as usize).min(active).min(most.saturating_sub(active)).min(limits::BUDGET.saturating_sub(counted));
    (step > 0).then_some(counted + step)
}
