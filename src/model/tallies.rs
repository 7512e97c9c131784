//! Counts that grow: a sequence's events may be counted in any number of parts.
//!
//! Some tokens depend on earlier events, so each sequence has a *carry* that stands in for them. For
//! each channel, and then for the times, it holds the two numbers of [`Channel::resume`] and the
//! channel's last few numbers. A new sequence's carry is all NaN. Saved linkers hold carries, so
//! this layout must never change.

use std::ops::Range;

use super::channels::{Channel, Source, Transform};
use super::table::Table;
use super::views::{Counter, Counts, Scratch};
use crate::error::{Result, ensure, reserve};
use crate::run::Run;

/// How many earlier events the views look at. One is needed to tell where a visit begins.
fn depth(counter: &Counter) -> usize {
    let parts = counter.views.iter().flat_map(|view| &view.parts);
    parts.map(|part| part.lag).fold(1, usize::max)
}

/// How many numbers a carry has.
pub fn carry_size(counter: &Counter) -> usize {
    (counter.channels.len() + 1) * (2 + depth(counter))
}

/// The counts that `events` add to a sequence. Its `carry` moves on past them.
pub fn resume(
    counter: &Counter,
    events: Range<usize>,
    carry: &mut [f64],
    scratch: &mut Scratch,
    run: &Run,
) -> Result<Counts> {
    fn plain(source: Source) -> Channel {
        let transform = Transform::Identity;
        Channel { source, transform }
    }
    let (depth, times) = (depth(counter), plain(counter.times));
    let (length, mut numbers) = (depth + events.len(), Vec::new());
    let channels = counter.channels.iter().chain([&times]);
    for (channel, carry) in channels.zip(carry.chunks_mut(2 + depth)) {
        let (mut own, (state, earlier)) = (Vec::new(), carry.split_at_mut(2));
        reserve(&mut own, length)?;
        let after = channel.resume(events.clone(), [state[0], state[1]], &mut own);
        state.copy_from_slice(&after);
        own.splice(..0, earlier.iter().copied());
        earlier.copy_from_slice(&own[events.len()..]);
        numbers.push(own);
    }
    // The earlier events are observed 0 times here, so they yield no token of their own.
    let mut repeats = vec![0; depth];
    reserve(&mut repeats, events.len())?;
    repeats.extend(events.map(|event| counter.repeats.map_or(1, |repeats| repeats[event])));
    let (channels, times) = numbers.split_at(counter.channels.len());
    let continued = Counter {
        channels: channels.iter().map(|x| plain(Source::Numbers(x))).collect(),
        views: counter.views,
        times: Source::Numbers(&times[0]),
        repeats: Some(&repeats),
    };
    let (mut counts, all) = (Counts::default(), 0..length);
    continued.count(std::slice::from_ref(&all), scratch, &mut counts, run)?;
    counts.tokens.shrink_to_fit();
    counts.counts.shrink_to_fit();
    Ok(counts)
}

/// The sum of two parts of one sequence. Tokens stay in the order of their first appearance.
pub fn sum(parts: [&Counts; 2], table: &mut Table<f64>) -> Result<Counts> {
    let views = parts[0].views;
    ensure(views == parts[1].views, "the counts differ in their views")?;
    let mut out = Counts {
        views,
        ..Counts::default()
    };
    let most = parts[0].tokens.len() + parts[1].tokens.len();
    reserve(&mut out.tokens, most)?;
    reserve(&mut out.counts, most)?;
    for view in 0..views {
        for (tokens, counts) in parts.map(|part| part.of(0, view)) {
            for (&token, count) in tokens.iter().zip(counts) {
                *table.entry(token) += count;
            }
        }
        for (token, count) in table.drain() {
            out.tokens.push(token);
            out.counts.push(count);
        }
        out.ends.push(out.tokens.len());
    }
    Ok(out)
}
