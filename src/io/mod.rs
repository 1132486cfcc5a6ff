//! Input and output. This is the only layer that accesses storage or knows a file format.
//!
//! - `store` reads and writes files, locally or in S3, `text` parses CSV and JSON, and `workbook` reads Excel files.
//! - `pool` reads the records from which rows are selected, and `features` turns their columns into numbers,
//!   with a `model` for free text.
//! - `records` and `labels` read the files that come back from labelling.
//! - `selection` stores the selected rows, and `export` writes them out for labellers.
//! - `stages` writes PCA coordinates and neighbour graphs, `cache` keeps them between runs, and `overwrite` protects
//!   existing files.

pub(crate) mod cache;
pub(crate) mod export;
pub(crate) mod features;
pub(crate) mod labels;
#[cfg_attr(not(feature = "text"), path = "model/absent.rs")]
pub(crate) mod model;
pub(crate) mod overwrite;
pub(crate) mod pool;
pub(crate) mod records;
pub(crate) mod selection;
pub(crate) mod stages;
pub(crate) mod store;
pub(crate) mod text;
pub(crate) mod workbook;
