//! The only code that touches storage or knows a file format.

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
