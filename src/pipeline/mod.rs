//! The stages in order: read and thin the pool, reduce it, build its graph, place, weigh, and put
//! the selection together.

mod assemble;
mod cache;
mod cohorts;
mod draw;
mod earlier;
mod graph;
mod options;
mod plan;
mod points;
mod round;
mod stages;
mod survey;

pub use graph::{Bound, Graph};
pub use options::{GraphRows, Invalid, Metric, Options, Placement, Weights};
pub use plan::cluster_plan;
pub use round::{Budget, extend, select, weigh};
pub use stages::{Written, write_edges, write_points};
