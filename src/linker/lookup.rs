//! The likeliest partners of a few ids in a corpus, at a cost that does not grow with it.

use std::sync::Arc;

use super::calibration::{Calibration, Choices};
use crate::corpus::{self, Corpus, Search, SearchConfig};
use crate::error::{Result, collected, ensure, push};
use crate::model::evidence::Weights;
use crate::model::profiles::Profiles;
use crate::neighbours::{Neighbour, Neighbours};
use crate::run::Run;
use crate::trust::{TrustConfig, block_sizes, merge_small_blocks};

/// The tuned numbers of a look-up's probabilities.
#[derive(Debug, Clone)]
pub struct LookupConfig {
    /// So many places of a list show what strangers look like, and may hold the partner.
    pub places: usize,
    /// In the scale of a list's strangers, that of all lists counts as so many gaps. With fewer, a
    /// chance tie among the strangers makes the first of them look like a partner.
    pub scale_prior: f64,
    /// The prior of the intercept and the slope of the log odds. At the means, the best of the
    /// strangers gets a probability above a half in about one list of 20.
    pub prior_means: [f64; 2],
    pub prior_deviations: [f64; 2],
}

impl Default for LookupConfig {
    fn default() -> Self {
        Self {
            places: 8,
            scale_prior: 12.0,
            prior_means: [-3.0, 1.0],
            prior_deviations: [2.0, 0.5],
        }
    }
}

/// Some ids of the other side, and the block of each.
pub struct Askers<'a> {
    pub profiles: Arc<Profiles>,
    pub blocks: &'a [u32],
}

/// One of an asker's likeliest partners.
#[derive(Debug, Clone, Copy)]
pub struct Found {
    /// The asker's position, and the partner's.
    pub ends: [u32; 2],
    pub evidence: f32,
    pub probability: f64,
    /// The log₂ likelihood ratio of the pair's behaviour, taking half of all askers to have a partner.
    pub match_weight: f64,
    /// Whether the first that was left out is just as close.
    pub tied: bool,
}

/// One side, made ready for look-ups. Nothing in it changes, so threads may share it.
pub struct Lookup {
    /// A sample of askers, and the side. The latter's blocks are those that are searched.
    corpora: Arc<[Corpus; 2]>,
    /// Each id's own block, and how each of those is searched.
    blocks: Vec<u32>,
    searched: Vec<Block>,
    /// The mean scale of the strangers' evidence.
    scale: f64,
    calibration: Calibration,
    config: LookupConfig,
    /// As [`Search::candidate_recall`], for the sample.
    pub candidate_recall: Option<f64>,
}

impl Lookup {
    /// Prepares the ids `held`, whose blocks are numbered from 0 without gaps.
    ///
    /// Look-ups are taken to be like the `sample`. `labels` has the probabilities of its pairs, sorted
    /// by pair, unless those are unknown. The indexes of an `earlier` corpus of the same ids are reused.
    pub fn new(
        [sample, held]: [Askers; 2],
        labels: Option<&[([u32; 2], f64)]>,
        weights: &[Weights],
        earlier: Option<&Corpus>,
        search: &SearchConfig,
        run: &Run,
    ) -> Result<Self> {
        let merged = merge_small_blocks([held.blocks; 2], &TrustConfig::default())?;
        let merged = merged.as_ref().map_or(held.blocks, |sides| &sides[0]);
        let (sizes, merged_sizes) = (block_sizes([held.blocks; 2])?, block_sizes([merged; 2])?);
        let mut searched = vec![Block::default(); sizes.len()];
        for (&own, &within) in held.blocks.iter().zip(merged) {
            let size = sizes[own as usize][0];
            let share = size as f64 / merged_sizes[within as usize][0] as f64;
            searched[own as usize] = Block {
                size,
                within,
                share,
            };
        }
        let indexed = search.indexed([merged; 2])?;
        let mut corpus = Corpus::new(held.profiles, weights, merged, &indexed, search)?;
        if let Some(earlier) = earlier {
            corpus.inherit(earlier, &collected(0..merged.len() as u32)?);
        }
        corpus.build_indexes(run)?;
        let blocks = searched_blocks(&searched, sample.blocks)?;
        let asking = Corpus::new(sample.profiles.clone(), weights, &blocks, &indexed, search)?;
        let config = LookupConfig::default();
        let mut lookup = Self {
            corpora: Arc::new([asking, corpus]),
            blocks: held.blocks.to_vec(),
            searched,
            scale: 1.0,
            calibration: Calibration::fit(&[], &config),
            config,
            candidate_recall: None,
        };
        let lists = lookup.lists(&sample, lookup.config.places, run)?;
        lookup.learn(&lists, sample.blocks, labels);
        let mut checked = Search::local(lookup.corpora.clone())?;
        checked.indexed = indexed;
        lookup.candidate_recall = checked.candidate_recall(&lists, run)?;
        if checked.indexed.contains(&true) {
            // The sample may lie in small blocks alone. Then nothing is known of the index.
            lookup.candidate_recall.get_or_insert(0.0);
        }
        Ok(lookup)
    }

    /// The `top` likeliest partners of each asker. One with a pair in `confirmed` gets that alone, and
    /// none gets a pair in `rejected`.
    pub fn find(
        &self,
        askers: &Askers,
        top: usize,
        [confirmed, rejected]: [&[[u32; 2]]; 2],
        run: &Run,
    ) -> Result<Vec<Found>> {
        let (mut found, mut rejected) = (Vec::new(), rejected.to_vec());
        rejected.sort_unstable();
        let most_rejected = rejected.chunk_by(|a, b| a[0] == b[0]).map(<[_]>::len).max();
        let wanted = top.min(self.blocks.len()) + 1 + most_rejected.unwrap_or(0);
        let lists = self.lists(askers, wanted.max(self.config.places), run)?;
        let mut settled = vec![None; askers.blocks.len()];
        let pairing = self.corpora[1].pairing(&askers.profiles);
        for (ends, evidence) in confirmed.iter().zip(pairing.evidence(confirmed, run)?) {
            settled[ends[0] as usize] = Some((evidence, ends[1]));
        }
        let least_weight = -TrustConfig::default().most_against;
        for ((&block, settled), asker) in askers.blocks.iter().zip(settled).zip(0..) {
            let members = match settled {
                Some(partner) => vec![partner],
                None => (self.members(&lists, asker, block))
                    .filter(|it| rejected.binary_search(&[asker, it.1]).is_err())
                    .collect(),
            };
            let surprises = self.surprises(&lists, asker, block, &members);
            let chances = self.calibration.probabilities(&surprises);
            let rivals = self.searched[block as usize].size as f64;
            for (at, &(evidence, other)) in members.iter().enumerate().take(top) {
                let log_ratio = self.calibration.log_odds(surprises[at]) + rivals.ln();
                let partner = Found {
                    ends: [asker, other],
                    evidence,
                    probability: settled.map_or(chances[at], |_| 1.0),
                    match_weight: (log_ratio / std::f64::consts::LN_2).max(least_weight),
                    tied: members.get(top).is_some_and(|next| next.0 == evidence),
                };
                push(&mut found, partner)?;
            }
        }
        Ok(found)
    }

    fn lists(&self, askers: &Askers, places: usize, run: &Run) -> Result<Neighbours> {
        let askers = corpus::Askers {
            profiles: &askers.profiles,
            rows: &collected(0..askers.profiles.sequences() as u32)?,
            blocks: &searched_blocks(&self.searched, askers.blocks)?,
        };
        let [lists, _] = self.corpora[1].nearest(askers, [places, 0], false, run)?;
        Ok(lists)
    }

    /// Takes the scale and the calibration from the lists of the sample.
    fn learn(&mut self, lists: &Neighbours, blocks: &[u32], labels: Option<&[([u32; 2], f64)]>) {
        // A model's evidence has the scale 1. One id's gaps count for little, whatever their size.
        let mut sums =
            Vec::from_iter((0..lists.owners()).map(|owner| self.strangers(lists, owner)));
        sums.sort_by(|a, b| a.gaps.total_cmp(&b.gaps));
        let most = sums.get(sums.len() * 49 / 50).map_or(0.0, |it| it.gaps);
        let total = |of: &dyn Fn(&Strangers) -> f64| {
            self.config.scale_prior + sums.iter().map(of).sum::<f64>()
        };
        self.scale = total(&|it| it.gaps.min(most)) / total(&|it| it.spans);
        let Some(labels) = labels else { return };
        let choices = |(&block, asker): (&u32, u32)| {
            let members = Vec::from_iter(self.members(lists, asker, block));
            let surprises = self.surprises(lists, asker, block, &members);
            let label = |member: &Neighbour| {
                let at = labels.binary_search_by_key(&[asker, member.1], |it| it.0);
                at.map_or(0.0, |at| labels[at].1)
            };
            let labels = members.iter().map(label).collect();
            Choices { surprises, labels }
        };
        let all = Vec::from_iter(blocks.iter().zip(0..).map(choices));
        self.calibration = Calibration::fit(&all, &self.config);
    }

    /// What a list shows of its owner's strangers. Its first place may hold the partner.
    fn strangers(&self, lists: &Neighbours, owner: usize) -> Strangers {
        let mut found = Strangers::default();
        for ((evidence, _), rank) in lists.of(owner).zip(1..=self.config.places) {
            if rank > 2 {
                found.gaps += found.rank * (found.last - f64::from(evidence));
                found.spans += 1.0;
            }
            (found.last, found.rank) = (evidence.into(), rank as f64);
        }
        found
    }

    /// The members of a list that are in the asker's own block.
    fn members(
        &self,
        lists: &Neighbours,
        asker: u32,
        block: u32,
    ) -> impl Iterator<Item = Neighbour> {
        (lists.of(asker as usize)).filter(move |it| self.blocks[it.1 as usize] == block)
    }

    /// Minus the log of the number of the block's strangers that come as close as each of `members`.
    ///
    /// Their tail is exponential, as in [`Tails`](crate::trust::tails::Tails). Its scale is uncertain,
    /// which makes the prediction a Lomax distribution.
    fn surprises(
        &self,
        lists: &Neighbours,
        asker: u32,
        block: u32,
        members: &[Neighbour],
    ) -> Vec<f64> {
        let (strangers, prior) = (
            self.strangers(lists, asker as usize),
            self.config.scale_prior,
        );
        let at_last = strangers.rank.max(1.0) * self.searched[block as usize].share;
        let surprise = |&(evidence, _): &Neighbour| {
            let lead =
                (f64::from(evidence) - strangers.last) / (strangers.gaps + prior * self.scale);
            (strangers.spans + prior) * lead.abs().ln_1p().copysign(lead) - at_last.ln()
        };
        members.iter().map(surprise).collect()
    }
}

/// A block of so many ids, which is searched `within` one of which it is this `share`.
#[derive(Clone, Default)]
struct Block {
    size: usize,
    within: u32,
    share: f64,
}

#[derive(Default)]
struct Strangers {
    /// The evidence and the rank of the last.
    last: f64,
    rank: f64,
    /// The sum of the gaps between them, each times its rank, and the number of those.
    gaps: f64,
    spans: f64,
}

fn searched_blocks(searched: &[Block], blocks: &[u32]) -> Result<Vec<u32>> {
    let is_known = |&block: &u32| (block as usize) < searched.len();
    ensure(blocks.iter().all(is_known), "a block is out of range")?;
    collected(blocks.iter().map(|&block| searched[block as usize].within))
}
