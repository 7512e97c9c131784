//! Statistical sequence matching: scoring, selection, assignment and stopping rules.

#![forbid(unsafe_code)]

pub mod assign;
pub mod audit;
pub mod bipartite;
pub mod cluster;
pub mod corpus;
pub mod data;
pub mod engine;
pub mod error;
pub mod events;
pub mod exhaustive;
pub mod fit;
pub mod ingest;
pub mod model;
pub mod neighbours;
pub mod profile;
#[cfg(feature = "python")]
mod python;
pub mod resolve;
pub mod run;
pub mod score;
pub mod search;
pub mod sequential;
pub mod simd;
pub mod simulate;
pub mod text;
pub mod trust;
