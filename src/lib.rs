//! Statistical sequence matching: scoring, selection, assignment and stopping rules.

#![forbid(unsafe_code)]

pub mod error;
pub mod intern;
#[cfg(feature = "python")]
mod python;
pub mod run;
pub mod score;
pub mod sequential;
pub mod simd;
