//! Every pair's score.

use crate::error::Result;
use crate::run::Run;
use crate::score::{Additive, Form};
use crate::search::{Bounds, Item, Local, TILES_BIT, Tiles};
use crate::simd::PANEL;

/// Up to this many pairs are all scored canonically, so that a threshold copied from a small
/// matrix selects exactly what the matrix shows.
const CANONICAL_PAIRS: usize = 10_000;

/// A divergence from a tile is scored again unless it is this many times its rounding error.
const TRUSTED: f64 = 1e9;

/// A row of the matrix, and the sequence that it belongs to.
pub type Target<'a> = (Item, &'a mut [f64]);

/// Fills in the given `columns` of the `rows`, each at its rank.
pub fn fill(local: Local, rows: &mut [Target], columns: &[Item], run: &Run) -> Result<()> {
    let large = rows.len() * columns.len() > CANONICAL_PAIRS && rows.len().min(columns.len()) > 2;
    let tiled = local.forced.map_or(large, |bits| bits & TILES_BIT != 0);
    if let Some(additive) = local.score.additive().filter(|_| tiled) {
        return fill_tiles(local, additive, rows, columns, run);
    }
    run.each(rows.iter_mut().collect(), |(row, out)| {
        let scores = run.map(columns.len(), |index| {
            let edge = row.score(&columns[index], local.score, run)?;
            run.advance(1);
            Ok(edge.score)
        })?;
        columns
            .iter()
            .zip(scores)
            .for_each(|(column, score)| out[column.rank as usize] = score);
        Ok(())
    })?;
    Ok(())
}

fn fill_tiles(
    local: Local,
    additive: &dyn Additive,
    rows: &mut [Target],
    columns: &[Item],
    run: &Run,
) -> Result<()> {
    let sequences: Vec<u32> = columns.iter().map(|column| column.sequence).collect();
    let tiles = Tiles::new(additive, &sequences, run)?;
    // A product may rightly be near 0, and its error is as small as the canonical one.
    let checked = additive.form() != Form::Product;
    let size = run.pieces(rows.len(), tiles.group())[0].len();
    run.each(rows.chunks_mut(size).collect(), |rows| {
        let sequences: Vec<u32> = rows.iter().map(|row| row.0.sequence).collect();
        let errors: Vec<f64> = sequences
            .iter()
            .map(|&sequence| additive.terms(sequence).1)
            .collect();
        tiles.fill(&sequences, run, |first, lines| {
            let panel = &columns[first..columns.len().min(first + PANEL)];
            let other = tiles.errors[first..][..panel.len()]
                .iter()
                .copied()
                .fold(0.0, f64::max);
            let start = panel[0].rank as usize;
            let is_plain = (start..)
                .zip(panel)
                .all(|(rank, column)| column.rank as usize == rank && column.shift == 0.0);
            for (((row, out), line), own) in rows.iter_mut().zip(lines).zip(&errors) {
                let (line, floor) = (
                    &line[..panel.len()],
                    if checked {
                        TRUSTED * (own + other)
                    } else {
                        f64::MIN
                    },
                );
                if is_plain
                    && row.shift == 0.0
                    && line.iter().fold(true, |all, &raw| all & (raw >= floor))
                {
                    out[start..][..line.len()].copy_from_slice(line);
                    continue;
                }
                for (&raw, column) in line.iter().zip(panel) {
                    let edge = if raw < floor {
                        row.score(column, local.score, run)?
                    } else {
                        row.edge(column, raw)
                    };
                    out[column.rank as usize] = edge.score;
                }
            }
            run.advance((rows.len() * panel.len()) as u64);
            Ok(())
        })
    })?;
    Ok(())
}
