//! Groups pairs by the length of their shorter end, since chance favours ids with few events.

use super::TrustConfig;
use crate::error::{Result, collected, filled};

/// The class of each left and each right id, from 0 for the shortest. A pair has the lower.
pub struct Strata {
    pub classes: [Vec<u32>; 2],
    pub count: usize,
}

impl Strata {
    /// Lengths count relative to their side's, which may be longer throughout. A side's
    /// length is that of its long ids, which a crowd of short ones does not move.
    pub fn new(lengths: [&[u64]; 2], config: &TrustConfig) -> Result<Self> {
        let centred = |side: &[u64]| {
            let mut logs = collected(side.iter().map(|&length| (length.max(1) as f64).ln()))?;
            let mut sorted = collected(logs.iter().copied())?;
            let (_, &mut long, _) =
                sorted.select_nth_unstable_by(side.len() * 9 / 10, f64::total_cmp);
            logs.iter_mut().for_each(|log| *log -= long);
            Ok(logs)
        };
        let logs = [centred(lengths[0])?, centred(lengths[1])?];
        let mut pooled = collected(logs.iter().flatten().copied())?;
        pooled.sort_unstable_by(f64::total_cmp);
        let least = config
            .class_size
            .max((config.class_share * pooled.len() as f64) as usize);
        let (mut edges, mut start) = (Vec::new(), 0);
        while start + 2 * least <= pooled.len() {
            let edge = pooled[start + least - 1].max(pooled[start] + config.class_factor.ln());
            start = pooled.partition_point(|&log| log <= edge);
            if start + least <= pooled.len() {
                edges.push(edge);
            }
        }
        let class = |log: &f64| edges.partition_point(|edge| edge < log) as u32;
        Ok(Self {
            classes: [
                collected(logs[0].iter().map(class))?,
                collected(logs[1].iter().map(class))?,
            ],
            count: edges.len() + 1,
        })
    }

    /// The stratum of a pair whose ends are of these sides.
    pub fn of(&self, sides: [usize; 2], ends: [u32; 2]) -> usize {
        let class = |end: usize| self.classes[sides[end]][ends[end] as usize];
        class(0).min(class(1)) as usize
    }

    /// For each stratum, how many pairs share a block: of one of the `rows` of the first of two
    /// sides with another id of the second.
    pub fn count_pairs(
        &self,
        sides: [usize; 2],
        rows: impl Iterator<Item = u32>,
        blocks: &[Vec<u32>; 2],
    ) -> Result<Vec<f64>> {
        let last = blocks
            .iter()
            .flatten()
            .max()
            .map_or(0, |&last| last as usize);
        let mut members = filled(0.0, (last + 1) * self.count)?;
        for (&block, &class) in blocks[sides[1]].iter().zip(&self.classes[sides[1]]) {
            members[block as usize * self.count + class as usize] += 1.0;
        }
        let mut pairs = vec![0.0; self.count];
        for row in rows.map(|row| row as usize) {
            let own = self.classes[sides[0]][row] as usize;
            let others = &members[blocks[sides[0]][row] as usize * self.count..][..self.count];
            for (class, others) in others.iter().enumerate() {
                pairs[class.min(own)] += others;
            }
            pairs[own] -= f64::from(sides[0] == sides[1]);
        }
        Ok(pairs)
    }
}
