//! The fitted model: a score for tables of events with any mix of columns.
//!
//! A *view* turns each event into a token, such as its shop, the cell that its amount falls in, or
//! its hour together with its shop. The steps from events to a score are:
//!
//! 1. [`channels`] derives one number for each event: a symbol's key, a rank, the time of day.
//! 2. [`views`] makes tokens of those, and counts them for each sequence.
//! 3. [`vocabulary`] knows how common each token is, and [`profiles`] uses that to turn a
//!    sequence's counts into one unit vector for each view.
//! 4. [`evidence`] turns the two dot products of each view into a pair's weighted evidence, with
//!    the weights that [`weights`] learns.
//!
//! [`sweep`] computes the evidence of all pairs, and [`index`] finds the promising ones among many.
//! `docs/model.md` has the formulas.

mod cells;
pub mod channels;
pub mod evidence;
mod index;
pub mod neighbours;
mod postings;
pub mod profiles;
pub mod score;
mod sweep;
pub mod table;
pub mod tallies;
pub mod views;
pub mod vocabulary;
pub mod weights;
