//! Where excursions spend their time.

use cosimla_core::occupancy;
use pyo3::prelude::*;

use crate::boundary::{Input, Limits, Output, copied, shaped};
use crate::excursion::{BatchData, Course};

/// Of an array with one row for each excursion.
fn width_of(weights: &Input<f64>) -> usize {
    weights.as_array().shape().last().map_or(1, |&width| width.max(1))
}

#[pyfunction]
fn time_inside<'py>(
    course: &Course,
    batch: BatchData<'py>,
    rows: Input<u32>,
    weights: Input<'py, f64>,
    height: usize,
    limits: &Limits,
) -> PyResult<Output<'py, f64>> {
    let (py, width) = (weights.py(), width_of(&weights));
    let (rows, weights) = (copied(&rows), copied(&weights));
    let (times, size) = course.with_batch(&batch, limits, |batch, watch| {
        let times = occupancy::inside(batch, (&rows, &weights, width), height, watch)?;
        Ok((times, batch.center.size()))
    })?;
    shaped(py, times, &[height, size])
}

#[pyfunction]
fn time_outside<'py>(
    course: &Course,
    batch: BatchData<'py>,
    columns: Input<u32>,
    weights: Input<'py, f64>,
    height: usize,
    share: f64,
    limits: &Limits,
) -> PyResult<(Output<'py, f64>, Output<'py, f64>)> {
    let (py, width, weights) = (weights.py(), width_of(&weights), copied(&weights));
    let columns = copied(&columns);
    let (tally, dimension) = course.with_batch(&batch, limits, |batch, watch| {
        Ok((
            occupancy::outside(batch, (&columns, &weights, width), (height, share), watch)?,
            batch.chain.dimension(),
        ))
    })?;
    let count = tally.sums.len() / height;
    Ok((
        shaped(py, tally.states(), &[count, dimension])?,
        shaped(py, tally.sums, &[count, height])?,
    ))
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(time_inside, module)?)?;
    module.add_function(wrap_pyfunction!(time_outside, module)?)
}
