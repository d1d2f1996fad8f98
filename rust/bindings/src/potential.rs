//! Bases and learned potentials.

use std::sync::Arc;

use cosimla_core::fault::Result;
use cosimla_core::potential::{self as core, Coordinate};
use cosimla_core::reads::Reading;
use cosimla_core::watch::Watch;
use pyo3::prelude::*;

use crate::boundary::{Input, Limits, Output, checked, copied, shaped};
use crate::chain::Chain;

/// Read from the attributes of a Python `Coordinate`.
#[derive(FromPyObject)]
struct CoordinateData {
    weights: Vec<(usize, f64)>,
    origin: f64,
    scale: f64,
    smooth: bool,
    range: (f64, f64),
    recurrence: Vec<[f64; 4]>,
}

#[pyclass(frozen, module = "cosimla_rs._native")]
pub struct Basis {
    core: Arc<core::Basis>,
    chain: Py<Chain>,
}

impl Basis {
    /// A table with `rows` rows, and a column for each state.
    fn table<'py>(
        &self,
        states: Input<'py, f64>,
        rows: usize,
        limits: &Limits,
        work: impl FnOnce(&[f64], &Watch) -> Result<Vec<f64>> + Send,
    ) -> PyResult<Output<'py, f64>> {
        let (py, states, chain) = (states.py(), copied(&states), self.chain.get());
        let values = limits.run(py, Some(&chain.explain), |watch| work(&states, watch))?;
        shaped(py, values, &[rows, states.len() / chain.core.dimension()])
    }
}

#[pymethods]
impl Basis {
    #[new]
    fn new(
        chain: Bound<Chain>,
        coordinates: Vec<CoordinateData>,
        terms: Vec<Vec<(usize, usize)>>,
    ) -> PyResult<Self> {
        let coordinates = coordinates.into_iter().map(|data| {
            let CoordinateData { weights, origin, scale, smooth, range, recurrence } = data;
            Coordinate { weights, origin, scale, smooth, range, recurrence }
        });
        let new = || core::Basis::new(chain.get().core.clone(), coordinates.collect(), &terms);
        Ok(Self { core: Arc::new(checked(chain.py(), new)?), chain: chain.unbind() })
    }

    #[getter]
    fn cost(&self) -> f64 {
        self.core.cost()
    }

    fn values<'py>(&self, states: Input<'py, f64>, limits: &Limits) -> PyResult<Output<'py, f64>> {
        self.table(states, self.core.len(), limits, |states, watch| self.core.values(states, watch))
    }

    fn generated<'py>(
        &self,
        states: Input<'py, f64>,
        limits: &Limits,
    ) -> PyResult<Output<'py, f64>> {
        self.table(states, self.core.len(), limits, |states, watch| {
            self.core.generated(states, watch)
        })
    }
}

#[pyclass(frozen, module = "cosimla_rs._native")]
pub struct Potential {
    core: core::Potential,
    basis: Py<Basis>,
}

#[pymethods]
impl Potential {
    #[new]
    fn new(basis: Bound<Basis>, coefficients: Input<f64>, offsets: Input<f64>) -> PyResult<Self> {
        let new = || {
            core::Potential::new(basis.get().core.clone(), &copied(&coefficients), copied(&offsets))
        };
        Ok(Self { core: checked(basis.py(), new)?, basis: basis.unbind() })
    }

    fn values<'py>(&self, states: Input<'py, f64>, limits: &Limits) -> PyResult<Output<'py, f64>> {
        let work = |states: &[f64], watch: &Watch| self.core.values(states, watch);
        self.basis.get().table(states, self.core.rewards(), limits, work)
    }

    fn residuals<'py>(
        &self,
        states: Input<'py, f64>,
        limits: &Limits,
    ) -> PyResult<Output<'py, f64>> {
        let work = |states: &[f64], watch: &Watch| self.core.residuals(states, watch);
        self.basis.get().table(states, self.core.rewards(), limits, work)
    }
}

/// A potential, and the period of its reads.
#[derive(FromPyObject)]
pub struct ReadingData(Py<Potential>, f64);

impl ReadingData {
    pub fn reading(&self) -> Reading<'_> {
        Reading { potential: &self.0.get().core, period: self.1 }
    }

    /// The chain that has the rewards, and so can word what is wrong with them.
    pub fn chain(&self) -> &Chain {
        self.0.get().basis.get().chain.get()
    }
}
