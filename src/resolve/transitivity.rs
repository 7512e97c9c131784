//! What a third table says about a link between two others.
//!
//! If two ids share a source, they have the same partner in a third table, or neither has one. If
//! they do not, they cannot have the same partner. Each pair of tables was judged without knowing that.

use rustc_hash::FxHashMap;

use super::{Edge, ResolveConfig, check};
use crate::error::{Result, collected, ensure, filled};
use crate::run::Run;

/// No probability is nearer than this to certainty, so that every ratio is finite.
const ALMOST: f64 = 1e-6;

/// An item, a possible partner's table, that partner, and their probability.
type Link = (u32, u32, u32, f64);

/// Every edge from both its ends, in rising order.
struct Partners {
    links: Vec<Link>,
    /// Where each item's links begin.
    starts: Vec<usize>,
}

impl Partners {
    fn new(edges: &[Edge], tables: &[u32]) -> Result<Self> {
        let mut links = collected(edges.iter().flat_map(|&Edge { ends, probability }| {
            let link = |[own, other]: [u32; 2]| (own, tables[other as usize], other, probability);
            [ends, [ends[1], ends[0]]].map(link)
        }))?;
        links.sort_unstable_by_key(|link| (link.0, link.1, link.2));
        let start = |item| links.partition_point(|link| (link.0 as usize) < item);
        let starts = collected((0..=tables.len()).map(start))?;
        Ok(Self { links, starts })
    }

    fn of(&self, item: u32, table: u32) -> &[Link] {
        let own = &self.links[self.starts[item as usize]..self.starts[item as usize + 1]];
        &own[own.partition_point(|link| link.1 < table)
            ..own.partition_point(|link| link.1 <= table)]
    }

    /// The chances that `ends` have a common partner in `table`, that neither has one, and of the rest.
    fn cases(&self, ends: [u32; 2], table: u32) -> [f64; 3] {
        let [ours, theirs] = ends.map(|end| self.of(end, table));
        let both = |own: &Link| Some(own.3 * theirs.iter().find(|link| link.2 == own.2)?.3);
        let common = ours.iter().filter_map(both).sum::<f64>().min(1.0 - ALMOST);
        let neither = (1.0 - total(ours).min(1.0)) * (1.0 - total(theirs).min(1.0));
        [common, neither, (1.0 - common - neither).max(0.0)]
    }
}

fn total(links: &[Link]) -> f64 {
    links.iter().map(|link| link.3).sum()
}

/// Corrects the probabilities of `edges` between tables. Item i is in `tables[i]`, from 0.
pub fn weigh_third_tables(
    edges: &mut [Edge],
    tables: &[u32],
    config: &ResolveConfig,
    run: &Run,
) -> Result<()> {
    check(edges, tables.len())?;
    let count = tables.iter().max().map_or(0, |&last| last as usize + 1);
    ensure(count <= tables.len(), "each table needs an item")?;
    if count < 3 {
        return Ok(());
    }
    let tables_of = |edge: &Edge| edge.ends.map(|end| tables[end as usize]);
    edges.sort_unstable_by_key(|edge| (tables_of(edge), edge.ends));
    for edge in edges.iter_mut() {
        edge.probability = edge.probability.min(1.0 - ALMOST);
    }
    let (partners, mut sizes) = (Partners::new(edges, tables)?, filled(0.0, count)?);
    tables
        .iter()
        .for_each(|&table| sizes[table as usize] += 1.0);
    // For two tables, the share of the first's items that have a partner in the second.
    let mut partnered = FxHashMap::<_, f64>::default();
    for links in partners.links.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
        let own = tables[links[0].0 as usize];
        *partnered.entry((own, links[0].1)).or_default() +=
            total(links).min(1.0) / sizes[own as usize];
    }

    let pairs_of_tables = edges.chunk_by_mut(|a, b| tables_of(a) == tables_of(b));
    run.each(pairs_of_tables.collect(), |edges| {
        let own = tables_of(&edges[0]);
        let others = (0..count as u32).filter(|table| !own.contains(table));
        let thirds = Vec::from_iter(others.step_by((count - 2).div_ceil(config.third_tables)));
        let mut logs = filled(0.0, edges.len())?;
        for &third in &thirds {
            let usual = own.map(|table| partnered.get(&(table, third)).copied().unwrap_or(0.0));
            let cases = collected(edges.iter().map(|edge| partners.cases(edge.ends, third)))?;
            for (log, ratio) in logs.iter_mut().zip(ratios(edges, &cases, usual)) {
                *log += ratio.ln();
            }
        }
        for (Edge { probability, .. }, log) in edges.iter_mut().zip(logs) {
            // The third tables see the same two ids, so together they count as one.
            let odds = *probability / (1.0 - *probability) * (log / thirds.len() as f64).exp();
            *probability = odds / (1.0 + odds);
        }
        Ok(())
    })?;

    // An item still has at most one partner in each table.
    let partners = Partners::new(edges, tables)?;
    for edge in edges {
        let ([a, b], [ours, theirs]) = (edge.ends, tables_of(edge));
        let most = total(partners.of(a, theirs)).max(total(partners.of(b, ours)));
        edge.probability /= most.max(1.0);
    }
    Ok(())
}

/// The likelihood ratio of each edge between two tables, from its `cases` in a third.
///
/// Each case weighs by how much more often it holds for likely links than for two ids at random,
/// whose tables have the `usual` shares of ids with a partner there. So a third table that shows
/// nothing changes nothing.
fn ratios(edges: &[Edge], cases: &[[f64; 3]], usual: [f64; 2]) -> impl Iterator<Item = f64> {
    let none = (1.0 - usual[0]) * (1.0 - usual[1]);
    let at_random = [usual[0] * usual[1], none, 1.0 - none].map(|share| share.max(ALMOST));
    // The prior is worth one link, and says that it is like two ids at random.
    let links = 1.0 + edges.iter().map(|edge| edge.probability).sum::<f64>();
    let weights = [0, 1, 2].map(|case| {
        let held = edges
            .iter()
            .zip(cases)
            .map(|(edge, its)| edge.probability * its[case]);
        (held.sum::<f64>() + at_random[case]) / links / at_random[case]
    });
    cases.iter().map(move |its| {
        let weighed: f64 = its
            .iter()
            .zip(weights)
            .map(|(chance, weight)| chance * weight)
            .sum();
        (weighed / (1.0 - its[0])).max(ALMOST)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The corrected probabilities of links from the first of some tables of 50 to the third.
    ///
    /// The first 40 ids of the `linked` tables are partners. But 0's link is doubtful, and 1's is
    /// doubtful and goes astray.
    fn corrected(count: u32, linked: &[[u32; 2]]) -> Vec<f64> {
        let link = |tables: [u32; 2], id: u32| {
            let (ends, probability) = match (tables, id) {
                ([0, 2], 0) => ([0, 100], 0.6),
                ([0, 2], 1) => ([1, 145], 0.6),
                _ => (tables.map(|table| 50 * table + id), 0.95),
            };
            Edge { ends, probability }
        };
        let all = linked
            .iter()
            .flat_map(|&tables| (0..40).map(move |id| link(tables, id)));
        let (mut edges, tables) = (
            Vec::from_iter(all),
            Vec::from_iter((0..50 * count).map(|at| at / 50)),
        );
        weigh_third_tables(
            &mut edges,
            &tables,
            &ResolveConfig::default(),
            &Run::serial(),
        )
        .unwrap();
        edges.retain(|edge| edge.ends.map(|end| end / 50) == [0, 2]);
        edges.iter().map(|edge| edge.probability).collect()
    }

    #[test]
    fn other_tables_speak_for_and_against_links() {
        for count in [3, 40] {
            let all = (0..count).flat_map(|second| (0..second).map(move |first| [first, second]));
            let found = corrected(count, &Vec::from_iter(all));
            assert!(found[0] > 0.9 && found[1] < 0.5, "{found:?}");
        }
    }

    #[test]
    fn a_table_without_links_changes_nothing() {
        let found = corrected(3, &[[0, 2]]);
        assert!((found[0] - 0.6).abs() < 1e-3 && (found[2] - 0.95).abs() < 1e-3);
    }
}
