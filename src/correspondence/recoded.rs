//! A cheap test of whether a column's codes were replaced, so that other data need no dictionary.

use rustc_hash::FxHashMap;

use crate::events::{ColumnKind, Events};

/// A symbol of so many ids would be on the other side too, if its code were.
const COMMON: usize = 5;

/// A symbol of fewer ids is little more than those ids, and would count their other columns twice.
const LEAST_USERS: usize = 3;

/// Codes may have been replaced if this share of the uses of each side's common symbols has none on
/// the other side, and were replaced wholly from `WHOLLY` on.
const PARTLY: f64 = 0.25;
const WHOLLY: f64 = 0.9;

/// Codes were dealt anew if the popularity of symbols varies this many times as much as chance
/// makes it, and yet correlates less than `UNRELATED` between the sides. That takes
/// `LEAST_SHARED` symbols to tell.
const UNEVEN: f64 = 3.0;
const UNRELATED: f64 = 0.2;
const LEAST_SHARED: usize = 20;

/// A column holds contacts if this share of its symbols' uses are ids of their own side.
const CONTACTS: f64 = 0.3;

/// The symbols of a column that the other side seems to have under other codes.
pub struct Recoded {
    pub symbols: [Vec<Symbol>; 2],
    /// Whether a code that both sides have means the same on both.
    pub keeps_codes: bool,
    /// Whether hardly any code is shared.
    pub is_whole: bool,
    pub of_contacts: bool,
}

/// A symbol's key, and each id that uses it with the first row in which it does.
pub type Symbol = (f64, Vec<(u32, usize)>);

impl Recoded {
    /// None if the sides share the column's codes, or if too few ids share a symbol to tell.
    pub fn find(sides: [&Events; 2], column: usize) -> Option<Self> {
        let uses = sides.map(|side| {
            let mut uses = FxHashMap::<u64, Vec<(u32, usize)>>::default();
            for (id, rows) in (0..).zip(&side.sequences) {
                let keys = rows.clone().map(|row| (side.columns[column].key(row), row));
                for (key, row) in keys.filter(|its| !its.0.is_nan()) {
                    let users = uses.entry(key.to_bits()).or_default();
                    if users.last().is_none_or(|last| last.0 != id) {
                        users.push((id, row));
                    }
                }
            }
            uses
        });
        let share = |side: usize, least: usize, test: &dyn Fn(&u64) -> bool| {
            let counted = || uses[side].iter().filter(|its| its.1.len() >= least);
            let total = |(_, users): (&u64, &Vec<_>)| users.len() as f64;
            let passed: f64 = counted().filter(|its| test(its.0)).map(total).sum();
            passed / counted().map(total).sum::<f64>().max(1.0)
        };
        let is_contact = |side: usize| {
            let keys = sides[side].id_keys.iter().map(|key| key.to_bits());
            let ids = FxHashMap::from_iter(keys.zip(&sides[side].sequences));
            // Small whole numbers may be ids by chance, but then busy ids are no more often named.
            let counts = |(key, users): (&u64, &Vec<_>)| Some([users.len(), ids.get(key)?.len()]);
            share(side, 1, &|key| ids.contains_key(key)) >= CONTACTS
                && (sides[side].columns[column].kind() != ColumnKind::Whole
                    || moments(uses[side].iter().filter_map(counts)).1 >= UNRELATED)
        };
        let of_contacts = is_contact(0) && is_contact(1);
        let lacking = |side: usize| {
            let least = if of_contacts { 2 } else { COMMON };
            share(side, least, &|key| !uses[1 - side].contains_key(key))
        };
        let lacking = lacking(0).min(lacking(1));
        let keeps_codes = !are_dealt_anew(&uses);
        if keeps_codes && lacking < PARTLY {
            return None;
        }
        let symbols = [0, 1].map(|side| {
            let is_open = |(key, users): &(&u64, &Vec<_>)| {
                users.len() >= if of_contacts { 1 } else { LEAST_USERS }
                    && !(keeps_codes && uses[1 - side].contains_key(key))
            };
            let open = uses[side].iter().filter(is_open);
            let mut symbols: Vec<Symbol> = open
                .map(|(&key, users)| (f64::from_bits(key), users.clone()))
                .collect();
            // By their uses and not their codes, so that other codes give the same dictionary.
            symbols.sort_unstable_by(|a, b| a.1.cmp(&b.1));
            symbols
        });
        symbols.iter().all(|side| side.len() > 1).then_some(Self {
            symbols,
            keeps_codes,
            is_whole: !keeps_codes || lacking >= WHOLLY,
            of_contacts,
        })
    }
}

/// Whether the sides share codes whose popularity on one side says nothing of that on the other.
fn are_dealt_anew<T>([left, right]: &[FxHashMap<u64, Vec<T>>; 2]) -> bool {
    let counts = |(key, ours): (&u64, &Vec<T>)| Some([ours.len(), right.get(key)?.len()]);
    let shared = || left.iter().filter_map(counts);
    let (variance, correlation) = moments(shared());
    // The root of a Poisson count has the variance ¼.
    shared().count() >= LEAST_SHARED && variance > UNEVEN / 4.0 && correlation < UNRELATED
}

/// The lesser variance and the correlation of the roots of pairs of counts.
fn moments(counts: impl Iterator<Item = [usize; 2]>) -> (f64, f64) {
    let roots: Vec<[f64; 2]> = counts.map(|two| two.map(|n| (n as f64).sqrt())).collect();
    let size = roots.len() as f64;
    let means = [0, 1].map(|side| roots.iter().map(|its| its[side]).sum::<f64>() / size);
    let covariance = |a: usize, b: usize| {
        let product = |its: &[f64; 2]| (its[a] - means[a]) * (its[b] - means[b]);
        roots.iter().map(product).sum::<f64>() / size
    };
    let [left, right] = [covariance(0, 0), covariance(1, 1)];
    (left.min(right), covariance(0, 1) / (left * right).sqrt())
}
