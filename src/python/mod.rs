//! The extension module `ssm_rs._core`: conversions to and from Python, and nothing else.

mod audit;
mod cluster;
mod control;
mod corpus;
mod engine;
mod events;
mod ingest;
mod lookup;
mod model;
mod profile;
mod profiles;
mod resolve;
mod scorer;
mod search;
mod sequential;
mod simulate;
mod tallies;
mod text;
mod trust;

use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;

use crate::error::Error;

pyo3::import_exception!(ssm_rs._base.errors, InputError);
pyo3::import_exception!(ssm_rs._base.errors, OutOfMemoryError);

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        match error {
            Error::Input(message) => InputError::new_err(message),
            Error::OutOfMemory(message) => OutOfMemoryError::new_err(message),
            Error::Cancelled => PyKeyboardInterrupt::new_err(()),
        }
    }
}

/// The slices of a left and a right array.
fn both<'a, T: numpy::Element>(
    arrays: &'a [numpy::PyReadonlyArray1<T>; 2],
) -> PyResult<[&'a [T]; 2]> {
    Ok([arrays[0].as_slice()?, arrays[1].as_slice()?])
}

/// The instruction levels that this processor can run, slowest first.
#[pyfunction]
fn simd_levels() -> Vec<&'static str> {
    crate::simd::levels()
}

/// The instruction level in use.
#[pyfunction]
fn simd_level() -> &'static str {
    crate::simd::level()
}

/// Use the named instruction level in this process, or the best one for `None`.
#[pyfunction]
fn force_simd_level(level: Option<&str>) -> PyResult<()> {
    Ok(crate::simd::force_level(level)?)
}

/// The processors that this process may use, given its affinity and its container's quota.
#[pyfunction]
fn processors() -> usize {
    *crate::run::PROCESSORS
}

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_function(wrap_pyfunction!(simd_level, module)?)?;
    module.add_function(wrap_pyfunction!(simd_levels, module)?)?;
    module.add_function(wrap_pyfunction!(force_simd_level, module)?)?;
    module.add_function(wrap_pyfunction!(processors, module)?)?;
    module.add_class::<control::Control>()?;
    module.add_class::<scorer::Scorer>()?;
    module.add_class::<engine::Engine>()?;
    module.add_function(wrap_pyfunction!(model::column_distances, module)?)?;
    module.add_class::<model::Sample>()?;
    module.add_class::<model::Model>()?;
    module.add_class::<profiles::Profiles>()?;
    module.add_class::<corpus::Corpus>()?;
    module.add_class::<search::Search>()?;
    module.add_class::<search::Cache>()?;
    module.add_function(wrap_pyfunction!(corpus::segments, module)?)?;
    module.add_class::<lookup::Lookup>()?;
    module.add_function(wrap_pyfunction!(tallies::pack_tallies, module)?)?;
    module.add_function(wrap_pyfunction!(tallies::unpack_tallies, module)?)?;
    module.add_function(wrap_pyfunction!(tallies::add_tallies, module)?)?;
    module.add_function(wrap_pyfunction!(tallies::tally_profiles, module)?)?;
    module.add_function(wrap_pyfunction!(corpus::offer_lists, module)?)?;
    module.add_function(wrap_pyfunction!(trust::judge, module)?)?;
    module.add_function(wrap_pyfunction!(trust::merge_blocks, module)?)?;
    module.add_function(wrap_pyfunction!(engine::assign_pairs, module)?)?;
    module.add_class::<ingest::Interner>()?;
    module.add_function(wrap_pyfunction!(profile::count_cells, module)?)?;
    module.add_function(wrap_pyfunction!(profile::to_unit_vectors, module)?)?;
    module.add_function(wrap_pyfunction!(text::delimited_records, module)?)?;
    module.add_function(wrap_pyfunction!(text::delimited_rows, module)?)?;
    module.add_function(wrap_pyfunction!(text::json_keys, module)?)?;
    module.add_function(wrap_pyfunction!(text::json_cells, module)?)?;
    module.add_function(wrap_pyfunction!(text::parse_numbers, module)?)?;
    module.add_function(wrap_pyfunction!(ingest::gather, module)?)?;
    module.add_function(wrap_pyfunction!(ingest::group_rows, module)?)?;
    module.add_function(wrap_pyfunction!(ingest::read_fields, module)?)?;
    module.add_function(wrap_pyfunction!(ingest::sort_groups, module)?)?;
    module.add_function(wrap_pyfunction!(ingest::stable_hashes, module)?)?;
    module.add_function(wrap_pyfunction!(audit::unicity, module)?)?;
    module.add_function(wrap_pyfunction!(resolve::group_duplicates, module)?)?;
    module.add_function(wrap_pyfunction!(resolve::group_tables, module)?)?;
    module.add_class::<sequential::Stream>()?;
    module.add_class::<simulate::Simulator>()?;
    module.add_function(wrap_pyfunction!(simulate::best_set, module)?)?;
    Ok(())
}
