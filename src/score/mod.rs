//! The scores.

pub mod evidence;
pub mod grid;
