//! Input and output. This is the only layer that accesses storage or knows a file format.
//!
//! - `store` reads and writes files, locally or in S3, and `text` parses CSV and JSON.
//! - `pool` reads the records from which rows are selected, and `features` turns their columns into numbers.
//! - `records` and `labels` read the files that come back from labelling.
//! - `selection` stores the selected rows, and `export` writes them out for labellers.
//! - `stages` writes PCA coordinates and neighbour graphs, `cache` keeps them between runs, and `overwrite` protects
//!   existing files.

pub(crate) mod cache;
pub(crate) mod export;
pub(crate) mod features;
pub(crate) mod labels;
pub(crate) mod overwrite;
pub(crate) mod pool;
pub(crate) mod records;
pub(crate) mod selection;
pub(crate) mod stages;
pub(crate) mod store;
pub(crate) mod text;
