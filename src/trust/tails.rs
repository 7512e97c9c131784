//! How close each id's strangers come, estimated from the ones that come closest.
//!
//! The upper tail of the strangers' evidence is taken to be exponential. Then k times the gap
//! between the k-th closest and the next has the tail's scale as its mean (Rényi, 1953), and evidence
//! can be restated as a *standing*: minus the log of the share of strangers that reach it.

use super::TrustConfig;
use crate::error::{Result, collected};
use crate::neighbours::Neighbours;

/// The tail of one id. Its `level` is NaN if the id has too few neighbours.
#[derive(Debug, Clone, Copy)]
pub struct Tail {
    /// The mean evidence of the strangers in the list, and the standing at that level.
    pub level: f64,
    pub standing: f64,
    /// The evidence that adds 1 to the standing.
    pub scale: f64,
}

impl Tail {
    /// The standing of this much evidence, or NaN.
    #[inline]
    pub fn standing_of(&self, evidence: f32) -> f64 {
        (f64::from(evidence) - self.level) / self.scale + self.standing
    }
}

/// The tails of one side.
#[derive(Debug, Clone)]
pub struct Tails {
    pub each: Vec<Tail>,
    /// The scale over all ids.
    pub pooled_scale: f64,
}

impl Tails {
    /// The tails that `lists` show. `rivals` gives the number of ids that each list was chosen from.
    pub fn new(
        lists: &Neighbours,
        rivals: impl Fn(usize) -> usize,
        config: &TrustConfig,
    ) -> Result<Self> {
        let ranks = config.skipped + 1..=config.top;
        let log_ranks = Vec::from_iter(ranks.clone().map(|rank| (rank as f64 - 0.5).ln()));
        let mut all_spans = 0.0_f64;
        let mut sums = collected((0..lists.neighbours.len() / lists.top).map(|owner| {
            let (mut count, mut level, mut log_rank, mut gaps) = (0.0, 0.0, 0.0, 0.0);
            let (strangers, mut above) = (lists.of(owner).skip(config.skipped), None);
            for ((rank, log), (evidence, _)) in ranks.clone().zip(&log_ranks).zip(strangers) {
                let evidence = f64::from(evidence);
                gaps += above.map_or(0.0, |above| (rank - 1) as f64 * (above - evidence));
                (count, level, log_rank) = (count + 1.0, level + evidence, log_rank + log);
                above = Some(evidence);
            }
            let spans = f64::max(count - 1.0, 0.0);
            // A list of copies shows no tail.
            all_spans += if gaps > 0.0 { spans } else { 0.0 };
            let standing = (rivals(owner) as f64).ln() - log_rank / count;
            (level / count, standing, gaps, spans)
        }))?;
        let mut gaps = collected(sums.iter().map(|sum| sum.2).filter(|&gaps| gaps > 0.0))?;
        let most = match gaps.len() {
            0 => 0.0,
            count => {
                config.outlying_scale
                    * *gaps
                        .select_nth_unstable_by(count * 19 / 20, f64::total_cmp)
                        .1
            }
        };
        let all_gaps: f64 = sums.iter().map(|sum| sum.2.min(most)).sum();
        let pooled_scale = (all_gaps / all_spans.max(1.0)).max(config.least_scale);
        let each = collected(sums.drain(..).map(|(level, standing, gaps, spans)| Tail {
            level,
            standing,
            scale: (gaps + config.scale_prior * pooled_scale) / (spans + config.scale_prior),
        }))?;
        Ok(Self { each, pooled_scale })
    }

    /// Multiplies every id's scale by `factor`.
    pub fn widen(&mut self, factor: f64) {
        self.each.iter_mut().for_each(|tail| tail.scale *= factor);
    }
}
