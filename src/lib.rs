//! Picks which records to label, weighs them, and estimates a figure for all of them.
//!
//! heatball streams a pool's feature vectors, reduces them with PCA, builds a nearest-neighbour graph,
//! and draws rows whose heat on that graph overlaps little. The draw is a fair lot, so poor
//! features cost the gain and never the truth. It builds on Linderman and Steinerberger's *Numerical
//! Integration on Graphs*.
//!
//! ```
//! use heatball::{EstimateOptions, Labels, Options, Pool};
//!
//! // 2,500 points on a grid. The label that would be costly to get is x + y, whose mean is 49.
//! let matrix: Vec<f32> = (0..2500).flat_map(|row| [(row / 50) as f32, (row % 50) as f32]).collect();
//! let pool = Pool::from_matrix(&matrix, 2)?;
//!
//! let selection = heatball::select(&pool, 40, &Options::default())?;
//! let labels = Labels::from_numbers(selection.ids().iter().map(|id| {
//!     let row: u32 = id.parse().unwrap();
//!     (row, f64::from(row / 50 + row % 50))
//! }));
//!
//! let mean = &heatball::estimate(&selection, &labels, &EstimateOptions::default())?.estimates[0];
//! assert!(mean.low < 49.0 && 49.0 < mean.high);
//! assert!((mean.estimate - 49.0).abs() < 1.0); // 40 random rows are off by 3.2 on average
//! # Ok::<(), heatball::Error>(())
//! ```
//!
//! A [`Pool`] also comes from Parquet or CSV files, Arrow record batches or a list of edges.
//! [`extend`] adds to a [`Selection`] as the pool grows, and [`weigh`] weighs rows that were chosen some
//! other way. Work runs on the current [rayon](https://docs.rs/rayon) thread pool, whose size never
//! changes a result.

#![forbid(unsafe_code)]
#![warn(missing_docs)]

// The stages, in the order that data flows.
mod pool;

mod features;

mod reduce;

mod graph;

mod kernel;

mod place;

mod weigh;

mod selection;

mod estimate;

mod report;

// What runs them, and what they share.
mod error;
mod limits;
mod math;
mod output;
mod pipeline;
mod progress;
mod records;
mod text;
mod words;

/// The Arrow version whose record batches this crate takes and gives.
pub use arrow_array;
pub use error::{Error, ErrorKind, Result};
pub use estimate::{
    Backtest, BacktestOptions, Conflicts, Estimate, EstimateOptions, Estimates, LabelKind, Labels, Method, Trial,
    backtest, estimate,
};
#[doc(hidden)]
pub use pipeline::cluster_plan;
pub use pipeline::{
    Bound, Budget, Graph, GraphRows, Invalid, Metric, Options, Placement, Weights, Written, extend, select, weigh,
    write_edges, write_points,
};
pub use pool::Pool;
pub use progress::Progress;
pub use report::report;
pub use selection::{ExportFormat, ExportOptions, Replace, Selection, Summary};
pub use text::TextFormat;
