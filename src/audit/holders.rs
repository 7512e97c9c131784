//! An inverted index from each distinct event to the ids that hold it.

use std::hash::Hasher;
use std::ops::Range;

use hashbrown::hash_table::{Entry, HashTable};
use rustc_hash::FxHasher;

use crate::error::{Result, ensure, ensure_room, filled, reserve};
use crate::run::{Run, ranges};

/// Rows that are numbered between two looks for a cancellation.
const ROWS_AT_ONCE: usize = 1 << 16;

/// An id, and how many times it has some event.
#[derive(Debug, Clone, Copy, Default)]
struct Holder {
    id: u32,
    times: u32,
}

/// The events of each id, and the ids of each event.
pub struct Holders {
    /// Each row's event. The rows of an id are sorted, so that its equal events adjoin.
    events: Vec<u32>,
    /// Event e is held by `holders[starts[e]..starts[e + 1]]`, in rising order of id.
    starts: Vec<u32>,
    holders: Vec<Holder>,
}

impl Holders {
    /// Id i has the rows `spans[i]`. Two rows are the same event if they agree in all `columns`.
    pub fn new(spans: &[Range<usize>], columns: &[&[i64]], run: &Run) -> Result<Self> {
        let rows = spans.last().map_or(0, |span| span.end);
        ensure(rows < u32::MAX as usize, "too many events to audit")?;
        let (mut events, distinct) = numbered(columns, rows, run)?;
        // Counts are kept two places late, so that filling the lists leaves their starts behind.
        let mut starts = filled(0, distinct + 2)?;
        for span in spans {
            let own = &mut events[span.clone()];
            own.sort_unstable();
            for equal in own.chunk_by(PartialEq::eq) {
                starts[equal[0] as usize + 2] += 1;
            }
        }
        for at in 1..starts.len() {
            starts[at] += starts[at - 1];
        }
        let mut holders = filled(Holder::default(), starts[distinct + 1] as usize)?;
        for (id, span) in (0..).zip(spans) {
            for equal in events[span.clone()].chunk_by(PartialEq::eq) {
                let (next, times) = (&mut starts[equal[0] as usize + 1], equal.len() as u32);
                holders[*next as usize] = Holder { id, times };
                *next += 1;
            }
        }
        Ok(Self {
            events,
            starts,
            holders,
        })
    }

    /// The events in one id's `rows` that another id has too, in rising order.
    pub fn shared(&self, rows: Range<usize>) -> impl Iterator<Item = u32> {
        let events = self.events[rows].iter().copied();
        events.filter(|&event| self.of(event).len() > 1)
    }

    /// Whether no id but `id` has all the `known` events, each as often as it is listed.
    ///
    /// It reorders `known`, which must not be empty.
    pub fn single_out(&self, id: usize, known: &mut [u32]) -> bool {
        known.sort_unstable_by_key(|&event| (self.of(event).len(), event));
        let needs = known.chunk_by(PartialEq::eq);
        let rarest = needs.clone().next().map_or(0, <[u32]>::len);
        !self.of(known[0]).iter().any(|rival| {
            let has = |equal: &[u32]| self.times(equal[0], rival.id) >= equal.len();
            rival.id as usize != id
                && rival.times as usize >= rarest
                && needs.clone().skip(1).all(has)
        })
    }

    fn times(&self, event: u32, id: u32) -> usize {
        let holders = self.of(event);
        let found = holders.binary_search_by_key(&id, |holder| holder.id);
        found.map_or(0, |at| holders[at].times as usize)
    }

    fn of(&self, event: u32) -> &[Holder] {
        let event = event as usize;
        &self.holders[self.starts[event] as usize..self.starts[event + 1] as usize]
    }
}

/// A number for each row, which equal rows share, and how many numbers there are.
fn numbered(columns: &[&[i64]], rows: usize, run: &Run) -> Result<(Vec<u32>, usize)> {
    ensure(
        columns.iter().all(|column| column.len() == rows),
        "the offsets of the ids do not fit their events",
    )?;
    let hash = |&row: &u32| {
        let mut hasher = FxHasher::default();
        for column in columns {
            hasher.write_i64(column[row as usize]);
        }
        hasher.finish()
    };
    // The table takes five bytes a bucket, and may have over twice as many buckets as rows.
    ensure_room(12 * rows)?;
    let (mut firsts, mut events) = (HashTable::with_capacity(rows), Vec::new());
    reserve(&mut events, rows)?;
    for piece in ranges(0..rows, ROWS_AT_ONCE) {
        run.check()?;
        for row in piece {
            let is_equal = |&first: &u32| columns.iter().all(|c| c[first as usize] == c[row]);
            let fresh = firsts.len() as u32;
            events.push(match firsts.entry(hash(&(row as u32)), is_equal, hash) {
                Entry::Occupied(first) => events[*first.get() as usize],
                Entry::Vacant(place) => {
                    place.insert(row as u32);
                    fresh
                }
            });
        }
    }
    Ok((events, firsts.len()))
}
