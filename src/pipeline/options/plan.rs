//! The options of `plan`, which works out how many labels a margin of error needs.

use crate::option::options;

options! {
    /// What is expected of the labels that a plan is for. Start from the default and set fields.
    #[derive(Clone, Debug)]
    pub struct PlanOptions {
        /// For a yes/no label, the share of yes that you expect. Without this, `sd` or a model's score, the plan
        /// assumes 0.5, which needs the most labels.
        pub share: Option<f64> => { commands: ["plan"], value_name: "P" };
        /// For a numeric label, the standard deviation that you expect.
        pub sd: Option<f64> => { commands: ["plan"], value_name: "S" };
        /// Confidence level of the interval.
        pub level: f64 = "0.95" => { commands: ["plan"], value_name: "SHARE" };
    }
}
