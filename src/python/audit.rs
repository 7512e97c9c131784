//! Singling out.

use numpy::PyReadonlyArray1 as Array;
use pyo3::prelude::*;

use super::control::Control;

/// For 1 to `most` known events, the share of the ids that they single out.
#[pyfunction]
pub fn unicity(
    py: Python<'_>,
    offsets: Array<i64>,
    columns: Vec<Array<i64>>,
    most: usize,
    control: &Control,
) -> PyResult<Vec<f64>> {
    let columns = columns.iter().map(|column| column.as_slice());
    let (offsets, columns) = (offsets.as_slice()?, columns.collect::<Result<Vec<_>, _>>()?);
    let cost = 1000.0 * columns.first().map_or(0, |column| column.len()) as f64;
    control.run(py, cost, |run| {
        crate::audit::unicity(offsets, &columns, most, run)
    })
}
