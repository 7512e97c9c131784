//! An inverted index from each distinct event to the ids that hold it.

use std::ops::Range;

use rustc_hash::FxHashMap;

use crate::error::{Result, collected, ensure, filled};
use crate::model::counting::mix;
use crate::run::Run;

/// An event that one id in so many holds gets a bit set, which is quicker to test than its list.
const COMMON: usize = 256;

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
    /// For each common event, a bit for every id.
    bits: FxHashMap<u32, Vec<u64>>,
}

impl Holders {
    /// Id i has the rows `spans[i]`. Two rows are the same event if they agree in all `columns`.
    pub fn new(spans: &[Range<usize>], columns: &[&[i64]], run: &Run) -> Result<Self> {
        let rows = spans.last().map_or(0, |span| span.end);
        ensure(rows < u32::MAX as usize, "too many events to audit")?;
        let mut events = numbered(columns, rows)?;
        run.check()?;
        // Counts are kept two places late, so that filling the lists leaves their starts behind.
        let mut starts = filled(0, rows + 2)?;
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
        let mut holders = filled(Holder::default(), starts[rows + 1] as usize)?;
        for (id, span) in (0..).zip(spans) {
            for equal in events[span.clone()].chunk_by(PartialEq::eq) {
                let (next, times) = (&mut starts[equal[0] as usize + 1], equal.len() as u32);
                holders[*next as usize] = Holder { id, times };
                *next += 1;
            }
        }
        let mut bits = FxHashMap::default();
        for (event, ends) in (0..).zip(starts[..=rows].windows(2)) {
            let own = &holders[ends[0] as usize..ends[1] as usize];
            if own.len() >= spans.len().div_ceil(COMMON).max(64) {
                let mut words = filled(0, spans.len().div_ceil(64))?;
                for Holder { id, .. } in own {
                    words[*id as usize / 64] |= 1 << (id % 64);
                }
                bits.insert(event, words);
            }
        }
        Ok(Self {
            events,
            starts,
            holders,
            bits,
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
        let next = known.get(rarest).and_then(|event| self.bits.get(event));
        !self.of(known[0]).iter().any(|rival| {
            let has = |equal: &[u32]| self.times(equal[0], rival.id) >= equal.len();
            next.is_none_or(|words| words[rival.id as usize / 64] >> (rival.id % 64) & 1 == 1)
                && rival.id as usize != id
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

/// For each row, the first that equals it. Rows are told apart by a hash of 64 bits.
///
/// Sorting stays linear in practice, where a hash table slows down once it outgrows the cache.
fn numbered(columns: &[&[i64]], rows: usize) -> Result<Vec<u32>> {
    ensure(
        columns.iter().all(|column| column.len() == rows),
        "the offsets of the ids do not fit their events",
    )?;
    let hash = |row: u32| (columns.iter()).fold(0, |hash, its| mix(hash, its[row as usize] as u64));
    let mut firsts = collected(0..rows as u32)?;
    let mut hashed = collected(firsts.iter().map(|&row| (hash(row), row)))?;
    hashed.sort_unstable_by_key(|&(hash, _)| hash);
    for equal in hashed
        .chunk_by(|a, b| a.0 == b.0)
        .filter(|equal| equal.len() > 1)
    {
        let first = equal
            .iter()
            .fold(u32::MAX, |first, &(_, row)| first.min(row));
        for &(_, row) in equal {
            firsts[row as usize] = first;
        }
    }
    Ok(firsts)
}
