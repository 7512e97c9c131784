//! What a model knows of one view's tokens: how much each weighs, and each side's mean vector.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::counting::Counts;
use super::views::View;
use crate::error::{Result, collected, ensure, ensure_room, filled, push, reserve};

/// A side's mean vector is drawn towards that of both sides with the weight of so many sequences.
const POOLING: f64 = 4.0;

/// A token's weight and its entry in the mean vector, for the left and for the right side.
#[derive(Debug, Clone, Copy, Default)]
pub struct Token {
    pub weights: [f32; 2],
    pub means: [f32; 2],
}

/// What a count becomes, as its [`View`] says.
#[derive(Debug, Clone, Copy, Default)]
pub struct Damping {
    offset: f64,
    is_log: bool,
}

/// The tokens of one view that at least two sequences used when the model was fitted.
#[derive(Debug, Clone, Default)]
pub struct Vocabulary {
    pub damping: Damping,
    /// The weight of every other token.
    pub unseen: f32,
    pub tokens: Arc<FxHashMap<u32, Token>>,
    /// The dot products of the mean vectors: left with left, right with right, and left with right.
    pub products: [f64; 3],
}

/// How the sequences that a vocabulary was learnt on share its tokens.
pub struct Sharing {
    pub distinct: usize,
    /// How many tokens the pairs across the sides share, and how many those within would suggest.
    pub found: f64,
    pub expected: f64,
}

impl Vocabulary {
    /// A vocabulary of these tokens.
    pub fn new(view: &View, unseen: f32, tokens: &[(u32, Token)]) -> Result<Self> {
        let weights = tokens.iter().flat_map(|(_, token)| token.weights);
        let mut means = tokens.iter().flat_map(|(_, token)| token.means);
        ensure(
            (0.0..=1.0).contains(&view.offset)
                && weights
                    .chain([unseen])
                    .all(|weight| (1e-9..1e9).contains(&weight))
                && means.all(|mean| (0.0..=1.0).contains(&mean)),
            "a token's weight is out of range",
        )?;
        let product = |(a, b): (usize, usize)| {
            let term =
                |(_, token): &(u32, Token)| f64::from(token.means[a]) * f64::from(token.means[b]);
            tokens.iter().map(term).sum()
        };
        ensure_room(3 * size_of_val(tokens))?;
        Ok(Self {
            damping: Damping::of(view),
            unseen,
            tokens: Arc::new(tokens.iter().copied().collect()),
            products: [(0, 0), (1, 1), (0, 1)].map(product),
        })
    }

    /// Learns one view's tokens from the counts of both sides, each given in pieces.
    ///
    /// A token weighs its inverse document frequency to the power `rarity`. It weighs less on a
    /// side that uses it more than the other does, since a partner is then unlikely to repeat it.
    pub fn learn(sides: [&[Counts]; 2], view: usize, rule: &View) -> Result<(Self, Sharing)> {
        let sequences = |side: usize| {
            let pieces = sides[side].iter();
            pieces.flat_map(move |piece| (0..piece.sequences()).map(move |at| piece.of(at, view)))
        };
        // Tokens are numbered once, so that the second pass needs no look-ups.
        let mut numbers = FxHashMap::<u32, u32>::default();
        // Each token, its document frequency on either side, and how many sequences have it at all.
        let mut users = Vec::<(u32, [f64; 2], u32)>::new();
        let (mut numbered, mut sizes) = (Vec::new(), [0.0; 2]);
        for (side, size) in sizes.iter_mut().enumerate() {
            for (tokens, counts) in sequences(side) {
                *size += f64::from(!tokens.is_empty());
                reserve(&mut numbered, tokens.len())?;
                if numbers.len() + tokens.len() > numbers.capacity() {
                    ensure_room(32 * (numbers.len() + tokens.len()))?;
                    numbers.reserve(tokens.len());
                }
                for (&token, count) in tokens.iter().zip(counts) {
                    let number = *numbers.entry(token).or_insert(users.len() as u32);
                    if number as usize == users.len() {
                        push(&mut users, (token, [0.0; 2], 0))?;
                    }
                    users[number as usize].1[side] += count.min(1.0);
                    users[number as usize].2 += 1;
                    numbered.push(number);
                }
            }
        }
        let total = sizes[0] + sizes[1] + 1.0;
        let rare = |users: f64| (1.0 + (total / users.max(1.0)).ln()).powf(rule.rarity);
        let unseen = rare(1.0);
        let weigh = |&(_, used, sequences): &(u32, [f64; 2], u32)| {
            // Adding 2 lets a token of two sequences weigh the same whichever sides those are on.
            let echo = |own: usize, other: usize| {
                (used[other] + 2.0) / (sizes[other] + 1.0) * (sizes[own] + 1.0) / used[own].max(1.0)
            };
            match sequences {
                1 => [unseen; 2],
                _ if sizes.contains(&0.0) => [rare(used[0] + used[1]); 2],
                _ => {
                    let rare = rare(used[0] + used[1]);
                    [echo(0, 1), echo(1, 0)].map(|echo| rare * echo.min(1.0).sqrt())
                }
            }
        };
        let weights: Vec<[f64; 2]> = collected(users.iter().map(weigh))?;
        let (mut sums, mut values, mut rest) =
            (filled([0.0; 2], users.len())?, Vec::new(), &numbered[..]);
        for side in 0..2 {
            for (_, counts) in sequences(side) {
                let own;
                (own, rest) = rest.split_at(counts.len());
                let value = |(&number, &count): (&u32, &f64)| {
                    Damping::of(rule).apply(count) * weights[number as usize][side]
                };
                values.clear();
                values.extend(own.iter().zip(counts).map(value));
                let scale = values.iter().map(|x| x * x).sum::<f64>().sqrt().recip();
                for (&number, value) in own.iter().zip(&values) {
                    sums[number as usize][side] += value * scale;
                }
            }
        }
        let token = |at: usize| {
            let pooled = (sums[at][0] + sums[at][1]) / total;
            let mean = |side: usize| (sums[at][side] + POOLING * pooled) / (sizes[side] + POOLING);
            let weights = weights[at].map(|weight| weight as f32);
            (
                users[at].0,
                Token {
                    weights,
                    means: [mean(0) as f32, mean(1) as f32],
                },
            )
        };
        let mut tokens: Vec<_> =
            collected((0..users.len()).filter(|&at| users[at].2 > 1).map(token))?;
        tokens.sort_unstable_by_key(|token| token.0);
        let sum = |term: &dyn Fn([f64; 2]) -> f64| users.iter().map(|its| term(its.1)).sum::<f64>();
        let within = |side: usize| sum(&|used| used[side] * (used[side] - 1.0).max(0.0));
        let sharing = Sharing {
            distinct: users.len(),
            found: sum(&|[left, right]| left * right),
            expected: (within(0) * within(1)).sqrt(),
        };
        Ok((Self::new(rule, unseen as f32, &tokens)?, sharing))
    }

    /// The tokens in rising order.
    pub fn sorted(&self) -> Vec<(u32, Token)> {
        let mut tokens: Vec<_> = self.tokens.iter().map(|(&key, &its)| (key, its)).collect();
        tokens.sort_unstable_by_key(|token| token.0);
        tokens
    }

    /// What is known of `token`.
    #[inline]
    pub fn get(&self, token: u32) -> Token {
        let unseen = Token {
            weights: [self.unseen; 2],
            means: [0.0; 2],
        };
        self.tokens.get(&token).copied().unwrap_or(unseen)
    }
}

impl Damping {
    fn of(&View { offset, is_log, .. }: &View) -> Self {
        Self { offset, is_log }
    }

    /// ln(1 + count) or √(count + offset) − √offset, written so that small counts lose no digits.
    #[inline]
    pub fn apply(self, count: f64) -> f64 {
        match self.is_log {
            true => count.ln_1p(),
            false => count / ((count + self.offset).sqrt() + self.offset.sqrt()),
        }
    }
}
