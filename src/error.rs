//! Why a call into the core ends without a result.

use std::cell::Cell;

/// The failures of the core.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The data or an argument cannot be used. The message says why.
    #[error("{0}")]
    Input(String),
    /// An allocation failed. The message says what to do.
    #[error("{0}")]
    OutOfMemory(String),
    /// The caller asked the run to stop.
    #[error("cancelled")]
    Cancelled,
}

/// A result of the core.
pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    /// An [`Error::Input`] with this message.
    pub fn input(message: impl Into<String>) -> Self {
        Self::Input(message.into())
    }
}

/// Fails with `message` unless `condition` holds.
pub fn ensure(condition: bool, message: &str) -> Result<()> {
    if condition {
        Ok(())
    } else {
        Err(Error::input(message))
    }
}

/// Reserves room for `more` items, with an error in place of the allocator's abort.
#[inline]
pub fn reserve<T>(items: &mut Vec<T>, more: usize) -> Result<()> {
    if more <= items.capacity() - items.len() {
        return Ok(());
    }
    grow(items, more)
}

/// Memory that must stay free. Most small allocations cannot report a failure, and under a limit
/// on the address space they would abort the process.
const HEADROOM: usize = 4 << 20;

/// A thread looks for the headroom each time that it has taken this many bytes.
const CHECK_EVERY: usize = 1 << 17;

/// What an allocation may take at least: a thread that could not get an arena maps whole pages.
const PAGE: usize = 4096;

thread_local! {
    static UNCHECKED_BYTES: Cell<usize> = const { Cell::new(0) };
}

#[cold]
fn grow<T>(items: &mut Vec<T>, more: usize) -> Result<()> {
    let bytes = items
        .len()
        .saturating_add(more)
        .saturating_mul(size_of::<T>());
    let taken = UNCHECKED_BYTES.get().saturating_add(bytes.max(PAGE));
    UNCHECKED_BYTES.set(if taken < CHECK_EVERY { taken } else { 0 });
    if items.try_reserve(more).is_ok() && (taken < CHECK_EVERY || has_room(0)) {
        return Ok(());
    }
    items.shrink_to_fit();
    Err(out_of_memory(bytes))
}

/// Fails unless `bytes` could be allocated now. Call it before many small allocations.
pub fn ensure_room(bytes: usize) -> Result<()> {
    if bytes < CHECK_EVERY || has_room(bytes) {
        Ok(())
    } else {
        Err(out_of_memory(bytes))
    }
}

fn has_room(bytes: usize) -> bool {
    let mut probe = Vec::<u8>::new();
    let fits = probe.try_reserve(bytes.saturating_add(HEADROOM)).is_ok();
    // The compiler may remove an allocation that is never used.
    std::hint::black_box(&probe);
    fits
}

fn out_of_memory(bytes: usize) -> Error {
    Error::OutOfMemory(format!(
        "out of memory: could not allocate {} MB more. Take fewer sequences at a time, or raise \
         the memory limit",
        bytes.div_ceil(1 << 20)
    ))
}

/// `items.push(item)`, with an error in place of the allocator's abort.
#[inline]
pub fn push<T>(items: &mut Vec<T>, item: T) -> Result<()> {
    reserve(items, 1)?;
    items.push(item);
    Ok(())
}

/// `items.collect()`, with an error in place of the allocator's abort.
pub fn collected<T>(items: impl Iterator<Item = T>) -> Result<Vec<T>> {
    let mut all = Vec::new();
    reserve(&mut all, items.size_hint().0)?;
    if items.size_hint().1 == Some(items.size_hint().0) {
        all.extend(items);
    } else {
        items
            .into_iter()
            .try_for_each(|item| push(&mut all, item))?;
    }
    Ok(all)
}

/// `vec![value; length]`, with an error in place of the allocator's abort.
pub fn filled<T: Clone>(value: T, length: usize) -> Result<Vec<T>> {
    let mut items = Vec::new();
    reserve(&mut items, length)?;
    items.resize(length, value);
    Ok(items)
}
