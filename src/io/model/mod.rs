//! Sentence-embedding models, which turn a text into a vector. They need the Cargo feature `text`.
//!
//! `files` finds a model's files, in a folder or through `hub`, and `config` reads its settings. `embedding` runs it on
//! the texts that `vector_cache` does not have, and `scripts` finds the writing systems that it cannot read.

mod config;
mod embedding;
mod files;
mod hub;
mod scripts;
mod vector_cache;

pub(crate) use embedding::open;
