//! `heatball plan`, which says how many labels to collect.

use std::path::PathBuf;
use std::sync::Arc;

use clap::Args;

use super::console::{Console, Done};
use super::flags::{INPUT_HELP, number};
use super::show::{count, decimals, fixed};
use crate::error::Result;
use crate::io::pool::Pool;
use crate::option::GivenOptions;
use crate::pipeline::options::plan::PlanOptions;
use crate::pipeline::options::select::Options;
use crate::pipeline::plan::plan;
use crate::words::figure;

/// Work out how many labels a margin of error or a claim needs, before you collect any
#[derive(Args)]
#[command(after_help = "\
Examples:
  heatball plan --margin 3% --share 0.2
  heatball plan --below 1%
  heatball plan pool.parquet --margin 0.5% --oversample toxicity
  heatball plan --margin 2% --cost 2 --judge-cost 0.02 --correlation 0.8")]
pub struct PlanCommand {
    #[arg(value_name = "INPUT", help = INPUT_HELP)]
    input: Vec<PathBuf>,
    /// The margin of error that you want, which is half the interval's width, such as 5 or 1%
    #[arg(long, value_name = "X", value_parser = number, required_unless_present_any = ["above", "below"])]
    margin: Option<f64>,
}

impl PlanCommand {
    pub fn execute(&self, given: &GivenOptions, console: &Arc<Console>) -> Result<Done> {
        let format = given.parse()?;
        let open = || Pool::open_with(&self.input, &format).map(|pool| pool.with_progress(console.clone()));
        let pool = (!self.input.is_empty()).then(open).transpose()?;
        let options: Options = given.parse()?;
        let wanted: PlanOptions = given.parse()?;
        let found = plan(pool.as_ref(), self.margin.unwrap_or(0.0), &options, &wanted)?;
        let percent = |share: f64| format!("{}%", figure(100.0 * share));
        let (margin, assumed) = match (found.share, found.sd) {
            (Some(share), _) => (percent(found.margin), format!("a share of {}", percent(share))),
            (_, sd) => (figure(found.margin), format!("a standard deviation of {}", figure(sd.unwrap_or(0.0)))),
        };
        let noun = if options.unit.is_some() { "unit" } else { "label" };
        let (labels, random) = (count(found.labels as usize, noun), count(found.random_labels as usize, noun));
        let cost =
            found.cost.map_or(String::new(), |cost| format!("That costs about {}.\n", fixed(cost, decimals(cost))));
        if let Some((side, answer, threshold)) =
            wanted.above.map(|own| ("above", "no", own)).or(wanted.below.map(|own| ("below", "yes", own)))
        {
            let (claim, level) = (format!("the share is {side} {}", percent(threshold)), percent(found.level));
            let text = match wanted.share.filter(|&share| share > 0.0 && share < 1.0) {
                Some(_) => format!(
                    "For {assumed}, {labels} show with {level} confidence that {claim} about four times in five."
                ),
                None => format!("If none of them is {answer}, {labels} show with {level} confidence that {claim}."),
            };
            return Ok(Done::new(&found, format!("{text}\n{cost}"), &found.typed_notices));
        }
        let judged = found.judged.filter(|&judged| judged > 0);
        let verdicts = judged.map_or(String::new(), |judged| format!(" and {}", count(judged as usize, "verdict")));
        let mut text = format!(
            "About {labels}{verdicts} should give a {} interval of ±{margin}, for {assumed}.\n",
            percent(found.level)
        );
        text += &cost;
        text += &format!("A simple random sample needs {random}.\n");
        text += &match judged {
            Some(judged) if Some(judged) == found.rows => {
                format!("Judge the whole pool, and select with --judge and --budget {}.", found.labels)
            }
            Some(judged) => format!(
                "Select with --budget {judged}, and judge those rows. Then select from that selection with --join, --judge \
                 and --budget {}.",
                found.labels
            ),
            None => {
                "Features that predict the label reduce the number of labels that heatball needs. `heatball backtest` \
                     measures by how much."
                    .into()
            }
        };
        Ok(Done::new(&found, text, &found.typed_notices))
    }
}
