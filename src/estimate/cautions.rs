//! What could make an answer wrong in ways that its interval does not show.

use super::FEW;
use super::values::Values;
use crate::selection::Design;
use crate::words::{count, grouped, names};
use crate::{Selection, Weights};

pub(super) fn cautions(selection: &Selection, known: &[usize], missing: &[usize], values: &Values) -> Vec<String> {
    let (meta, rows, mut notices) = (&selection.meta, &selection.rows, Vec::new());
    if !missing.is_empty() {
        let (weight, listed) = (
            100.0 * missing.iter().map(|&row| rows.weights[row]).sum::<f64>(),
            names(missing.iter().map(|&row| &selection.ids()[row])),
        );
        notices.push(format!(
            "The label is missing for {} of {}, with {weight:.1}% of the weight: {listed}. That weight moved to similar labelled rows and the \
             interval is wider. Rows that were skipped for a reason can still bias the result.",
            grouped(missing.len() as u64),
            count(known.len() + missing.len(), "selected row")
        ));
    }
    if meta.summary.skipped > 0 {
        notices.push(format!(
            "Similar rows stand in for {}. Rows that cannot be labelled may differ from them.",
            count(meta.summary.skipped, "skipped row")
        ));
    }
    if meta.drawn == Design::Chosen {
        notices.push("The rows were not drawn by chance, so the estimate may be biased, and the interval does not allow for that.".into());
    } else if matches!(meta.weights, Weights::Paper | Weights::Eigen) {
        notices
            .push("The paper's weight rules can bias the estimate, and the interval does not allow for that.".into());
    }
    if let Some(far) =
        meta.summary.far_share.filter(|&far| far > 0.05 && meta.summary.round == 1 && meta.drawn == Design::Chosen)
    {
        notices.push(format!(
            "{:.0}% of the pool lies far from every labelled row. No weights can repair that.",
            100.0 * far
        ));
    }
    if meta.summary.uncovered_share >= 0.005 {
        notices.push(format!("{:.1}% of the pool arrived after the last rows were drawn. The interval is wider, but drift can still bias the result.", 100.0 * meta.summary.uncovered_share));
    }
    notices.extend(meta.unmatched());
    if meta.summary.invalid_rows > 0 {
        notices.push(format!(
            "The estimate leaves out {} with an invalid vector.",
            count(meta.summary.invalid_rows as usize, "row")
        ));
    }
    if (known.len() as u64) < meta.summary.rows {
        if known.len() < FEW {
            notices.push(format!("With only {}, the interval is rough.", count(known.len(), "label")));
        }
        if values.is_constant_number() {
            notices.push(
                "Every label is the same number, so the interval cannot show how far the others might lie from it."
                    .into(),
            );
        }
    }
    notices
}
