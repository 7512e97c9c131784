//! The pairs that weights are learnt on: some sequences' closest few, with all their features.

use super::FitConfig;
use super::sample::Verdict;
use super::softmax::{Examples, Ridge, weighted_sums};
use crate::error::{Result, collected, filled, reserve};
use crate::run::Run;
use crate::trust::beliefs::Beliefs;

/// The first places of a list may hold a partner and its twin. Those up to `TAIL_END` are strangers.
const TAIL_START: usize = 2;
const TAIL_END: usize = 12;

/// Where all strangers tie, a lead of this size counts as one unit.
const LEAST_SCALE: f64 = 0.02;

/// The rounds of belief propagation, and the belief below which a pair is not learnt from.
const PROPAGATIONS: usize = 8;
const LEAST_BELIEF: f64 = 0.05;

/// One sequence's side and position, and its pairs with its closest others.
pub struct List<Pair> {
    pub side: usize,
    pub owner: u32,
    pub pairs: Vec<Pair>,
}

/// Pairs of a left and a right sequence.
pub struct Graph {
    pub shape: [usize; 2],
    /// In rising order.
    pub pairs: Vec<[u32; 2]>,
    /// A row for each pair, with two features for each view.
    pub features: Vec<f32>,
    pub lists: Vec<List<usize>>,
}

/// How close strangers come. Their upper tail is taken to be exponential, so k times the gap below
/// the k-th closest has the tail's scale as its mean (Rényi, 1953).
pub struct Tails {
    /// For each side, the mean evidence of each sequence's close strangers, or NaN.
    pub levels: [Vec<f64>; 2],
    pub scales: [f64; 2],
}

impl Graph {
    /// The pairs in `lists` and those in `also`, with the features that `features` gives them.
    pub fn new(
        shape: [usize; 2],
        lists: Vec<List<[u32; 2]>>,
        also: impl Iterator<Item = [u32; 2]>,
        features: impl FnOnce(&[[u32; 2]]) -> Result<Vec<f32>>,
    ) -> Result<Self> {
        let mut pairs = collected(lists.iter().flat_map(|list| list.pairs.clone()).chain(also))?;
        pairs.sort_unstable();
        pairs.dedup();
        let place = |pair: &[u32; 2]| pairs.partition_point(|other| other < pair);
        let numbered = |list: List<[u32; 2]>| List {
            side: list.side,
            owner: list.owner,
            pairs: list.pairs.iter().map(place).collect(),
        };
        Ok(Self {
            shape,
            lists: lists.into_iter().map(numbered).collect(),
            features: features(&pairs)?,
            pairs,
        })
    }

    /// The features of one pair.
    pub fn row(&self, pair: usize) -> &[f32] {
        let width = self.features.len() / self.pairs.len();
        &self.features[pair * width..][..width]
    }

    /// Each pair's weighted sum of features.
    pub fn evidence(&self, weights: &[f64], run: &Run) -> Result<Vec<f64>> {
        weighted_sums(&self.features, weights, run)
    }

    /// One pair's sequences, with the right ones numbered after the left.
    fn ends(&self, pair: usize) -> [u32; 2] {
        let [left, right] = self.pairs[pair];
        [left, right + self.shape[0] as u32]
    }

    pub fn tails(&self, evidence: &[f64]) -> Tails {
        let mut levels = self.shape.map(|size| vec![f64::NAN; size]);
        let (mut gaps, mut spans, mut sorted) = ([0.0; 2], [0.0_f64; 2], Vec::new());
        for list in self
            .lists
            .iter()
            .filter(|list| list.pairs.len() > TAIL_START)
        {
            sorted.clear();
            sorted.extend(list.pairs.iter().map(|&pair| evidence[pair]));
            sorted.sort_unstable_by(|a, b| b.total_cmp(a));
            let tail = &sorted[TAIL_START..sorted.len().min(TAIL_END)];
            levels[list.side][list.owner as usize] = tail.iter().sum::<f64>() / tail.len() as f64;
            for (two, rank) in tail.windows(2).zip(TAIL_START + 1..) {
                gaps[list.side] += rank as f64 * (two[0] - two[1]);
                spans[list.side] += 1.0;
            }
        }
        let scales = [0, 1].map(|side| (gaps[side] / spans[side].max(1.0)).max(LEAST_SCALE));
        Tails { levels, scales }
    }

    /// By how much each pair leads its ends' strangers, in units of the scale of their tails.
    pub fn leads(&self, evidence: &[f64]) -> Vec<f64> {
        let Tails { levels, scales } = self.tails(evidence);
        let lead = |(&[left, right], evidence): (&[u32; 2], &f64)| {
            let (ours, theirs) = (levels[0][left as usize], levels[1][right as usize]);
            // `min` and `max` pass over NaN, so an end without a list follows the other.
            let level = ours.min(theirs).midpoint(ours.max(theirs));
            let lead = (evidence - level) / scales[0].midpoint(scales[1]);
            if lead.is_nan() { 0.0 } else { lead }
        };
        self.pairs.iter().zip(evidence).map(lead).collect()
    }

    /// How far to believe that each pair with these `leads` is a link, given that links are one to
    /// one. This is far bolder than [`crate::trust`], since a false label does little harm.
    pub fn labels(
        &self,
        leads: &[f64],
        known: &[Verdict],
        config: &FitConfig,
        run: &Run,
    ) -> Result<Vec<f64>> {
        const CERTAIN: f64 = 30.0;
        let log_odds = |lead: &f64| config.sharpness * (lead - config.even_lead);
        let mut odds = collected(
            leads
                .iter()
                .map(|x| log_odds(x).clamp(-CERTAIN, CERTAIN).exp()),
        )?;
        for (ends, is_true) in known {
            if let Ok(pair) = self.pairs.binary_search(ends) {
                odds[pair] = if *is_true { (2.0 * CERTAIN).exp() } else { 0.0 };
            }
        }
        let ends = collected((0..self.pairs.len()).map(|pair| self.ends(pair)))?;
        let mut beliefs = Beliefs::new(&ends, self.shape[0] + self.shape[1])?;
        let beliefs = beliefs.propagate(&odds, PROPAGATIONS, run)?;
        collected(beliefs.map(|belief| if belief > LEAST_BELIEF { belief } else { 0.0 }))
    }
}

/// The weights under which the pairs of some graphs best beat their rivals, each as far as its label
/// says. Features that are not `judged` keep the weight of the prior.
pub fn fitted_weights(
    labelled: &[(&Graph, &[f64])],
    judged: &[bool],
    ridge: &Ridge,
    start: &[f64],
    steps: usize,
    run: &Run,
) -> Result<Vec<f64>> {
    let columns: Vec<usize> = (0..judged.len()).filter(|&at| judged[at]).collect();
    let (mut features, mut ends, mut labels, mut first) = (Vec::new(), Vec::new(), Vec::new(), 0);
    for &(graph, its_labels) in labelled {
        // Only the rivals of a labelled pair play a part.
        let mut believed = filled(false, graph.shape[0] + graph.shape[1])?;
        for pair in (0..graph.pairs.len()).filter(|&pair| its_labels[pair] > 0.0) {
            for end in graph.ends(pair) {
                believed[end as usize] = true;
            }
        }
        for (pair, &label) in its_labels.iter().enumerate() {
            if graph.ends(pair).iter().any(|&end| believed[end as usize]) {
                let row = graph.row(pair);
                reserve(&mut features, columns.len())?;
                features.extend(columns.iter().map(|&at| row[at]));
                ends.push(graph.ends(pair).map(|end| end + first));
                labels.push(label);
            }
        }
        first += believed.len() as u32;
    }
    let mut weights = ridge.prior.to_vec();
    if !columns.is_empty() {
        let pick = |all: &[f64]| Vec::from_iter(columns.iter().map(|&at| all[at]));
        let examples = Examples {
            features: &features,
            ends: &ends,
            labels: &labels,
        };
        let prior = &pick(ridge.prior);
        let found = examples.fit(&Ridge { prior, ..*ridge }, &pick(start), steps, run)?;
        (columns.iter().zip(found)).for_each(|(&at, weight)| weights[at] = weight);
    }
    Ok(weights)
}
