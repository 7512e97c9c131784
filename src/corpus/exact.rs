//! Compares all pairs of some rows and columns.

use std::sync::Mutex;

use super::sweep::Sweep;
use crate::error::{Result, collected, ensure, filled};
use crate::model::evidence::Pairing;
use crate::neighbours::{Neighbours, offer};
use crate::run::{Run, lock};

/// A piece of a matrix has so many rows.
const MATRIX_ROWS: usize = 64;

/// The `top` best columns of each row, and the `back` best rows of each column.
pub fn nearest(
    pairing: Pairing,
    rows: &[u32],
    columns: &[u32],
    [top, back]: [usize; 2],
    run: &Run,
) -> Result<[Neighbours; 2]> {
    // The columns are laid out in tables, which costs more than passing rows by them.
    if 2 * rows.len() < columns.len() {
        let [theirs, ours] = nearest(pairing.flipped(), columns, rows, [back, top], run)?;
        return Ok([ours, theirs]);
    }
    let sweep = Sweep::new(pairing, rows.len(), columns, run)?;
    let forward = Mutex::new(Neighbours::new(rows.len(), top)?);
    let backward = Mutex::new(Neighbours::new(columns.len(), back)?);
    // The evidence that a pair needs to enter a list. Nothing enters one without places.
    let opening = |places: usize| if places > 0 { f32::MIN } else { f32::INFINITY };
    let size = rows.len().div_ceil(2 * run.threads()).max(16);
    let pieces = rows.chunks(size).zip((0..).step_by(size));
    run.each(pieces.collect(), |(rows, first)| {
        let mut ours = Neighbours::new(rows.len(), top)?;
        let mut theirs = Neighbours::new(columns.len(), back)?;
        let mut needed = filled(opening(back), columns.len())?;
        sweep.visit(rows, run, |at, evidence| {
            let (row, mut least) = (rows[at], opening(top));
            let list = &mut ours.neighbours[at * top..][..top];
            for (place, (&evidence, needed)) in evidence.iter().zip(&mut needed).enumerate() {
                if evidence >= least.min(*needed) && !(pairing.is_within() && columns[place] == row)
                {
                    if evidence >= least {
                        least = offer(list, (evidence, columns[place]));
                    }
                    if evidence >= *needed {
                        *needed = theirs.offer(place, (evidence, row));
                    }
                }
            }
            Ok(())
        })?;
        lock(&forward).neighbours[first * top..][..rows.len() * top]
            .copy_from_slice(&ours.neighbours);
        lock(&backward).merge(&theirs, 0..);
        Ok(())
    })?;
    Ok([forward, backward].map(|lists| lists.into_inner().unwrap_or_else(|p| p.into_inner())))
}

/// Writes the evidence of every pair to `out`, row by row.
pub fn matrix(pairing: Pairing, out: &mut [f64], run: &Run) -> Result<()> {
    pairing.check()?;
    let rows = collected(0..pairing.rows.sequences() as u32)?;
    let columns = collected(0..pairing.columns.sequences() as u32)?;
    ensure(
        !out.is_empty() && out.len() == rows.len() * columns.len(),
        "the matrix has the wrong size",
    )?;
    run.expect(out.len() as u64);
    let sweep = Sweep::new(pairing, rows.len(), &columns, run)?;
    let pieces = (rows.chunks(MATRIX_ROWS)).zip(out.chunks_mut(MATRIX_ROWS * columns.len()));
    run.each(pieces.collect(), |(rows, out)| {
        sweep.visit(rows, run, |at, evidence| {
            let line = out[at * columns.len()..].iter_mut().zip(evidence);
            line.for_each(|(cell, &evidence)| *cell = evidence.into());
            Ok(())
        })
    })?;
    Ok(())
}
