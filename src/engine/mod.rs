//! The questions that can be asked of two sides under one score.

mod expand;
mod matrix;
mod side;

use std::sync::{Arc, OnceLock};

pub use expand::Pair;
use side::{Classes, Side, blocks};

use crate::assign::{Goal, Problem};
use crate::error::{Error, Result, ensure};
use crate::run::Run;
use crate::score::Score;
use crate::search::{ALL, Block, Item, Key, Local, Query, Row, Rule, Search};

/// Two sides and their score. Selections come sorted by score, then by left and right position.
pub struct Engine {
    score: Arc<dyn Score>,
    sides: [Side; 2],
    classes: OnceLock<[Classes; 2]>,
    forced: Option<u8>,
}

impl Engine {
    /// An engine whose left side is the first `left` sequences of `score`.
    ///
    /// Only sequences of one block are paired, and both `shifts` are taken off a pair's score.
    /// `forced` is as in [`Local`].
    pub fn new(
        score: Arc<dyn Score>,
        left: u32,
        blocks: Option<[&[i64]; 2]>,
        shifts: Option<[&[f64]; 2]>,
        forced: Option<u8>,
    ) -> Result<Self> {
        let total = score.sequences();
        ensure(0 < left && left < total, "each side needs a sequence")?;
        let side = |at: usize, sequences: std::ops::Range<u32>| {
            let blocks =
                blocks.map_or_else(|| vec![0; sequences.len()], |blocks| blocks[at].to_vec());
            let shifts =
                shifts.map_or_else(|| vec![0.0; sequences.len()], |shifts| shifts[at].to_vec());
            ensure(
                blocks.len() == sequences.len()
                    && blocks
                        .iter()
                        .all(|block| (0..i64::from(total)).contains(block)),
                "each sequence needs a block, numbered from 0",
            )?;
            ensure(
                shifts.len() == sequences.len() && shifts.iter().all(|shift| shift.abs() <= 1e24),
                "each sequence needs a finite shift",
            )?;
            let item = |((sequence, rank), shift)| Item {
                sequence,
                rank,
                shift,
                price: 0.0,
            };
            Ok(Side {
                items: sequences.zip(0..).zip(shifts).map(item).collect(),
                blocks: blocks.iter().map(|&block| block as u32).collect(),
            })
        };
        let sides = [side(0, 0..left)?, side(1, left..total)?];
        Ok(Self {
            score,
            sides,
            classes: OnceLock::new(),
            forced,
        })
    }

    /// The search that runs in this process.
    pub fn local(&self) -> Local<'_> {
        Local::new(&*self.score, self.forced)
    }

    /// How many sequences each side has.
    pub fn shape(&self) -> [usize; 2] {
        self.sides.each_ref().map(|side| side.items.len())
    }

    /// Writes every score to `out`, row by row. Pairs across blocks get infinity.
    pub fn matrix(&self, out: &mut [f64], run: &Run) -> Result<()> {
        let ([left, right], [rows, columns]) = (&self.sides, self.shape());
        ensure(out.len() == rows * columns, "the matrix has the wrong size")?;
        if self.possible_pairs() < out.len() {
            out.fill(f64::INFINITY);
        }
        run.expect(self.possible_pairs() as u64);
        let mut targets: Vec<_> = left
            .items
            .iter()
            .copied()
            .zip(out.chunks_mut(columns))
            .map(Some)
            .collect();
        let take = |[rows, columns]: [Vec<u32>; 2]| {
            (
                rows.iter()
                    .filter_map(|&row| targets[row as usize].take())
                    .collect::<Vec<_>>(),
                columns,
            )
        };
        run.each(
            blocks([left, right]).into_iter().map(take).collect(),
            |(mut rows, columns)| {
                let columns: Vec<Item> = columns
                    .iter()
                    .map(|&column| right.items[column as usize])
                    .collect();
                matrix::fill(&self.local(), &mut rows, &columns, run)
            },
        )?;
        Ok(())
    }

    /// The scores of the pairs (`left[i]`, `right[i]`).
    pub fn pairs(&self, left: &[i64], right: &[i64], run: &Run) -> Result<Vec<f64>> {
        ensure(
            left.len() == right.len(),
            "each left position needs a right one",
        )?;
        let find = |at: usize, position: i64| {
            let (side, position) = (&self.sides[at], position as usize);
            let found = side.items.get(position).zip(side.blocks.get(position));
            found.ok_or_else(|| Error::input("a position is past the end of its side"))
        };
        run.map(left.len(), |index| {
            let ((row, own), (column, other)) = (find(0, left[index])?, find(1, right[index])?);
            Ok(if own == other {
                row.score(column, &*self.score, run)?.score
            } else {
                f64::INFINITY
            })
        })
    }

    /// The `top` closest partners of each left sequence, or if `flipped` of each right one.
    pub fn nearest(
        &self,
        top: usize,
        flipped: bool,
        search: &dyn Search,
        run: &Run,
    ) -> Result<Vec<Pair>> {
        ensure(
            (1..=u32::MAX as usize).contains(&top),
            "top must be at least 1",
        )?;
        let classes = self.classes(flipped, run)?;
        let edges = search.search(query(classes, top, f64::INFINITY, Rule::default()), run)?;
        Ok(ordered(expand::nearest(&edges, classes, top)?, flipped))
    }

    /// The `k` closest pairs.
    pub fn smallest(&self, k: usize, search: &dyn Search, run: &Run) -> Result<Vec<Pair>> {
        check_k(k, self.possible_pairs())?;
        let classes = self.classes(false, run)?;
        let rule = Rule {
            total: k,
            ..Rule::default()
        };
        expand::smallest(
            &search.search(query(classes, ALL, f64::INFINITY, rule), run)?,
            classes,
            k,
        )
    }

    /// Every pair that scores at most `threshold`. More than `limit` of them are an error.
    pub fn within(
        &self,
        threshold: f64,
        limit: usize,
        search: &dyn Search,
        run: &Run,
    ) -> Result<Vec<Pair>> {
        ensure(threshold.is_finite(), "the threshold must be finite")?;
        let classes = self.classes(false, run)?;
        let rule = Rule {
            limit,
            ..Rule::default()
        };
        let edges = search.search(query(classes, ALL, threshold, rule), run)?;
        Ok(ordered(expand::all(&edges, classes, &rule)?, false))
    }

    /// The one-to-one pairs that best meet `goal`, or as many as are possible at the least total.
    pub fn assign(&self, goal: Option<Goal>, search: &dyn Search, run: &Run) -> Result<Vec<Pair>> {
        let sizes = blocks(self.sides.each_ref())
            .into_iter()
            .map(|[rows, columns]| rows.len().min(columns.len()));
        let possible = sizes.sum();
        match goal {
            Some(Goal::Pairs(k)) => check_k(k, possible)?,
            Some(Goal::Threshold(threshold)) => {
                ensure(threshold.is_finite(), "the threshold must be finite")?
            }
            None if possible == 0 => return Ok(Vec::new()),
            None => {}
        }
        // Rows that stay unmatched are the dearest to certify, so the smaller side gives the rows.
        let flipped = self.shape()[0] > self.shape()[1];
        let classes = self.classes(flipped, run)?;
        let sizes = classes.map(Classes::sizes);
        let problem = Problem {
            items: classes.map(|classes| &classes.distinct.items[..]),
            sizes: [&sizes[0], &sizes[1]],
            possible,
            blocks: &blocks(classes.map(|classes| &classes.distinct)),
            goal: goal.unwrap_or(Goal::Pairs(possible)),
            score: &*self.score,
            search,
            run,
        };
        Ok(ordered(expand::linked(problem.solve()?, classes), flipped))
    }

    fn possible_pairs(&self) -> usize {
        blocks(self.sides.each_ref())
            .iter()
            .map(|[rows, columns]| rows.len() * columns.len())
            .sum()
    }

    fn classes(&self, flipped: bool, run: &Run) -> Result<[&Classes; 2]> {
        let [left, right] = match self.classes.get() {
            Some(classes) => classes,
            None => {
                let of = |side| Classes::new(side, &*self.score, run);
                let classes = [of(&self.sides[0])?, of(&self.sides[1])?];
                self.classes.get_or_init(|| classes)
            }
        };
        Ok(if flipped {
            [right, left]
        } else {
            [left, right]
        })
    }
}

pub(crate) fn check_k(k: usize, possible: usize) -> Result<()> {
    let pairs = if possible == 1 {
        "one pair is".into()
    } else {
        format!("{possible} pairs are")
    };
    let message = format!(
        "k is {k}, but within the blocks at most {pairs} possible. Lower k, or use coarser blocks"
    );
    ensure((1..=possible).contains(&k), &message)
}

/// A query in which every row asks alike.
fn query(classes: [&Classes; 2], quota: usize, cut: f64, rule: Rule) -> Query {
    let sides = classes.map(|classes| &classes.distinct);
    let block = |[rows, columns]: [Vec<u32>; 2]| Block {
        rows: rows
            .iter()
            .map(|&rank| Row {
                item: sides[0].items[rank as usize],
                quota,
                cut,
            })
            .collect(),
        columns: columns
            .iter()
            .map(|&rank| sides[1].items[rank as usize])
            .collect(),
        again: false,
    };
    Query {
        blocks: blocks(sides).into_iter().map(block).collect(),
        rule,
    }
}

pub(crate) fn ordered(mut pairs: Vec<Pair>, flipped: bool) -> Vec<Pair> {
    if flipped {
        pairs
            .iter_mut()
            .for_each(|pair| (pair.left, pair.right) = (pair.right, pair.left));
    }
    pairs.sort_unstable_by_key(|pair| Key(pair.score, (pair.left, pair.right)));
    pairs
}
