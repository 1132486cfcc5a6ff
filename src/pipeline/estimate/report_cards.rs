//! The *report card* of each judge (a model that gave a verdict on every row): its own figure for the pool and for each group,
//! its bias, and its agreement with the labels.
//!
//! The judge's own figure is taken as known. So its bias, which is that figure minus the estimate from the labels, has the
//! estimate's interval turned around.

use std::collections::BTreeMap;

use super::figure::Figure;
use super::groups::Groups;
use super::results::JudgeCard;
use crate::io::features::verdicts;
use crate::io::selection::Selection;
use crate::io::selection::meta::JudgeRecord;
use crate::io::text::class::{normalised, yes_or_no};
use crate::io::text::same_name;
use crate::method::estimate::Analysis;
use crate::method::estimate::judges::LateJudges;
use crate::method::estimate::values::Values;
use crate::method::judge::agreement::{VerdictAndLabel, correlation, kappa, share_a_scale};
use crate::method::judge::summary::{Judge, JudgeSummary};
use crate::notice::{Notice, judges as notice};
use crate::pipeline::options::estimate::EstimateOptions;

/// A bias gets a caution if this share of the rows has no verdict. Those rows may be the hard ones, and the judge's own figure
/// leaves them out.
const NOTABLE_MISSING: f64 = 0.01;
pub(super) const PARTIAL_FIGURE: &str = "part of the bias may come from the rows with no verdict";

/// A judge with its verdicts on the selected rows, and its summary for each group whose summary is known.
pub(super) struct GradedJudge {
    judge: Judge,
    groups: BTreeMap<usize, JudgeSummary>,
}

impl GradedJudge {
    /// The judges that were given to `select`, followed by the `late` ones, which were given to `estimate`.
    pub(super) fn all(
        selection: &Selection,
        late: Option<&LateJudges>,
        groups: Option<&Groups>,
        options: &EstimateOptions,
        notices: &mut Vec<Notice>,
    ) -> Vec<Self> {
        let of_record = |record: &JudgeRecord| {
            let verdicts = verdicts::values(&selection.column(&record.column)?, record.pool.mean.is_none()).ok()?.0;
            let is_by = |column: &str| {
                options.every.is_none() && matches!(options.group_columns()[..], [by] if same_name(by, column))
            };
            let stored = record.groups.iter().find(|own| is_by(own.0)).map(|own| own.1);
            let of_group = |group: usize| Some((group, stored?.get(&groups?.name(group))?.clone()));
            let groups = (0..groups.map_or(0, Groups::len)).filter_map(of_group).collect();
            Some(Self { judge: Judge { name: record.column.clone(), verdicts, pool: record.pool.clone() }, groups })
        };
        // The stored figures describe today's pool, without the rows that have left.
        let records = selection.meta.overview.judges.iter().filter(|_| !options.history);
        let is_late =
            |name: &str| late.is_some_and(|late| late.judges.iter().any(|judge| same_name(&judge.name, name)));
        let mut all = Vec::from_iter(records.filter(|record| !is_late(&record.column)).filter_map(of_record));
        notices.extend(
            (groups.is_some() && all.iter().any(|own| own.groups.is_empty())).then(notice::judges_not_by_group),
        );
        for (index, judge) in late.iter().flat_map(|late| late.judges.iter().enumerate()) {
            let groups = late.iter().flat_map(|late| late.groups.iter().map(|own| own.1[index].clone()).enumerate());
            all.push(Self { judge: judge.clone(), groups: groups.collect() });
        }
        all
    }

    /// The cards for one label column, whose means and shares are `means`: first for the pool, and then for each group.
    pub(super) fn cards(&self, analysis: &Analysis, means: &[Figure], groups: Option<&Groups>) -> Vec<JudgeCard> {
        let (reading, mut cards) = (VerdictReading::new(&self.judge.pool, &analysis.values), Vec::new());
        let weights = analysis.estimator.weights();
        let rows = |group: Option<usize>| {
            let is_inside =
                |row: usize| group.zip(groups).is_none_or(|(group, all)| all.of_rows[row] as usize == group);
            let inside = analysis
                .known
                .iter()
                .enumerate()
                .filter(|&(index, &row)| is_inside(row) && !analysis.values.outside[index]);
            let pair = |(index, &row): (usize, &usize)| {
                (reading.verdict(self.judge.verdicts[row]), reading.labels[index], weights[index])
            };
            Vec::from_iter(inside.map(pair).filter(|row| !row.0.is_nan() && !row.1.is_nan() && row.2 > 0.0))
        };
        // The judge's figure covers all rows, so it cannot be compared with one that leaves some out as "not applicable".
        let is_comparable = reading.is_comparable(&rows(None)) && !analysis.values.outside.contains(&true);
        for (group, summary) in
            [(None, &self.judge.pool)].into_iter().chain(self.groups.iter().map(|own| (Some(*own.0), own.1)))
        {
            let (name, rows) = (group.zip(groups).map(|(group, all)| all.name(group)), rows(group));
            let own = Vec::from_iter(means.iter().filter(|figure| figure.about.group == name));
            let is_binary = rows.iter().all(|row| [row.0, row.1].iter().all(|&value| value == 0.0 || value == 1.0));
            let kappa = kappa(&rows).filter(|_| if reading.is_number { is_binary } else { is_comparable });
            let correlation = correlation(&rows).filter(|_| reading.is_number);
            let missing = summary.missing + reading.unreadable_share(summary);
            let partial = (missing >= NOTABLE_MISSING).then_some(PARTIAL_FIGURE);
            for (class, raw) in reading.figures(summary, is_comparable).into_iter().filter(|_| !own.is_empty()) {
                let figure = own.iter().find(|figure| figure.about.class == class).filter(|_| is_comparable);
                let bias = |of: fn(&Figure) -> Option<f64>| Some(raw? - of(figure?)?).filter(|bias| bias.is_finite());
                cards.push(JudgeCard {
                    judge: self.judge.name.clone(),
                    label: own[0].about.label.clone(),
                    group: name.clone(),
                    raw,
                    bias: bias(|own| own.estimate),
                    low: bias(|own| own.high),
                    high: bias(|own| own.low),
                    correlation,
                    kappa,
                    missing,
                    caution: figure
                        .map(|own| Vec::from_iter(partial.into_iter().chain(own.caution.as_deref())).join("; "))
                        .filter(|text| !text.is_empty()),
                    is_share: class.is_some() || own[0].is_share && is_comparable,
                    class,
                });
            }
        }
        cards
    }
}

/// How a judge's verdicts are compared with the labels: as numbers, of which yes and no are 1 and 0, or as classes.
struct VerdictReading<'a> {
    values: &'a Values,
    is_number: bool,
    /// For labels that are the classes yes and no, the name of yes.
    yes: Option<String>,
    /// Each labelled row's number, or the index of its class. It is NaN if the row has no class or several.
    labels: Vec<f64>,
    /// The judge's classes, unless its verdicts are read as the numbers that they are.
    classes: Vec<VerdictClass<'a>>,
}

struct VerdictClass<'a> {
    name: &'a String,
    /// The verdict that stands for the class.
    key: f64,
    /// The class on the labels' scale: a number, or the index of a label's class. `None` if it has no counterpart there.
    value: Option<f64>,
}

impl<'a> VerdictReading<'a> {
    fn new(pool: &'a JudgeSummary, values: &'a Values) -> Self {
        let label_classes = values.classes.as_deref().unwrap_or_default();
        let labels_are_numbers = label_classes.iter().all(|class| yes_or_no(class).is_some());
        let number = |class: &str| normalised(class).parse::<f64>().ok().filter(|number| number.is_finite());
        let is_number =
            labels_are_numbers && (pool.mean.is_some() || pool.classes.keys().any(|class| number(class).is_some()));
        let index =
            |class: &str| label_classes.iter().position(|own| normalised(own) == normalised(class)).map(|at| at as f64);
        let meaning = |class: &'a String| VerdictClass {
            name: class,
            key: pool.key(class),
            value: if is_number { number(class) } else { index(class) },
        };
        let label = |row: &Vec<(usize, f64)>| match (values.classes.is_some(), &row[..]) {
            (false, [(_, value)]) => *value,
            (true, [(class, 1.0)]) if is_number => f64::from(yes_or_no(&label_classes[*class]) == Some(true)),
            (true, [(class, 1.0)]) => *class as f64,
            _ => f64::NAN,
        };
        Self {
            values,
            is_number,
            yes: label_classes.iter().find(|class| yes_or_no(class) == Some(true)).cloned(),
            labels: values.rows.iter().map(label).collect(),
            classes: pool.classes.keys().filter(|_| !is_number || pool.mean.is_none()).map(meaning).collect(),
        }
    }

    /// A verdict on the scale of [`Self::labels`], or NaN if it has no value there.
    fn verdict(&self, verdict: f64) -> f64 {
        match self.classes.iter().find(|class| class.key == verdict) {
            // A class that no label has is a wrong answer.
            Some(class) => class.value.unwrap_or(if self.is_number { f64::NAN } else { -1.0 }),
            None if self.is_number && self.classes.is_empty() => verdict,
            None => f64::NAN,
        }
    }

    /// The share of the rows whose verdict is no number, as "unsure" is among yes and no.
    fn unreadable_share(&self, summary: &JudgeSummary) -> f64 {
        let unreadable = self.classes.iter().filter(|class| self.is_number && class.value.is_none());
        unreadable.filter_map(|class| summary.classes.get(class.name)).fold(0.0, |sum, share| sum + share)
    }

    /// Whether the verdicts are on the labels' scale.
    fn is_comparable(&self, rows: &[VerdictAndLabel]) -> bool {
        match self.is_number {
            true if self.values.are_shares() => rows.iter().all(|row| (0.0..=1.0).contains(&row.0)),
            true => share_a_scale(rows),
            false => self.classes.iter().any(|class| class.value.is_some()),
        }
    }

    /// The judge's own figures, each with the class that it is about. Rows without a verdict are left out of them.
    fn figures(&self, summary: &JudgeSummary, is_comparable: bool) -> Vec<(Option<String>, Option<f64>)> {
        // The mean, over the rows that have one, of a value for each class.
        let mean = |value: &dyn Fn(&String, Option<f64>) -> Option<f64>| {
            let parts =
                self.classes.iter().filter_map(|own| value(own.name, own.value).zip(summary.classes.get(own.name)));
            let (sum, total) =
                parts.fold((0.0, 0.0), |(sum, total), (value, share)| (sum + value * share, total + share));
            (total > 0.0).then(|| sum / total)
        };
        match &self.values.classes {
            _ if self.is_number || self.classes.is_empty() => {
                vec![(
                    self.yes.clone().filter(|_| self.is_number && is_comparable),
                    summary.mean.or(mean(&|_, number| number)),
                )]
            }
            Some(classes) if is_comparable => {
                let share = |index: usize| mean(&|_, meaning| Some(f64::from(meaning == Some(index as f64))));
                classes.iter().enumerate().map(|(index, class)| (Some(class.clone()), share(index))).collect()
            }
            _ if summary.mean.is_some() => vec![(None, summary.mean)],
            _ => self
                .classes
                .iter()
                .map(|own| (Some(own.name.clone()), mean(&|name, _| Some(f64::from(name == own.name)))))
                .collect(),
        }
    }
}
