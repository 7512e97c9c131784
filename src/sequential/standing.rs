//! Where a test stands at one step: its decision, or its best guess and how much is still open.

use super::stage::Stage;
use super::watch::Watch;
use super::{Pair, Point, Rule, Summaries};
use crate::error::{Result, reserve};

/// How far above the last pair wanted the watch looks, so that it seldom has to start afresh.
const HEADROOM: f64 = 0.1;

/// What the rule would return at one step.
#[derive(Debug, Clone, PartialEq)]
pub struct Standing {
    /// The pairs with their scores, ordered by score and then by position.
    pub pairs: Vec<(f64, Pair)>,
    /// How many of the last pairs won only by a tie.
    pub tied: usize,
    /// The deciding scores. The rival is looked for only if the plan has a trace.
    pub point: Point,
}

fn order(a: &(f64, Pair), b: &(f64, Pair)) -> std::cmp::Ordering {
    a.0.total_cmp(&b.0).then(a.1.cmp(&b.1))
}

/// Gathers a standing from the pairs that a watch visits.
struct Tally {
    rule: Rule,
    /// How many of `smallest` must be found.
    wanted: usize,
    /// The smallest scores: of all pairs if k is known, else of those above both thresholds.
    smallest: Vec<(f64, Pair)>,
    /// If k is unknown, the pairs at or below the lower threshold.
    accepted: Vec<(f64, Pair)>,
    /// How many pairs are at or below the upper threshold, and the largest of their scores.
    candidates: (u64, Option<f64>),
}

impl Tally {
    fn add(&mut self, pair: Pair, score: f64, level: &mut f64) -> Result<()> {
        let (low, high) = self.rule.band();
        if score <= high {
            let (count, largest) = self.candidates;
            self.candidates = (count + 1, Some(largest.map_or(score, |s| s.max(score))));
        }
        let list = match self.rule {
            Rule::Unknown { .. } if score <= low => &mut self.accepted,
            Rule::Unknown { .. } if score <= high => return Ok(()),
            _ => &mut self.smallest,
        };
        reserve(list, 1)?;
        list.push((score, pair));
        if self.smallest.len() > 2 * self.wanted + 64 {
            self.trim(level);
        }
        Ok(())
    }

    /// Keeps one pair more than is wanted, to tell a tie, and lowers `level` to what they need.
    fn trim(&mut self, level: &mut f64) {
        self.smallest.sort_unstable_by(order);
        self.smallest.truncate(self.wanted + 1);
        if let Some(&(last, _)) = self.smallest.get(self.wanted.wrapping_sub(1)) {
            *level = level.min((last + HEADROOM * last.abs()).max(self.rule.band().1));
        }
    }

    fn finish(mut self, n: u64, traced: bool) -> Standing {
        let score = |index: usize| self.smallest.get(index).map(|&(score, _)| score);
        let (count, largest) = self.candidates;
        let (undecided, candidate, rival) = match self.rule {
            Rule::Known { k, .. } => ((k as u64).saturating_sub(count), score(k - 1), score(k)),
            Rule::Unknown { .. } => (count - self.accepted.len() as u64, largest, score(0)),
        };
        let point = Point {
            n,
            undecided,
            candidate,
            rival: rival.filter(|_| traced),
        };
        let (pairs, tied) = match self.rule {
            Rule::Known { k, .. } => {
                self.smallest.truncate(k);
                let tied = self.smallest.iter().filter(|pair| Some(pair.0) == rival);
                let tied = tied.count();
                (self.smallest, tied)
            }
            Rule::Unknown { .. } => {
                self.accepted.sort_unstable_by(order);
                (self.accepted, 0)
            }
        };
        Standing { pairs, tied, point }
    }
}

/// The standing at `stage`. Before the score is defined, it has no pairs and all is undecided.
pub fn survey<S: Summaries>(stage: &mut Stage<S>, watch: &mut Watch) -> Result<Standing> {
    let (plan, traced) = (stage.plan, stage.plan.trace > 0);
    let k = match plan.rule {
        Rule::Known { k, .. } => k,
        Rule::Unknown { .. } => 0,
    };
    let empty = || Tally {
        rule: plan.rule,
        wanted: k + usize::from(traced),
        smallest: Vec::new(),
        accepted: Vec::new(),
        candidates: (0, None),
    };
    if stage.at.lengths.0.min(stage.at.lengths.1) < stage.summaries.fewest() {
        let pairs = (0..plan.shape.0).map(|left| plan.partners(left).len() as u64);
        let candidates = (if k == 0 { pairs.sum() } else { 0 }, None);
        return Ok(Tally {
            candidates,
            ..empty()
        }
        .finish(stage.at.n, traced));
    }
    loop {
        let mut tally = empty();
        watch.review(stage, &mut |pair, score, level: &mut f64| {
            tally.add(pair, score, level)
        })?;
        tally.trim(&mut watch.level);
        if tally.smallest.len() >= tally.wanted || watch.level == f64::INFINITY {
            return Ok(tally.finish(stage.at.n, traced));
        }
        *watch = Watch::new(f64::INFINITY);
    }
}
