//! The sparse solvers.

use cosimla_core::fault::require;
use cosimla_core::linalg::{self as core, Bonds, Flows, Sparse, System, View};
use numpy::{PyReadonlyArray1, PyReadwriteArray1};
use pyo3::prelude::*;

use crate::boundary::{Input, Limits, Output, checked, copied, flat, shaped};

/// A square matrix in compressed sparse rows.
#[pyclass(frozen, module = "cosimla_rs._native")]
pub struct Matrix(pub Sparse);

#[pymethods]
impl Matrix {
    #[new]
    fn new(values: Input<f64>, columns: Input<u32>, offsets: Input<usize>) -> PyResult<Self> {
        let square = || Sparse::square(copied(&offsets), copied(&columns), copied(&values));
        checked(values.py(), square).map(Self)
    }

    fn order<'py>(&self, py: Python<'py>, limits: &Limits) -> PyResult<Output<'py, u32>> {
        flat(py, limits.run(py, None, |watch| core::order(&self.0, watch))?)
    }

    fn plan(
        &self,
        order: Input<u32>,
        max_entries: usize,
        limits: &Limits,
    ) -> PyResult<Option<Plan>> {
        let (py, order) = (order.py(), copied(&order));
        Ok(limits
            .run(py, None, |watch| core::Plan::new(&self.0, &order, max_entries, watch))?
            .map(Plan))
    }

    fn krylov(&self, order: Input<u32>, guess: Input<f64>, limits: &Limits) -> PyResult<Krylov> {
        let (py, order, guess) = (guess.py(), copied(&order), copied(&guess));
        limits.run(py, None, |watch| core::Krylov::new(&self.0, order, &guess, watch)).map(Krylov)
    }
}

#[pyclass(frozen, module = "cosimla_rs._native")]
pub struct Plan(core::Plan);

#[pymethods]
impl Plan {
    #[getter]
    fn work(&self) -> f64 {
        self.0.work
    }

    #[getter]
    fn entries(&self) -> usize {
        self.0.entries
    }

    fn factor(&self, py: Python, limits: &Limits) -> PyResult<Factors> {
        limits.run(py, None, |watch| core::Factors::new(&self.0, watch)).map(Factors)
    }
}

#[pyclass(frozen, module = "cosimla_rs._native")]
pub struct Factors(core::Factors);

#[pymethods]
impl Factors {
    fn stationary<'py>(&self, py: Python<'py>, limits: &Limits) -> PyResult<Output<'py, f64>> {
        flat(py, limits.run(py, None, |_| Ok(self.0.stationary()))?)
    }

    /// One solution for each row of `rhs`.
    fn solve<'py>(
        &self,
        rhs: Input<'py, f64>,
        left: bool,
        limits: &Limits,
    ) -> PyResult<Output<'py, f64>> {
        let (py, rhs, size) = (rhs.py(), copied(&rhs), self.0.size());
        let rows = limits.run(py, None, |watch| {
            require(rhs.len() % size == 0, "a vector of another length")?;
            watch.map(rhs.len() / size, |row| Ok(self.0.solve(&rhs[row * size..][..size], left)))
        })?;
        shaped(py, rows.concat(), &[rows.len(), size])
    }
}

#[pyclass(frozen, module = "cosimla_rs._native")]
pub struct Krylov(core::Krylov);

/// Whether it is a left system, the right-hand side, the scales and the reduction.
type SystemData<'py> = (bool, Input<'py, f64>, Option<Input<'py, f64>>, f64);

#[pymethods]
impl Krylov {
    /// Solves the systems side by side. Each gives a solution and its iterations.
    fn solve<'py>(
        &self,
        py: Python<'py>,
        systems: Vec<SystemData<'py>>,
        max_iterations: usize,
        limits: &Limits,
    ) -> PyResult<Vec<(Output<'py, f64>, usize)>> {
        let own =
            |data: &SystemData| (data.0, copied(&data.1), data.2.as_ref().map(copied), data.3);
        let systems: Vec<_> = systems.iter().map(own).collect();
        let solved = limits.run(py, None, |watch| {
            watch.map(systems.len(), |index| {
                let (left, ref rhs, ref scales, reduction) = systems[index];
                let system =
                    System { left, rhs, scales: scales.as_deref(), reduction, max_iterations };
                self.0.solve(&system, watch)
            })
        })?;
        solved.into_iter().map(|(x, iterations)| Ok((flat(py, x)?, iterations))).collect()
    }
}

type Vector<'py, T> = PyReadonlyArray1<'py, T>;

/// The arrays of a SciPy `csr_array` with 32-bit indices.
///
/// The kernels below run thousands of times a solve, so they read their arguments in place. The
/// solver owns those arrays, and does not write to one that another thread reads.
#[derive(FromPyObject)]
pub struct Csr<'py> {
    indptr: Vector<'py, i32>,
    indices: Vector<'py, i32>,
    data: Vector<'py, f64>,
}

impl Csr<'_> {
    fn view(&self) -> PyResult<View<'_>> {
        let (offsets, columns) = (self.indptr.as_slice()?, self.indices.as_slice()?);
        let values = self.data.as_slice()?;
        checked(self.data.py(), || View::new(offsets, columns, values))
    }
}

#[pyfunction]
pub fn sweep(
    matrix: Csr,
    times: Vector<f64>,
    rhs: Vector<f64>,
    mut x: PyReadwriteArray1<f64>,
    limits: &Limits,
) -> PyResult<()> {
    let (py, matrix, x) = (rhs.py(), matrix.view()?, x.as_slice_mut()?);
    let (times, rhs) = (times.as_slice()?, rhs.as_slice()?);
    limits.run(py, None, |watch| matrix.sweep(times, rhs, x, watch))
}

#[pyfunction]
pub fn adjust<'py>(
    weights: Csr,
    reward: Vector<f64>,
    h: Vector<'py, f64>,
    limits: &Limits,
) -> PyResult<Output<'py, f64>> {
    let (py, weights, reward, h) = (h.py(), weights.view()?, reward.as_slice()?, h.as_slice()?);
    flat(py, limits.run(py, None, |_| weights.adjust(reward, h))?)
}

#[pyfunction]
pub fn adjust_precisely<'py>(
    weights: Csr,
    reward: Vector<'py, f64>,
    high: Vector<f64>,
    low: Vector<f64>,
    limits: &Limits,
) -> PyResult<[Output<'py, f64>; 2]> {
    let (py, weights, reward) = (reward.py(), weights.view()?, reward.as_slice()?);
    let h = [high.as_slice()?, low.as_slice()?];
    let [adjusted, rounding] =
        limits.run(py, None, |watch| weights.adjust_precisely(reward, h, watch))?;
    Ok([flat(py, adjusted)?, flat(py, rounding)?])
}

#[pyfunction]
pub fn pair<'py>(
    outward: Csr,
    inward: Csr,
    law: Vector<'py, f64>,
    groups: Vector<i32>,
    bonds: (f64, f64),
    limits: &Limits,
) -> PyResult<Output<'py, i32>> {
    let flows = Flows { outward: outward.view()?, inward: inward.view()?, law: law.as_slice()? };
    let (groups, bonds) = (groups.as_slice()?, Bonds { of_all: bonds.0, of_best: bonds.1 });
    flat(law.py(), limits.run(law.py(), None, |watch| flows.pair(groups, bonds, watch))?)
}

/// The columns, the offsets and the slots.
#[pyfunction]
pub fn contract<'py>(
    matrix: Csr,
    groups: Vector<'py, i32>,
    limits: &Limits,
) -> PyResult<[Output<'py, i32>; 3]> {
    let (py, matrix, groups) = (groups.py(), matrix.view()?, groups.as_slice()?);
    let pattern = limits.run(py, None, |watch| matrix.contract(groups, watch))?;
    Ok([flat(py, pattern.columns)?, flat(py, pattern.offsets)?, flat(py, pattern.slots)?])
}

#[pyfunction]
pub fn lump<'py>(
    matrix: Csr,
    shares: Vector<'py, f64>,
    slots: Vector<i32>,
    count: usize,
    limits: &Limits,
) -> PyResult<Output<'py, f64>> {
    let (py, matrix) = (shares.py(), matrix.view()?);
    let (shares, slots) = (shares.as_slice()?, slots.as_slice()?);
    flat(py, limits.run(py, None, |_| matrix.lump(shares, slots, count))?)
}
