//! Sample paths, laws at a finite horizon, and discrete sampling.

use cosimla_core::alias;
use cosimla_core::fault::{Fault, Result, require};
use cosimla_core::path::{self as core, End, Paths, Value};
use numpy::{Element, PyReadwriteArrayDyn};
use pyo3::prelude::*;

use crate::boundary::{Input, Limits, Output, checked, copied, flat};
use crate::chain::Chain;
use crate::linalg::Matrix;

/// An array that Python has just made and shares with no other thread. NumPy allocates it, since
/// it asks for huge pages, and page faults are much of the cost of a path.
type Buffer<'py, T> = PyReadwriteArrayDyn<'py, T>;

#[derive(FromPyObject)]
enum States<'py> {
    Integers(Buffer<'py, i64>),
    Reals(Buffer<'py, f64>),
}

/// The horizon, the most jumps, whether to look out for explosions, the times and the jumps.
type Continuous<'py> = (f64, u64, bool, Buffer<'py, f64>, Buffer<'py, i64>);

fn slice<'a, T: Element>(buffer: &'a mut Buffer<T>) -> PyResult<&'a mut [T]> {
    Ok(buffer.as_slice_mut()?)
}

#[pyfunction]
fn fill_paths(
    chain: &Chain,
    starts: Input<f64>,
    grid: Option<Input<f64>>,
    seed: u64,
    states: States,
    continuous: Option<Continuous>,
    limits: &Limits,
) -> PyResult<()> {
    let (starts, grid) = (copied(&starts), grid.as_ref().map(copied));
    let paths = Paths { chain: &*chain.core, starts: &starts, grid: grid.as_deref(), seed };
    match states {
        States::Integers(states) => fill(chain, &paths, states, continuous, limits),
        States::Reals(states) => fill(chain, &paths, states, continuous, limits),
    }
}

fn fill<T: Element + Value>(
    chain: &Chain,
    paths: &Paths,
    mut states: Buffer<T>,
    continuous: Option<Continuous>,
    limits: &Limits,
) -> PyResult<()> {
    let (py, explain, states) = (states.py(), Some(&chain.explain), slice(&mut states)?);
    let Some((horizon, max_jumps, vigilant, mut times, mut jumps)) = continuous else {
        return limits.run(py, explain, |watch| paths.step(states, watch));
    };
    let outputs = (states, slice(&mut times)?, slice(&mut jumps)?);
    let end = End { horizon, max_jumps, vigilant };
    limits.run(py, explain, |watch| paths.jump(end, outputs, watch))
}

#[pyclass(frozen, module = "cosimla_rs._native")]
struct Powers(core::Powers);

#[pymethods]
impl Powers {
    #[new]
    fn new(py: Python, matrix: &Matrix) -> Self {
        Self(py.detach(|| core::Powers::new(&matrix.0)))
    }

    fn sums<'py>(
        &self,
        vector: Input<'py, f64>,
        weights: Input<f64>,
        count: usize,
        limits: &Limits,
    ) -> PyResult<Output<'py, f64>> {
        let (py, vector, weights) = (vector.py(), copied(&vector), copied(&weights));
        flat(py, limits.run(py, None, |watch| self.0.sums(&vector, (&weights, count), watch))?)
    }
}

#[pyclass(frozen, module = "cosimla_rs._native")]
struct Alias(Vec<alias::Cell>);

#[pymethods]
impl Alias {
    #[new]
    fn new(weights: Input<f64>) -> PyResult<Self> {
        let (py, weights, mut cells) = (weights.py(), copied(&weights), Vec::new());
        checked(py, || require(u32::try_from(weights.len()).is_ok_and(|n| n > 0), "bad weights"))?;
        alias::extend(&mut cells, 0.., &weights);
        Ok(Self(cells))
    }

    fn pick<'py>(&self, uniforms: Input<'py, f64>) -> PyResult<Output<'py, i64>> {
        let picks = uniforms.as_slice()?.iter().map(|&u| alias::pick(&self.0, u).into());
        flat(uniforms.py(), picks.collect())
    }
}

/// For each uniform number, the first of the running sums that exceeds it, by linear search.
#[pyfunction]
fn scan<'py>(sums: Input<f64>, uniforms: Input<'py, f64>) -> PyResult<Output<'py, i64>> {
    let (py, sums, uniforms) = (uniforms.py(), sums.as_slice()?, uniforms.as_slice()?);
    let find = |&uniform: &f64| -> Result<i64> {
        let found = sums.iter().position(|&sum| uniform < sum);
        found.map(|at| at as i64).ok_or_else(|| Fault::Invalid("the sums end below 1".into()))
    };
    flat(py, checked(py, || uniforms.iter().map(find).collect())?)
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<Alias>()?;
    module.add_function(wrap_pyfunction!(fill_paths, module)?)?;
    module.add_class::<Powers>()?;
    module.add_function(wrap_pyfunction!(scan, module)?)
}
