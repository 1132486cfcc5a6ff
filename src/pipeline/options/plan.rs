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
        /// In place of a margin: plan to show that a share is below this. Without `share`, no label may be yes.
        pub below: Option<f64> => { commands: ["plan"], value_name: "X" };
        /// In place of a margin: plan to show that a share is above this. Without `share`, every label must be yes.
        pub above: Option<f64> => { commands: ["plan"], value_name: "X" };
        /// The price of one label from a person.
        pub cost: Option<f64> => { commands: ["plan"], value_name: "C" };
        /// The price of one verdict from a model. The plan then gives the cheapest mix of verdicts and labels.
        pub judge_cost: Option<f64> => { commands: ["plan"], value_name: "J" };
        /// The correlation that you expect between the model's verdicts and the labels, such as 0.8.
        pub correlation: Option<f64> => { commands: ["plan"], value_name: "R" };
        /// Confidence level of the interval.
        pub level: f64 = "0.95" => { commands: ["plan"], value_name: "SHARE" };
    }
}
