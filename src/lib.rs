//! Picks which records to label, assigns each a weight, and estimates a figure for all of them.
//!
//! The *pool* is the table of all records. heatball streams its feature vectors, reduces them with PCA and builds a
//! nearest-neighbour graph. It then draws rows that are spread over that graph, since labelling two similar rows adds
//! little. Similarity is measured by diffusing heat from each row along the graph's edges.
//!
//! The result is a probability sample. With poor features it is no more precise than a simple random sample, but the
//! draw is not biased. The method builds on Linderman and Steinerberger's *Numerical Integration on Graphs*.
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
//! assert!((mean.estimate - 49.0).abs() < 1.0); // 40 random rows have a root mean squared error of 3.2
//! # Ok::<(), heatball::Error>(())
//! ```
//!
//! A [`Pool`] also comes from Parquet or CSV files, Arrow record batches or a list of edges. [`extend`] adds to a
//! [`Selection`] (the chosen rows with their weights) as the pool grows, and [`weigh`] assigns weights to rows that
//! were chosen some other way. Work runs on the current [rayon](https://docs.rs/rayon) thread pool, whose size never
//! changes a result.

#![forbid(unsafe_code)]
#![warn(missing_docs)]

// The layers, from the bottom up. Each imports only from those before it: see docs/concepts/architecture.md.
mod method;

mod io;

mod pipeline;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;

// Modules that `io` and the layers above it share.
mod error;
mod limits;
mod notice;
#[doc(hidden)]
pub mod option;
mod progress;
mod spelling;
mod words;

/// The Arrow version whose record batches this crate takes and gives.
pub use arrow_array;
pub use error::{Error, ErrorKind, Result};
pub use io::export::{Export, ExportFormat, ExportOptions};
pub use io::labels::Labels;
pub use io::labels::reading::{Conflicts, LabelKind, Unticked};
pub use io::pool::Pool;
pub use io::selection::save::Replace;
pub use io::selection::{Selection, Summary};
pub use io::text::TextFormat;
pub use method::design::Budget;
pub use method::paper::bound::Bound;
pub use method::place::Placement;
pub use method::weigh::Weights;
pub use notice::Notice;
pub use pipeline::backtest::figures::FigureTrial;
pub use pipeline::backtest::trials::Trial;
pub use pipeline::backtest::{Backtest, backtest};
#[doc(hidden)]
pub use pipeline::bindings;
#[doc(hidden)]
pub use pipeline::cluster::cluster_plan;
pub use pipeline::decision::results::{Decision, TestedFigure, Verdict};
pub use pipeline::destination::Destination;
pub use pipeline::estimate::agreement::{Agreement, RaterPair};
pub use pipeline::estimate::estimate;
pub use pipeline::estimate::figure::{About, Figure};
pub use pipeline::estimate::results::{Estimate, Estimates, JudgeCard};
pub use pipeline::graph::Graph;
pub use pipeline::options::backtest::{BacktestOptions, Method};
#[doc(hidden)]
pub use pipeline::options::declarations;
pub use pipeline::options::estimate::{AsOf, EstimateOptions, Period};
pub use pipeline::options::plan::PlanOptions;
pub use pipeline::options::select::{GraphRows, Invalid, Metric, Options};
pub use pipeline::plan::{Plan, plan};
pub use pipeline::report::report;
pub use pipeline::select::{extend, select, weigh};
pub use pipeline::stages::{Written, write_edges, write_points};
pub use progress::Progress;
pub use spelling::Spelling;
