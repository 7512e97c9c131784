//! Each sequence's few best partners.

use crate::error::{Result, filled};
use crate::run::Run;

/// A partner's evidence and its position. Of two with equal evidence, the earlier is the better.
pub type Neighbour = (f32, u32);

/// What fills a list that is not full.
pub const NONE: Neighbour = (f32::NEG_INFINITY, u32::MAX);

/// One list for each of some sequences, end to end, each with its best neighbour first.
#[derive(Debug, Clone)]
pub struct Neighbours {
    pub top: usize,
    pub neighbours: Vec<Neighbour>,
}

impl Neighbours {
    /// So many empty lists.
    pub fn new(count: usize, top: usize) -> Result<Self> {
        Ok(Self {
            top,
            neighbours: filled(NONE, count.saturating_mul(top))?,
        })
    }

    /// The neighbours in one list.
    pub fn of(&self, owner: usize) -> impl Iterator<Item = Neighbour> {
        let list = self.neighbours[owner * self.top..][..self.top]
            .iter()
            .copied();
        list.take_while(|&neighbour| neighbour != NONE)
    }

    /// How many lists there are. It is 0 if they have no places.
    pub fn owners(&self) -> usize {
        self.neighbours.len() / self.top.max(1)
    }

    /// The lists with only their first `top` places.
    pub fn cut(&self, top: usize) -> Result<Self> {
        let (mut cut, kept) = (Self::new(self.owners(), top)?, top.min(self.top));
        for (new, old) in (cut.neighbours.chunks_mut(top)).zip(self.neighbours.chunks(self.top)) {
            new[..kept].copy_from_slice(&old[..kept]);
        }
        Ok(cut)
    }

    /// Offers each list of `found` to that of its owner. The order of such offers has no effect.
    pub fn merge(&mut self, found: &Self, owners: impl IntoIterator<Item = u32>) {
        for (at, owner) in (0..found.owners()).zip(owners) {
            for neighbour in found.of(at) {
                self.offer(owner as usize, neighbour);
            }
        }
    }

    /// Offers a neighbour to one list, and returns the evidence that the next needs at least.
    #[inline]
    pub fn offer(&mut self, owner: usize, neighbour: Neighbour) -> f32 {
        offer(
            &mut self.neighbours[owner * self.top..][..self.top],
            neighbour,
        )
    }
}

/// The searches that the estimate of trust needs of a score. Larger evidence is closer.
pub trait Neighbourhood {
    /// Whether a list may lack some of the closest.
    fn is_approximate(&self) -> bool;

    /// The lists of the left sequences among the right ones, and the other way round.
    fn across(&self, top: usize, run: &Run) -> Result<[Neighbours; 2]>;

    /// The lists of some rising `rows` of the left (0) or right (1) side, among the rest of it.
    fn within(&self, side: usize, rows: &[u32], top: usize, run: &Run) -> Result<Neighbours>;
}

/// Puts `new` in its place in `list`, unless it is there already or too weak. Returns the evidence
/// of the last neighbour.
#[inline]
pub fn offer(list: &mut [Neighbour], new: Neighbour) -> f32 {
    let is_better = |old: &Neighbour| old.0 > new.0 || (old.0 == new.0 && old.1 < new.1);
    let last = list.len() - 1;
    if !is_better(&list[last]) {
        let place = list.partition_point(is_better);
        if list[place] != new {
            list.copy_within(place..last, place + 1);
            list[place] = new;
        }
    }
    list[last].0
}
