//! Statistical sequence matching: scoring, selection, assignment and stopping rules.
