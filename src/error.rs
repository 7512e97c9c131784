//! Why a call into the core ends without a result.

/// The failures of the core.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The data or an argument cannot be used. The message says why.
    #[error("{0}")]
    Input(String),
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
pub fn reserve<T>(items: &mut Vec<T>, more: usize) -> Result<()> {
    items.try_reserve(more).map_err(|_| {
        let megabytes = items
            .len()
            .saturating_add(more)
            .saturating_mul(size_of::<T>())
            >> 20;
        Error::input(format!(
            "out of memory: could not allocate {megabytes} MB. Match fewer sequences at a time, \
             or raise the memory limit"
        ))
    })
}

/// `vec![value; length]`, with an error in place of the allocator's abort.
pub fn filled<T: Clone>(value: T, length: usize) -> Result<Vec<T>> {
    let mut items = Vec::new();
    reserve(&mut items, length)?;
    items.resize(length, value);
    Ok(items)
}
