//! After a first `select` with no options of design, suggests the one option that the pool's columns call for.

use super::columns::JobColumns;
use crate::error::Result;
use crate::io::features::guess::{has_judge_name, is_unit};
use crate::io::features::model_output::is_probability;
use crate::io::features::scalars::numbers;
use crate::io::selection::NamedArrays;
use crate::notice::pool::free_text_left_out;
use crate::notice::{Notice, select as notice};

/// `copied` are the id and the kept columns of the selected rows. The notice about free text already suggests its option, so
/// there is no other hint if it is among the `notices`.
pub(super) fn hint(columns: &JobColumns<'_>, copied: &NamedArrays, notices: &[Notice]) -> Result<Option<Notice>> {
    let (options, kept) = (columns.options, || copied[1..].iter().map(|(field, array)| (field.name(), array)));
    let has_model = options.oversample.is_some() || !options.judge.is_empty() || options.learn.is_some();
    if columns.previous.is_some() || has_model || notices.iter().any(|own| own.code() == free_text_left_out(&[]).code())
    {
        return Ok(None);
    }
    let is_complete = |array| numbers(array).is_ok_and(|values| !values.iter().any(|own| own.is_nan()));
    let judges =
        Vec::from_iter(kept().map(|own| own.0).filter(|name| has_judge_name(name) && options.prediction.is_none()));
    if !judges.is_empty() {
        return Ok(Some(notice::judge_hint(&judges)));
    } else if let Some((name, _)) = kept().find(|&(name, array)| is_probability(name, array) && is_complete(array)) {
        return Ok(Some(notice::oversample_hint(name)));
    }
    for column in columns.pool.columns.iter().filter(|_| options.complex_design().is_none()) {
        if is_unit(columns.pool, column)? {
            return Ok(Some(notice::unit_hint(&column.name)));
        }
    }
    Ok(None)
}
