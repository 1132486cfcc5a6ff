//! Divides an export among several raters.

use std::sync::Arc;

use arrow_array::{ArrayRef, StringArray};
use arrow_schema::{DataType, Field};

use super::options::ExportOptions;
use crate::error::{Error, Result};
use crate::io::text::{position, trim};
use crate::limits;
use crate::method::math::generator;
use crate::method::rater::deal::deal;
use crate::notice::{Notice, raters as notice};
use crate::words::quote;

/// The column that says who is to label a row. `estimate` recognises it by this name.
pub(super) const RATER_COLUMN: &str = "rater";

/// The rows to write, and the column of their raters.
pub(super) type DealtRows = (Vec<u32>, Option<(Field, ArrayRef)>);

/// Deals the `units`, each a list of rows, to the raters that the options name. Each rater's rows are together, in the
/// order of the units. Without raters, every row is listed once.
pub(super) fn deal_out(
    units: &[Vec<u32>],
    options: &ExportOptions,
    seed: u64,
    notices: &mut Vec<Notice>,
) -> Result<DealtRows> {
    let (raters, overlap) = (Vec::from_iter(options.raters.iter().map(|name| trim(name))), options.overlap);
    check(&raters, options)?;
    if raters.is_empty() {
        return Ok((units.concat(), None));
    }
    let sizes = Vec::from_iter(units.iter().map(Vec::len));
    let mut rng = generator(&[seed, units.len() as u64, units.first().map_or(0, |rows| rows[0].into())]);
    let hands = deal(&sizes, raters.len(), overlap, &mut rng);
    let is_unshared = hands.iter().map(Vec::len).sum::<usize>() == units.len();
    notices.extend((is_unshared && raters.len() > 1 && !units.is_empty()).then(notice::no_overlap));
    let rows = raters
        .iter()
        .zip(&hands)
        .flat_map(|(rater, hand)| hand.iter().flat_map(|&unit| &units[unit]).map(move |&row| (row, *rater)));
    let (rows, names): (Vec<u32>, Vec<&str>) = rows.unzip();
    Ok((rows, Some((Field::new(RATER_COLUMN, DataType::Utf8, true), Arc::new(StringArray::from(names))))))
}

fn check(raters: &[&str], options: &ExportOptions) -> Result<()> {
    limits::check("the number of [[raters]]", raters.len(), 0, limits::RATERS)?;
    let repeated = (0..raters.len()).find(|&at| raters[at].is_empty() || position(&raters[..at], raters[at]).is_some());
    let (problem, remedy) = match repeated {
        Some(at) => {
            (format!("[[raters]] has an empty or repeated name: {}", quote(raters[at])), "Name each rater once.")
        }
        None if !(0.0..=1.0).contains(&options.overlap) => {
            (format!("[[overlap]] is {}", options.overlap), "Give a share from 0 to 1, such as 0.2 or 20%.")
        }
        None if options.overlap > 0.0 && raters.len() < 2 => {
            ("[[overlap]] needs two raters or more".into(), "Name them with [[raters]].")
        }
        None if !raters.is_empty() && position(&options.label, RATER_COLUMN).is_some() => (
            format!("[[label]] and [[raters]] both add a column {}", quote(RATER_COLUMN)),
            "Give the label a different name.",
        ),
        None => return Ok(()),
    };
    Err(Error::input(problem, remedy))
}
