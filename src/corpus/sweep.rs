//! The evidence of every pair of some rows and columns, a few rows at a time.

use super::postings::Postings;
use crate::error::{Result, filled, reserve};
use crate::model::evidence::{End, Pairing, Weights, features, weigh, weighted};
use crate::model::profiles::Entry;
use crate::run::Run;
use crate::simd::dispatch;

/// So many rows go through a view together, while its tables are in the cache.
const ROWS: usize = 16;

/// A token that at least one column in so many has is added as a whole line, with vector
/// instructions.
const COMMON: usize = 6;

/// With fewer rows or columns than this, building the tables costs more than they save.
const FEW: usize = 8;

/// One view of the columns.
struct ViewTables {
    postings: Postings,
    /// For each token, where its line starts in `lines`, if it has one.
    line_starts: Vec<Option<usize>>,
    lines: Vec<f32>,
    /// The members of each column's [`End`], as four arrays.
    ends: [Vec<f32>; 4],
}

/// Some columns, laid out to be compared with many rows.
pub struct Sweep<'a> {
    pairing: Pairing<'a>,
    columns: &'a [u32],
    /// Empty where pairs are computed one by one.
    views: Vec<ViewTables>,
}

impl<'a> Sweep<'a> {
    /// Prepares `columns` for about so many `rows`.
    pub fn new(pairing: Pairing<'a>, rows: usize, columns: &'a [u32], run: &Run) -> Result<Self> {
        let views = weighted(pairing.weights).filter(|_| rows.min(columns.len()) >= FEW);
        let views = run.each(views.collect(), |(view, _)| {
            ViewTables::new(pairing, columns, view)
        })?;
        Ok(Self {
            pairing,
            columns,
            views,
        })
    }

    /// Calls `visit` with the position of each of `rows` in turn, and its evidence with every column.
    pub fn visit(
        &self,
        rows: &[u32],
        run: &Run,
        mut visit: impl FnMut(usize, &[f32]) -> Result<()>,
    ) -> Result<()> {
        let width = self.columns.len();
        let (mut totals, mut dots) = (
            filled(0.0, ROWS.min(rows.len()) * width)?,
            filled(0.0, width)?,
        );
        let (mut probe, mut common) = (self.pairing.probe(), Vec::new());
        for (group, first) in rows.chunks(ROWS).zip((0..).step_by(ROWS)) {
            totals.fill(0.0);
            let mut lines: Vec<_> = group.iter().zip(totals.chunks_mut(width.max(1))).collect();
            for (tables, (view, weights)) in self.views.iter().zip(weighted(self.pairing.weights)) {
                run.check()?;
                for (row, totals) in &mut lines {
                    let (entries, terms) = self.pairing.rows.get(**row).view(view);
                    let end = End::new(terms, self.pairing.columns.side);
                    dispatch(
                        #[inline(always)]
                        || {
                            tables.multiply(entries, &mut common, &mut dots);
                            tables.add_evidence(end, weights, &mut dots, totals);
                        },
                    );
                }
            }
            for (at, (&row, totals)) in lines.into_iter().enumerate() {
                if self.views.is_empty() {
                    for (total, &column) in totals.iter_mut().zip(self.columns) {
                        run.check()?;
                        *total = probe.evidence(row, column);
                    }
                }
                visit(first + at, totals)?;
            }
            run.advance((group.len() * width) as u64);
        }
        Ok(())
    }
}

impl ViewTables {
    fn new(pairing: Pairing, columns: &[u32], view: usize) -> Result<Self> {
        let postings = Postings::new(pairing.columns, columns, view)?;
        let (mut lines, mut line_starts) = (Vec::new(), vec![None; postings.tokens()]);
        for (number, start) in line_starts.iter_mut().enumerate() {
            let list = postings.list(number);
            if list.len() * COMMON >= columns.len() {
                let start = *start.insert(lines.len());
                reserve(&mut lines, columns.len())?;
                lines.resize(start + columns.len(), 0.0);
                list.iter()
                    .for_each(|&(column, value)| lines[start + column as usize] = value);
            }
        }
        let end =
            |&column: &u32| End::new(pairing.columns.get(column).view(view).1, pairing.rows.side);
        let members: [fn(End) -> f32; 4] = [
            |end| end.centring,
            |end| end.gain,
            |end| end.noise,
            |end| end.remoteness,
        ];
        let ends = members.map(|member| columns.iter().map(end).map(member).collect());
        Ok(Self {
            postings,
            line_starts,
            lines,
            ends,
        })
    }

    /// Adds a row's dot product with each column to `dots`. `common` is scratch space.
    #[inline(always)]
    fn multiply(&self, entries: &[Entry], common: &mut Vec<(usize, f64)>, dots: &mut [f64]) {
        common.clear();
        for &(token, value) in entries {
            let Some(number) = self.postings.number(token) else {
                continue;
            };
            match self.line_starts[number] {
                Some(start) => common.push((start, value.into())),
                None => {
                    for &(column, other) in self.postings.list(number) {
                        dots[column as usize] += f64::from(value) * f64::from(other);
                    }
                }
            }
        }
        // Four lines at a time save three quarters of the traffic to `dots`.
        common.resize(common.len().next_multiple_of(4), (0, 0.0));
        let width = dots.len();
        for four in common.chunks_exact(4) {
            let line = |at: usize| (&self.lines[four[at].0..][..width], four[at].1);
            let ((a, w), (b, x), (c, y), (d, z)) = (line(0), line(1), line(2), line(3));
            for at in 0..width {
                dots[at] += (w * f64::from(a[at]) + x * f64::from(b[at]))
                    + (y * f64::from(c[at]) + z * f64::from(d[at]));
            }
        }
    }

    /// Adds this view's evidence to `totals`, and sets `dots` back to 0.
    #[inline(always)]
    fn add_evidence(&self, row: End, weights: Weights, dots: &mut [f64], totals: &mut [f32]) {
        let width = totals.len();
        let member = |at: usize| &self.ends[at][..width];
        let (centring, gain, noise, remoteness) = (member(0), member(1), member(2), member(3));
        let dots = &mut dots[..width];
        for at in 0..width {
            let column = End {
                centring: centring[at],
                gain: gain[at],
                noise: noise[at],
                remoteness: remoteness[at],
            };
            totals[at] += weigh(
                features(std::mem::take(&mut dots[at]), row, column),
                weights,
            );
        }
    }
}
