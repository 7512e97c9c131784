//! Whole tiles of an additive score in double precision, good to a known rounding error.
//!
//! Many rows have the same count of a symbol, so h(count, column) is worked out once for a panel
//! of columns, and each row only adds up lines of that table.

use rustc_hash::FxHashMap;

use super::layout::{Cursor, Layout};
use super::scan::{Bounds, Context, Scan};
use crate::error::{Result, filled};
use crate::run::Run;
use crate::score::{Additive, Form};
use crate::simd::{Aligned, Line, PANEL, Terms, add_lines, dispatch, entropy_lines};

/// A table of about this many lines stays in the second-level cache.
const TABLE_LINES: usize = 512;

/// The most rows, and the most of their dense features, that share the tables.
const GROUP_ROWS: usize = 1024;
const GROUP_FEATURES: usize = 1 << 18;

/// Columns made ready for one additive score.
pub struct Tiles<'a> {
    score: &'a dyn Additive,
    layout: Layout<f64>,
    bases: Vec<Line>,
    /// Each column's share of the rounding error.
    pub errors: Vec<f64>,
}

/// A run of slots: the rows' distinct values in each, and the lines that each row adds.
#[derive(Default)]
struct Segment {
    first: usize,
    values: Vec<Vec<(f64, f64)>>,
    terms: Terms,
}

fn f(t: f64) -> f64 {
    t * t.ln()
}

impl<'a> Tiles<'a> {
    /// Prepares these sequences as columns.
    pub fn new(score: &'a dyn Additive, columns: &[u32], run: &Run) -> Result<Self> {
        let layout = Layout::new(columns, &|sequence, out| score.features(sequence, out), run)?;
        let mut bases = filled([0.0; PANEL], columns.len().div_ceil(PANEL))?;
        let mut errors = filled(0.0, columns.len())?;
        for (index, &sequence) in columns.iter().enumerate() {
            (bases[index / PANEL][index % PANEL], errors[index]) = score.terms(sequence);
        }
        Ok(Self {
            score,
            layout,
            bases,
            errors,
        })
    }

    /// Hands `visit` each panel's first column and the scores of all `rows` against the panel.
    pub fn fill(
        &self,
        rows: &[u32],
        run: &Run,
        mut visit: impl FnMut(usize, &[Line]) -> Result<()>,
    ) -> Result<()> {
        let form = self.score.form();
        let (segments, mut cursors) = self.plan(rows);
        let bases: Vec<f64> = rows.iter().map(|&row| self.score.terms(row).0).collect();
        let (mut totals, mut total_lines) = (Vec::<(f64, f64)>::new(), Vec::new());
        for equal in bases.chunk_by(|a, b| a == b) {
            total_lines.extend(equal.iter().map(|_| totals.len()));
            totals.push((equal[0], f(equal[0])));
        }
        let (mut sums, mut table) = (
            Aligned::zeros(rows.len() * PANEL)?,
            Aligned::zeros((TABLE_LINES + rows.len()) * PANEL)?,
        );
        let (sums, table) = (
            sums.as_chunks_mut::<PANEL>().0,
            table.as_chunks_mut::<PANEL>().0,
        );
        for (index, column_bases) in self.bases.iter().enumerate() {
            run.check()?;
            let (first, panel) = (
                index * PANEL,
                self.layout.panels(index).as_chunks::<PANEL>().0,
            );
            sums.fill([0.0; PANEL]);
            for segment in &segments {
                let mut lines = &panel[segment.first..];
                if form != Form::Product {
                    let mut built = 0;
                    for (values, line) in segment.values.iter().zip(lines) {
                        entropy_lines(values, line, &mut table[built..]);
                        built += values.len();
                    }
                    lines = table;
                }
                add_lines(lines, &segment.terms, sums);
            }
            for (sums, cursors) in sums.iter_mut().zip(&mut cursors) {
                for cursor in cursors {
                    let a = cursor.value;
                    cursor.advance(first + PANEL, |column, b| {
                        sums[column - first] += if form == Form::Product {
                            a * b
                        } else {
                            f(a + b) - f(a) - f(b)
                        };
                    });
                }
            }
            if let Form::Entropy { factor, ceiling } = form {
                entropy_lines(&totals, column_bases, table);
                dispatch(
                    #[inline(always)]
                    || {
                        for (sums, &line) in sums.iter_mut().zip(&total_lines) {
                            for (sum, total) in sums.iter_mut().zip(&table[line]) {
                                let score = factor * (total - *sum);
                                *sum = if score < ceiling { score } else { ceiling };
                            }
                        }
                    },
                );
            } else {
                for (sums, base) in sums.iter_mut().zip(&bases) {
                    *sums = std::array::from_fn(|lane| base + column_bases[lane] - sums[lane]);
                }
            }
            visit(first, sums)?;
        }
        Ok(())
    }

    /// Works out which lines each row adds, and finds its rare features.
    fn plan(&self, rows: &[u32]) -> (Vec<Segment>, Vec<Vec<Cursor<'_, f64>>>) {
        let (mut by_slot, mut features) = (vec![Vec::new(); self.layout.slots()], Vec::new());
        let cursors = rows.iter().enumerate().map(|(row, &sequence)| {
            features.clear();
            self.score.features(sequence, &mut features);
            self.layout
                .split(&features, |slot, value| by_slot[slot].push((row, value)))
        });
        let cursors = cursors.collect();
        let tabled = self.score.form() != Form::Product;
        let (mut segments, mut segment, mut lines) = (Vec::new(), Segment::default(), 0);
        let (mut terms, mut known) = (vec![Vec::new(); rows.len()], FxHashMap::default());
        for (slot, entries) in by_slot.iter().enumerate() {
            let mut values = Vec::new();
            known.clear();
            for &(row, value) in entries {
                let line = || {
                    values.push((value, f(value)));
                    lines + values.len() - 1
                };
                let line = if tabled {
                    *known.entry(value.to_bits()).or_insert_with(line)
                } else {
                    lines
                };
                terms[row].push((line as u16, value));
            }
            lines += if tabled { values.len() } else { 1 };
            segment.values.push(values);
            if lines >= TABLE_LINES || slot + 1 == by_slot.len() {
                for terms in &mut terms {
                    let Terms {
                        lines,
                        factors,
                        ends,
                    } = &mut segment.terms;
                    lines.extend(terms.iter().map(|term| term.0));
                    factors.extend(terms.drain(..).filter(|_| !tabled).map(|term| term.1));
                    ends.push(lines.len());
                }
                segments.push(std::mem::take(&mut segment));
                (segment.first, lines) = (slot + 1, 0);
            }
        }
        (segments, cursors)
    }
}

impl Bounds for Tiles<'_> {
    fn group(&self) -> usize {
        (GROUP_FEATURES / self.layout.slots().max(1)).clamp(32, GROUP_ROWS)
    }

    fn cost(&self) -> f64 {
        3.0 + 0.3 * self.layout.slots() as f64
    }

    fn sweep(&self, scans: &mut [Scan], context: &Context) -> Result<()> {
        let rows: Vec<u32> = scans.iter().map(|scan| scan.item.sequence).collect();
        let errors: Vec<f64> = rows.iter().map(|&row| self.score.terms(row).1).collect();
        self.fill(&rows, context.run, |first, lines| {
            let (mut prices, mut lifts) = ([f64::INFINITY; PANEL], [0.0; PANEL]);
            for (lane, column) in context.columns[first..].iter().take(PANEL).enumerate() {
                (prices[lane], lifts[lane]) = (column.price, column.shift);
            }
            let others = &self.errors[first..];
            let other = others.iter().take(PANEL).copied().fold(0.0, f64::max);
            for ((scan, line), own) in scans.iter_mut().zip(lines).zip(&errors) {
                // The value that `offer` would work out, in a loop that most lines never leave.
                let (reach, shift) = (scan.reach().0, scan.item.shift);
                let near = |lane: usize| {
                    line[lane] - (own + other) - (shift + lifts[lane]) + prices[lane] <= reach
                };
                if (0..PANEL).fold(false, |any, lane| any | near(lane)) {
                    for lane in (0..PANEL.min(others.len())).filter(|&lane| near(lane)) {
                        scan.offer(first + lane, line[lane] - (own + others[lane]), context)?;
                    }
                }
            }
            Ok(())
        })
    }
}
