//! Every pair's score.

use std::array::from_fn;

use crate::error::Result;
use crate::run::Run;
use crate::score::{Additive, Form};
use crate::search::{Bounds, Item, Local, TILES_BIT, Tile, Tiles, sequences};
use crate::simd::{LANES, Line, Wide, kernel};

/// Up to this many pairs are all scored canonically, so that a threshold copied from a small
/// matrix selects exactly what the matrix shows.
const CANONICAL_PAIRS: usize = 10_000;

/// A divergence from a tile is scored again unless it is this many times its rounding error.
const TRUSTED: f64 = 1e9;

/// A row of the matrix, and the sequence that it belongs to.
pub type Target<'a> = (Item, &'a mut [f64]);

/// Fills in the given `columns` of the `rows`, each at its rank.
pub fn fill(local: &Local, rows: &mut [Target], columns: &[Item], run: &Run) -> Result<()> {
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
    local: &Local,
    additive: &dyn Additive,
    rows: &mut [Target],
    columns: &[Item],
    run: &Run,
) -> Result<()> {
    let prepared = sequences(columns);
    let mut tiles = Tiles::new(additive, &prepared)?;
    tiles.complete(&prepared, run)?;
    // A product may rightly be near 0, and its error is as small as the canonical one.
    let checked = additive.form() != Form::Product;
    let groups = rows.chunks_mut(tiles.group_size(rows.len(), run));
    run.each(groups.collect(), |rows| {
        let sequences: Vec<u32> = rows.iter().map(|row| row.0.sequence).collect();
        tiles.fill(&sequences, run, |tile| {
            let (rows, columns) = (&mut rows[tile.rows.clone()], &columns[tile.columns.clone()]);
            let outs = rows.iter_mut().map(|(row, out)| (row.shift, &mut **out));
            if write(tile, outs.collect(), columns) && checked {
                for (lane, (row, out)) in rows.iter_mut().enumerate() {
                    for (offset, column) in columns.iter().enumerate() {
                        let (score, error) = tile.score(lane, offset);
                        if score < TRUSTED * error {
                            out[column.rank as usize] = row.score(column, local.score, run)?.score;
                        }
                    }
                }
            }
            run.advance((rows.len() * columns.len()) as u64);
            Ok(())
        })
    })?;
    Ok(())
}

kernel! {
    /// Writes a tile to its `rows`, each given with its shift, and returns whether any score is too near 0 to be trusted.
    fn write<'a>(simd: S, tile: &'a Tile<'a>, rows: Vec<(f64, &'a mut [f64])>, columns: &'a [Item]) -> bool {
        let mut rows = rows;
        let shifts = Wide(simd, from_fn(|lane| rows.get(lane).map_or(0.0, |row| row.0)));
        let (mut lines, mut margins): ([Line; 32], _) = ([[0.0; LANES]; 32], Wide::splat(simd, 0.0));
        for (first, columns) in (0..).step_by(lines.len()).zip(columns.chunks(lines.len())) {
            for (offset, (line, column)) in (first..).zip(lines.iter_mut().zip(columns)) {
                let (scores, errors) = tile.scores(simd, offset);
                *line = (scores - (shifts + column.shift)).1;
                margins = margins.min(scores - errors * TRUSTED);
            }
            for (lane, (_, out)) in rows.iter_mut().enumerate().take(LANES) {
                let out = &mut **out;
                for (line, column) in lines.iter().zip(columns) {
                    out[column.rank as usize] = line[lane];
                }
            }
        }
        margins.1[..rows.len()].iter().any(|&margin| margin < 0.0)
    }
}
