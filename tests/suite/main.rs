//! Tests through the public API and the real binary. They make one program, which is linked once.

mod accuracy;
mod as_of;
mod coverage;
mod docs;
mod estimates;
mod export;
mod formats;
mod geometry;
mod inputs;
mod labels;
mod layers;
mod library;
mod missing;
mod models;
mod paper;
mod pipelines;
mod plan;
mod properties;
mod questions;
mod reruns;
mod safety;
mod select;
mod support;
mod unequal;
mod unequal_reruns;
mod wrong_input;
