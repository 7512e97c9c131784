//! Statistical sequence matching: finds which ids of two logs belong to one source, by the
//! statistics of their events alone, and says how far to trust each link.
//!
//! ```text
//! Events ─fit─▶ Model ─profile─▶ Corpus ─search─▶ Neighbours ─judge─▶ Candidates ─select─▶ Links
//! ```
//!
//! | Stage | Module | Does |
//! |---|---|---|
//! | fit | [`mod@fit`] | Learns, without labels, which views of the [`events`] tell sources apart |
//! | profile | [`model`] | Turns each id's events into one unit vector for each view |
//! | search | [`corpus`] | Finds each id's closest few: exactly, or through an index among many |
//! | judge | [`trust`] | Gives each candidate link its probability |
//! | select | [`mod@link`] | Returns the pairs that a [`Rule`] asks for |
//!
//! Here each of 40 sensors reads around a level of its own, on two days:
//!
//! ```
//! use ssm_rs::events::{Column, Events, Values};
//! use ssm_rs::{Problem, Rule, fit, link, run::Run};
//!
//! fn events(readings: &[f64]) -> Events<'_> {
//!     Events {
//!         sequences: (0..40).map(|sensor| 50 * sensor..50 * (sensor + 1)).collect(),
//!         columns: vec![Column { name: "level", values: Values::Numbers(readings), texts: None }],
//!         ..Events::default()
//!     }
//! }
//! let day = |pace: f64| (0..2000).map(move |row| f64::from(row / 50) + (pace * f64::from(row)).sin());
//! let (monday, friday): (Vec<f64>, Vec<f64>) = day(1.0).zip(day(2.0)).unzip();
//! let (left, right, run) = (events(&monday), events(&friday), Run::serial());
//!
//! let problem = Problem { lengths: [&left.lengths(), &right.lengths()], ..Problem::default() };
//! let model = fit([&left, &right], &problem, &Default::default(), &run)?;
//! let config = (&Default::default(), &Default::default());
//! let links = link(&model, [&left, &right], &problem, Rule::All, config, &run)?;
//! assert!(links.pairs.iter().all(|pair| pair.left == pair.right));
//! # Ok::<(), ssm_rs::error::Error>(())
//! ```
//!
//! The named scores of Lin Zhou's paper, which need no fitting, are in [`score`]. An [`engine`]
//! selects and assigns under any score, and [`sequential`] has the tests that stop early.

#![forbid(unsafe_code)]

pub mod assign;
pub mod audit;
pub mod bipartite;
pub mod cluster;
pub mod corpus;
pub mod correspondence;
pub mod data;
pub mod engine;
pub mod error;
pub mod events;
pub mod exhaustive;
pub mod fit;
pub mod ingest;
pub mod link;
pub mod linker;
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

pub use corpus::SearchConfig;
pub use fit::{FitConfig, fit};
pub use link::{Links, Rule, link};
pub use model::Model;
pub use trust::{Problem, TrustConfig};
