//! The groups of options in `--help`. Everyday options have none, and come first. The groups follow in the order
//! in which a command declares their first options.

pub const SCORES: &str = "Scores, sizes and groups";
pub const RERUNS: &str = "Reruns";
pub const SELECTION: &str = "The selection";
pub const GRAPH: &str = "The graph";
pub const RULES: &str = "The paper's rules, and plain ones";
pub const TRIALS: &str = "The trials";
pub const TRENDS: &str = "Groups and trends";
pub const MODELS: &str = "Models";
pub const FIGURES: &str = "Other figures";
pub const LABELS: &str = "Reading the labels";
pub const LATER_ROUNDS: &str = "Later rounds";
pub const TEXT: &str = "Text files";
pub const RUNNING: &str = "Running";
