//! Reads the *pool*: the set of records from which rows are selected for labelling. Start with [`Pool`].
//!
//! - Opening: `files` finds the input files, `lake` excludes those that a data lake has not committed, and `text`
//!   copies CSV and JSON Lines to Parquet with the column types from `infer`. Each file becomes a `part`, and `columns`
//!   merges the schemas of the parts.
//! - Reading: `row_group` decodes batches of rows, `pages` is a faster decoder for vectors, `page_cache` keeps its pages
//!   for a second pass, and `fetch` reads a few chosen rows.
//! - Joining: `aligned` copies another table's columns into the pool's row order.
//! - Identifying rows: `ids` reads and hashes each row's id, and `thin` collects the hashes, by which a large pool is
//!   later subsampled, and checks that ids are unique.
//!
//! A row's *position* is its index, from 0, among the rows of all files, with the files sorted by path.

mod aligned;
pub(crate) mod columns;
mod encode;
mod encodings;
mod fetch;
mod files;
pub(crate) mod ids;
mod infer;
mod lake;
pub(crate) mod page_cache;
pub(crate) mod pages;
pub(crate) mod pandas;
mod part;
#[expect(clippy::module_inception, reason = "the file is named after the type that it holds")]
mod pool;
mod row_group;
mod text;
pub(crate) mod thin;
mod totals;
mod zones;

pub(crate) use aligned::NO_ROW;
pub(crate) use columns::Column;
pub(crate) use fetch::stack;
pub use pool::Pool;
pub(crate) use pool::vector_array;
pub(crate) use row_group::RowGroup;
pub(crate) use text::CellTable;
pub(crate) use totals::{DesignTotals, PoolTotals};
