//! Trials of the sequential tests, by the same stopping loops that real data go through.

use rand::SeedableRng;

use super::law::{Law, Random};
use super::{Laws, Model, Tally, Trials};
use crate::error::Result;
use crate::run::Run;
use crate::sequential::{Counts, Divergence, Embeddings, Plan, Rule, Source, Summaries, Test};

/// The steps between two checks for cancellation.
const STRIDE: u64 = 512;

/// Endless sequences. Each has its own generator, so its samples do not depend on the rule.
struct Draws<'a, L, V> {
    laws: &'a [L],
    generators: Vec<Random>,
    values: Vec<V>,
}

impl<V, L: Law<V>> Source<V> for Draws<'_, L, V> {
    fn samples(&mut self, sequence: usize, _: u64, count: usize) -> &[V] {
        self.values.clear();
        self.laws[sequence].draw(&mut self.generators[sequence], count, &mut self.values);
        &self.values
    }
}

impl Model {
    /// Trials of a test that first looks at step `first_look`, and is given up after `last`.
    pub fn sequential(
        &self,
        first_look: u64,
        rule: Rule,
        last: u64,
        trials: Trials,
        run: &Run,
    ) -> Result<Tally> {
        let plan = Plan::new(self.shape, rule, self.paces, first_look)?;
        trials.tally(run, |random| match &self.laws {
            Laws::Symbols(laws) => {
                let test = Test::new(plan.clone(), Counts::new(&plan, Divergence::Gjs))?;
                self.follow(test, laws, last, random, run)
            }
            Laws::Numbers(laws, sigma) => {
                let test = Test::new(plan.clone(), Embeddings::new(&plan, sigma)?)?;
                self.follow(test, laws, last, random, run)
            }
        })
    }

    /// The rule of test 2, or with `high` that of test 4.
    pub fn rule(&self, low: f64, high: Option<f64>) -> Rule {
        match high {
            Some(high) => Rule::Unknown { low, high },
            None => Rule::Known {
                k: self.matches.len(),
                threshold: low,
            },
        }
    }

    fn follow<S: Summaries>(
        &self,
        mut test: Test<S>,
        laws: &[impl Law<S::Value>],
        last: u64,
        random: &mut Random,
        run: &Run,
    ) -> Result<Tally> {
        let mut draws = Draws {
            laws,
            generators: laws.iter().map(|_| Random::from_rng(random)).collect(),
            values: Vec::new(),
        };
        let (alone, mut reach) = (Run::serial(), 0);
        while reach < last {
            run.check()?;
            reach = last.min(reach + STRIDE);
            if let Some(n) = test.advance(&mut draws, reach, &alone)? {
                let pairs = test.standing(&alone)?.pairs.into_iter();
                let found = pairs.map(|(_, (i, j))| (i as usize, j as usize));
                return Ok(self.judge(found.collect(), n));
            }
        }
        Ok(Tally {
            unstopped: 1,
            ..Tally::default()
        })
    }
}
