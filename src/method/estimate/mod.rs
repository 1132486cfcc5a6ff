//! Estimates.

pub(crate) mod interval;
pub(crate) mod nonresponse;
pub(crate) mod regression;
pub(crate) mod values;
pub(crate) mod variance;
