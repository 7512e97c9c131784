//! The probability that a candidate link is true. `docs/trust.md` has the method.
//!
//! 1. [`e_values`]: a candidate's *E-value* is the number of pairs of strangers that stand out at
//!    least as far. On that scale strangers have the density 1.
//! 2. [`density`]: that of true pairs is a mixture of exponentials, so it falls with the E-value.
//!    It is therefore the odds that a pair is true, before its rivals are looked at.
//! 3. [`beliefs`] turns those odds into probabilities under the one-to-one rule.
//!
//! The probabilities then say anew which candidates are strangers and how many are true, and
//! [`rounds`] repeats the three steps. No pair's own probability enters its odds, so that none can
//! confirm itself.

pub mod beliefs;
mod density;
mod e_values;
pub mod rounds;
