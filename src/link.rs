//! The last stages in one call: from a model and two tables of events to links.

use std::sync::Arc;

use crate::assign::Goal;
use crate::corpus::score::ModelScore;
use crate::corpus::{Search, SearchConfig};
use crate::engine::{Engine, Pair};
use crate::error::{Result, collected, ensure};
use crate::events::Events;
use crate::model::Model;
use crate::neighbours::Neighbourhood;
use crate::run::Run;
use crate::trust::{Blocks, Problem, TrustConfig, judge, merge_small_blocks};

/// Which pairs to return.
#[derive(Debug, Clone, Copy)]
pub enum Rule {
    /// As many one-to-one links as keep the expected share of false ones within this level.
    Fdr(f64),
    /// So many one-to-one pairs, of least total score.
    K(usize),
    /// As many one-to-one pairs as are possible, of least total score.
    All,
    /// The one-to-one pairs that lie furthest within this score in all.
    Threshold(f64),
    /// Each left id's so many closest.
    Top(usize),
}

/// The outcome of [`link`].
#[derive(Debug, Clone)]
pub struct Links {
    pub pairs: Vec<Pair>,
    /// The estimated chance that each is true.
    pub probabilities: Vec<f64>,
    /// `None` if all pairs were compared, and else the share of clear first choices that the index found.
    pub candidate_recall: Option<f64>,
}

/// Links two `sides`, which `problem` describes. Known pairs, a prior and `many` need [`Rule::Fdr`],
/// which returns the true pairs too.
pub fn link(
    model: &Model,
    sides: [&Events; 2],
    problem: &Problem,
    rule: Rule,
    (config, trust): (&SearchConfig, &TrustConfig),
    run: &Run,
) -> Result<Links> {
    let is_plain = problem.true_pairs.is_empty()
        && problem.false_pairs.is_empty()
        && problem.prior.is_none()
        && problem.many.is_none();
    ensure(
        is_plain || matches!(rule, Rule::Fdr(_)),
        "known pairs, a prior and many links for one id need the rule Fdr",
    )?;
    let profile = |side: usize| model.profiles(sides[side], side, run).map(Arc::new);
    let (profiles, level) = ([profile(0)?, profile(1)?], model.level);
    let within = |blocks: Option<Blocks>| {
        Search::local(Arc::new(config.corpora(
            profiles.clone(),
            &model.weights,
            blocks,
        )?))
    };
    let search = within(problem.blocks)?;
    let merged = problem
        .blocks
        .map(|blocks| merge_small_blocks(blocks, trust));
    let wider = merged.transpose()?.flatten();
    let wider = wider
        .map(|[left, right]| within(Some([&left, &right])))
        .transpose()?;
    let problem = Problem {
        optimism: model.optimism,
        ..*problem
    };
    let judged = judge(wider.as_ref().unwrap_or(&search), &problem, trust, run)?;

    let assign = |goal| {
        if search.is_approximate() {
            return search.assign(goal, trust.top, level, run);
        }
        let score = Arc::new(ModelScore {
            sides: profiles.clone(),
            weights: model.weights.clone(),
            level,
        });
        let [left, right] = (search.blocks.each_ref())
            .map(|side| Vec::from_iter(side.iter().map(|&at| i64::from(at))));
        Engine::new(
            score.clone(),
            left.len() as u32,
            Some([&left, &right]),
            None,
            None,
        )?
        .assign(goal, &*score, run)
    };
    let pairs = match rule {
        Rule::Fdr(share) => {
            let chosen = judged
                .select(share)?
                .into_iter()
                .map(|at| judged.pairs[at].ends);
            let ends = collected(chosen.chain(problem.true_pairs.iter().copied()))?;
            let pair = |(&[left, right], score): (&[u32; 2], f64)| Pair {
                left,
                right,
                score,
                tied: false,
            };
            collected(ends.iter().zip(search.scores(&ends, level, run)?).map(pair))?
        }
        Rule::K(k) => assign(Some(Goal::Pairs(k)))?,
        Rule::All => assign(None)?,
        Rule::Threshold(score) => assign(Some(Goal::Threshold(score)))?,
        Rule::Top(top) => search.nearest(0, top.min(sides[1].ids()), trust.top, level, run)?,
    };
    let ends = judged.pairs.iter().map(|pair| pair.ends);
    let mut chances: rustc_hash::FxHashMap<_, _> = ends.zip(&judged.probabilities).collect();
    chances.extend(problem.true_pairs.iter().map(|&ends| (ends, &1.0)));
    let chance = |pair: &Pair| {
        chances
            .get(&[pair.left, pair.right])
            .map_or(0.0, |&&chance| chance)
    };
    Ok(Links {
        probabilities: collected(pairs.iter().map(chance))?,
        candidate_recall: search.candidate_recall(&search.lists(trust.top, run)?[0], run)?,
        pairs,
    })
}
