//! Everything about parallelism: the private thread pool, cancellation and progress.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};

use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::{Error, Result, ensure_room};

/// The processors that this process may use. Finding out reads files, so it is done once.
pub static PROCESSORS: LazyLock<usize> =
    LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));

/// One computation: where it may run, whether it should stop, and how far it has come.
#[derive(Debug, Default)]
pub struct Run {
    threads: usize,
    cancelled: AtomicBool,
    done: AtomicU64,
    total: AtomicU64,
}

impl Run {
    /// A run that stays on the calling thread.
    pub fn serial() -> Self {
        Self::default()
    }

    /// A run that spreads over `pool`. Use it inside that pool only: elsewhere rayon would start
    /// its global pool, which does not survive a fork.
    pub fn on(pool: &ThreadPool) -> Self {
        Self {
            threads: pool.current_num_threads(),
            ..Self::default()
        }
    }

    /// How many threads share the work.
    pub fn threads(&self) -> usize {
        self.threads.max(1)
    }

    /// Makes every later [`Run::check`] fail.
    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    /// Fails once the run is cancelled. Long loops call this every few milliseconds.
    pub fn check(&self) -> Result<()> {
        if self.cancelled.load(Relaxed) {
            Err(Error::Cancelled)
        } else {
            Ok(())
        }
    }

    /// Announces `units` more work.
    pub fn expect(&self, units: u64) {
        self.total.fetch_add(units, Relaxed);
    }

    /// Records `units` of work as done.
    pub fn advance(&self, units: u64) {
        self.done.fetch_add(units, Relaxed);
    }

    /// The units done and announced so far.
    pub fn progress(&self) -> (u64, u64) {
        let total = self.total.load(Relaxed);
        (self.done.load(Relaxed).min(total), total)
    }

    /// Calls `task` on each of `0..count`, and returns the results in that order.
    pub fn map<T: Send>(
        &self,
        count: usize,
        task: impl Fn(usize) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let checked = |index| self.check().and_then(|()| task(index));
        if self.threads > 1 && count > 1 {
            (0..count).into_par_iter().map(checked).collect()
        } else {
            (0..count).map(checked).collect()
        }
    }

    /// Hands each of a few large `items` to `task`, and returns the results in their order.
    pub fn each<I: Send, T: Send>(
        &self,
        items: Vec<I>,
        task: impl Fn(I) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let checked = |item| self.check().and_then(|()| task(item));
        if self.threads > 1 && items.len() > 1 {
            items.into_par_iter().with_max_len(1).map(checked).collect()
        } else {
            items.into_iter().map(checked).collect()
        }
    }

    /// Cuts `0..count` into even pieces of at most `most`, enough of them to keep all threads busy.
    pub fn pieces(&self, count: usize, most: usize) -> Vec<Range<usize>> {
        let pieces = count.div_ceil(most).max(1).next_multiple_of(self.threads());
        ranges(0..count, count.div_ceil(pieces).max(1)).collect()
    }
}

/// Consecutive pieces of `range`, each `size` long but for the last.
pub fn ranges(range: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
    let end = range.end;
    range
        .step_by(size)
        .map(move |start| start..end.min(start + size))
}

/// Locks `mutex`. A panic in another holder already ends the run, so poison adds nothing.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The stack that Rust gives a new thread.
const STACK_BYTES: usize = 2 << 20;

/// This process's pool of `threads` threads, started on first use.
///
/// Call it where no other thread can fork meanwhile, as under Python's global lock.
pub fn pool(threads: usize) -> Result<Arc<ThreadPool>> {
    static CURRENT: Mutex<Option<(u32, Arc<ThreadPool>)>> = Mutex::new(None);
    let process = std::process::id();
    let mut current = lock(&CURRENT);
    match current.take() {
        // A forked child inherits the pool but not its threads, so it must not even drop it.
        Some((owner, inherited)) if owner != process => std::mem::forget(inherited),
        Some((_, pool)) if pool.current_num_threads() == threads => {
            return Ok(current.insert((process, pool)).1.clone());
        }
        _ => {}
    }
    // The C library aborts if a new thread has room for its stack, and none for its own variables.
    ensure_room(threads * STACK_BYTES)?;
    let pool = ThreadPoolBuilder::new()
        .num_threads(threads)
        .thread_name(|index| format!("ssm-rs-{index}"))
        .build()
        .map_err(|cause| {
            Error::input(format!(
                "cannot start {threads} threads ({cause}); pass fewer threads"
            ))
        })?;
    Ok(current.insert((process, Arc::new(pool))).1.clone())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parallel_results_keep_their_order() {
        let pool = pool(3).unwrap();
        let squares = pool
            .install(|| Run::on(&pool).map(100, |i| Ok(i * i)))
            .unwrap();
        assert_eq!(squares, (0..100).map(|i| i * i).collect::<Vec<_>>());
    }

    #[test]
    fn a_cancelled_run_starts_no_task() {
        let run = Run::serial();
        run.cancel();
        assert_eq!(run.map(1, |_| Ok(())), Err(Error::Cancelled));
    }

    #[test]
    fn pieces_cover_the_range() {
        assert_eq!(Run::serial().pieces(10, 4), [0..4, 4..8, 8..10]);
        assert!(Run::serial().pieces(0, 4).is_empty());
    }
}
