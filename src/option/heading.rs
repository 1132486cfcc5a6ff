//! The sections into which a command's help sorts its options. The most common options are in none, and come first.

pub const TRIALS: &str = "Trials";
pub const SCORES: &str = "Scores, sizes and groups";
pub const LEARNING: &str = "Learning from labels";
pub const UNITS: &str = "Rows that are labelled together";
pub const RATERS: &str = "Several raters";
pub const RERUNS: &str = "Reruns";
pub const SELECTION: &str = "The selection file";
pub const TRENDS: &str = "Groups and trends";
pub const MODELS: &str = "Evaluating models";
pub const FIGURES: &str = "Other figures";
pub const DECISIONS: &str = "Pass or fail";
pub const LABELS: &str = "Reading the labels";
pub const LATER_ROUNDS: &str = "Later rounds";
pub const GRAPH: &str = "The graph";
pub const RULES: &str = "Other sampling and weighting methods";
pub const TEXT: &str = "Text files";
pub const RUNNING: &str = "Running";

/// The order in which the sections appear.
pub const ORDER: [&str; 17] = [
    TRIALS,
    SCORES,
    LEARNING,
    UNITS,
    RERUNS,
    SELECTION,
    TRENDS,
    MODELS,
    FIGURES,
    DECISIONS,
    LABELS,
    RATERS,
    LATER_ROUNDS,
    GRAPH,
    RULES,
    TEXT,
    RUNNING,
];
