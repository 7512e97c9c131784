//! Checks each column against the others, since a column confirms whatever links it has made.
//!
//! Halves show how far a column agrees on true pairs. On links that are found without it, it must
//! show a fair share of that. Where the others find no links, a column that could be a numbering of
//! ids is checked the other way round: they must agree on the links that it makes.

use std::cmp::Reverse;

use super::links::{Examples, Found, Links};
use super::trial::{Role, Trial, deviation, mean};
use crate::error::Result;
use crate::model::views::{Kind, View};
use crate::trust::{LIKELY, Problem, TrustConfig, judge};

/// A numbering is checked on at most so many of its links.
const CHECKED_LINKS: usize = 300;

/// Learning from its own links would raise a numbering's weight, so it is checked at this multiple.
const DOMINANCE: f64 = 10.0;

/// A value column, or `None` for the time.
type Column = Option<usize>;

#[derive(PartialEq)]
enum Finding {
    Agrees,
    Disagrees,
    Unclear,
}

/// The overlaps of some views, summed with these weights, and that sum's mean on true halves.
struct Witness {
    weights: Vec<(usize, f64)>,
    on_halves: f64,
}

/// Whether a view stands or falls with a column. Even a random value helps to recognise an event
/// that both sides have recorded, so views of coincidences stand alone.
fn depends(view: &View, column: Column) -> bool {
    view.columns().contains(&column) && !view.uses(Kind::Instant) && !view.uses(Kind::Place)
}

impl Witness {
    fn sum(&self, features: &[f32]) -> f64 {
        self.weights
            .iter()
            .map(|&(at, weight)| weight * f64::from(features[at]))
            .sum()
    }

    /// The mean sum over some pairs, and its standard error.
    fn on<'a>(&self, pairs: impl Iterator<Item = &'a [f32]>) -> (f64, f64, usize) {
        let sums: Vec<f64> = pairs.map(|features| self.sum(features)).collect();
        let error = deviation(&sums) / (sums.len().max(1) as f64).sqrt();
        (mean(sums.iter().copied()), error, sums.len())
    }
}

impl Trial<'_> {
    /// The columns in the order of their checks: keys first, and then by name.
    fn columns(&self) -> impl Iterator<Item = Column> + use<> {
        let mut columns = Vec::from_iter(0..self.model.columns.len());
        columns.sort_by_key(|&at| (Reverse(self.roles[at]), &self.model.columns[at].0));
        columns.into_iter().map(Some).chain([None])
    }

    /// Whether a column may be a numbering that each export makes anew.
    fn is_suspect(&self, column: Column) -> bool {
        column.is_some_and(|at| self.roles[at] >= Role::Suspect)
    }

    /// Whether a view reads no such column.
    pub fn is_unsuspected(&self, view: &View) -> bool {
        !view
            .columns()
            .into_iter()
            .any(|column| self.is_suspect(column))
    }

    /// The witness of the usable views that pass `test` and in which halves are more alike than
    /// strangers, if there are any.
    fn witness(&self, test: impl Fn(&View) -> bool) -> Option<Witness> {
        let pairs = || self.true_halves.chunks(2 * self.sizes.len());
        let mut witness = Witness {
            weights: Vec::new(),
            on_halves: 0.0,
        };
        for (at, view) in self.model.views.iter().enumerate() {
            let is_judged = !view.uses(Kind::Instant) && !view.uses(Kind::Place);
            if self.usable[at] && is_judged && test(view) {
                let alone = Witness {
                    weights: vec![(2 * at, 1.0)],
                    on_halves: 0.0,
                };
                let (agreement, error, _) = alone.on(pairs());
                if agreement > self.config.significant * error {
                    // Features have about the same noise, so each counts by its signal.
                    witness.weights.push((2 * at, agreement));
                    witness.on_halves += agreement * agreement;
                }
            }
        }
        (!witness.weights.is_empty()).then_some(witness)
    }

    fn finding<'a>(&self, witness: &Witness, links: impl Iterator<Item = &'a [f32]>) -> Finding {
        let (config, (agreement, error, count)) = (self.config, witness.on(links));
        if count < config.least_links {
            Finding::Unclear
        } else if agreement >= config.least_support * witness.on_halves {
            Finding::Agrees
        } else if agreement + config.significant * error < witness.on_halves {
            Finding::Disagrees
        } else {
            Finding::Unclear
        }
    }

    /// Drops the columns in which halves are no more alike than strangers, unless all are so.
    pub fn drop_noise(&mut self) {
        let is_noise = |&column: &Column| {
            let is_own = |view: &View| view.columns() == [column];
            column.is_some() && self.mask(is_own).contains(&true) && self.witness(is_own).is_none()
        };
        let noise: Vec<Column> = self.columns().filter(is_noise).collect();
        let reads_noise = |view: &View| noise.iter().any(|&column| depends(view, column));
        if self.witness(|view| !reads_noise(view)).is_some() {
            self.drop_views(reads_noise);
        }
    }

    /// Drops the columns that fail the check, and says whether there were any.
    ///
    /// `found` and `examples` come from the `plain` weights, which leave out the suspect columns.
    pub fn drop_unsupported(
        &mut self,
        weights: &[f64],
        links: &mut Links,
        (found, examples): (&Found, &Examples),
        plain: &[f64],
    ) -> Result<bool> {
        let graph = &examples.graph;
        let unsuspected = self.masked(weights, |view| self.is_unsuspected(view));
        let evidence = graph.evidence(&unsuspected, self.run)?;
        let (mut trusted, mut failed, mut searches) = (None, Vec::new(), 0);
        for column in self.columns() {
            let Some(own) = self.witness(|view| view.columns() == [column]) else {
                continue;
            };
            let its = self.masked(&unsuspected, |view| view.columns().contains(&column));
            let its = Witness {
                weights: its
                    .into_iter()
                    .enumerate()
                    .filter(|its| its.1 > 0.0)
                    .collect(),
                on_halves: 0.0,
            };
            if its.weights.len() == unsuspected.iter().filter(|&&weight| weight > 0.0).count() {
                continue;
            }
            let without = evidence
                .iter()
                .enumerate()
                .map(|(pair, all)| all - its.sum(graph.row(pair)));
            let labels = examples.labels(&Vec::from_iter(without), self, links.sides)?;
            let likely = || (0..labels.len()).filter(|&pair| labels[pair] > LIKELY);
            let first = self.finding(&own, likely().map(|pair| graph.row(pair)));
            if first == Finding::Agrees || first == Finding::Unclear && !self.is_suspect(column) {
                continue;
            }
            // Many of those links may be false, so only trusted ones can speak against a column.
            let trusted = match &trusted {
                Some(trusted) => trusted,
                None => trusted.insert(self.trusted(links, found)?),
            };
            let places = trusted
                .iter()
                .filter_map(|ends| graph.pairs.binary_search(ends).ok());
            let sure = places.filter(|&pair| its.weights.is_empty() || labels[pair] > 0.0);
            let mut finding = self.finding(&own, sure.map(|pair| graph.row(pair)));
            if finding == Finding::Unclear
                && self.is_suspect(column)
                && searches < self.config.most_checks
            {
                searches += 1;
                finding = self.check_links_of(column, weights, links, plain)?;
            }
            failed.extend((finding == Finding::Disagrees).then_some(column));
        }
        // Columns that contradict each other leave nothing to link by, and then all go.
        self.drop_views(|view| failed.iter().any(|&column| depends(view, column)));
        Ok(!failed.is_empty())
    }

    /// Whether the unsuspected columns agree on the links that they make together with `column`.
    fn check_links_of(
        &self,
        column: Column,
        weights: &[f64],
        links: &mut Links,
        plain: &[f64],
    ) -> Result<Finding> {
        let Some(others) = self.witness(|view| self.is_unsuspected(view)) else {
            return Ok(Finding::Unclear);
        };
        let its = self.masked(weights, |view| view.columns() == [column]);
        let weights: Vec<f64> = its
            .iter()
            .zip(plain)
            .map(|(its, rest)| DOMINANCE * its + rest)
            .collect();
        let mut made = self.trusted(links, &links.search(self, &weights)?)?;
        made.truncate(CHECKED_LINKS);
        Ok(self.finding(&others, links.features(self, &made)?.chunks(weights.len())))
    }

    /// The pairs of a search that are more likely true than not, in rising order.
    fn trusted(&self, links: &Links, found: &Found) -> Result<Vec<[u32; 2]>> {
        let sides = links.sides;
        let lengths =
            [0, 1].map(|side| sides.events[side].first(sides.blocks[side].len()).lengths());
        let problem = Problem {
            lengths: [&lengths[0], &lengths[1]],
            blocks: Some([&sides.blocks[0], &sides.blocks[1]]),
            ..Problem::default()
        };
        let judged = judge(&found.search, &problem, &TrustConfig::default(), self.run)?;
        let likely = (judged.pairs.iter().zip(&judged.probabilities)).filter(|its| *its.1 > LIKELY);
        let mut pairs: Vec<[u32; 2]> = likely.map(|(pair, _)| pair.ends).collect();
        pairs.extend(sides.known.iter().filter(|its| its.1).map(|its| its.0));
        pairs.sort_unstable();
        Ok(pairs)
    }
}
