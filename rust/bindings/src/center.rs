//! The centre, and the ways to enlarge it.

use cosimla_core::center::{self as core, Room};
use cosimla_core::growth::Slope;
use pyo3::prelude::*;

use crate::boundary::{Input, Limits, Output, copied, flat, shaped};
use crate::chain::Chain;

#[pyclass(module = "cosimla_rs._native")]
pub struct Center {
    pub core: core::Center,
    dimension: usize,
}

/// The step, the rarity, the origin, and the linear and quadratic terms.
type SlopeData = (f64, f64, Vec<f64>, Vec<f64>, Vec<f64>, Vec<[f64; 2]>);

#[pymethods]
impl Center {
    #[new]
    fn new(dimension: usize) -> Self {
        Self { core: core::Center::new(dimension), dimension }
    }

    #[getter]
    fn size(&self) -> usize {
        self.core.size()
    }

    #[getter]
    fn transitions(&self) -> usize {
        self.core.transition_count()
    }

    #[getter]
    fn exits(&self) -> usize {
        self.core.exit_count()
    }

    fn states<'py>(&self, py: Python<'py>) -> PyResult<Output<'py, f64>> {
        shaped(py, self.core.node_states(), &[self.size() + self.exits(), self.dimension])
    }

    fn matrix<'py>(
        &self,
        py: Python<'py>,
    ) -> PyResult<(Output<'py, f64>, Output<'py, u32>, Output<'py, usize>)> {
        let matrix = self.core.matrix();
        Ok((flat(py, matrix.values)?, flat(py, matrix.columns)?, flat(py, matrix.offsets)?))
    }

    fn find<'py>(&self, states: Input<'py, f64>) -> PyResult<Output<'py, i64>> {
        let place = |state| self.core.find(state).map_or(-1, i64::from);
        flat(states.py(), copied(&states).chunks(self.dimension).map(place).collect())
    }

    fn nodes_of<'py>(&self, states: Input<'py, f64>) -> PyResult<Output<'py, i64>> {
        let nodes = self.core.nodes_of(&copied(&states)).into_iter();
        flat(states.py(), nodes.map(|node| node.map_or(-1, i64::from)).collect())
    }

    fn include(&mut self, chain: &Chain, states: Input<f64>, limits: &Limits) -> PyResult<()> {
        let (py, states) = (states.py(), copied(&states));
        limits
            .run(py, Some(&chain.explain), |watch| self.core.include(&*chain.core, &states, watch))
    }

    fn fill(
        &mut self,
        py: Python,
        chain: &Chain,
        condition: Option<&Chain>,
        room: (usize, usize),
        limits: &Limits,
    ) -> PyResult<bool> {
        let judge = condition.map(|chain| &*chain.core);
        let room = Room { states: room.0, transitions: room.1 };
        let explain = &condition.unwrap_or(chain).explain;
        limits.run(py, Some(explain), |watch| self.core.fill(&*chain.core, judge, room, watch))
    }

    fn grow(
        &mut self,
        chain: &Chain,
        depths: Input<f64>,
        slope: SlopeData,
        room: (usize, usize),
        max_depth: f64,
        limits: &Limits,
    ) -> PyResult<()> {
        let (py, depths) = (depths.py(), copied(&depths));
        let (step, rarity, origin, linear, quadratic, skews) = slope;
        let slope = Slope { step, rarity, origin, linear, quadratic, skews };
        let bounds = (Room { states: room.0, transitions: room.1 }, max_depth);
        limits.run(py, Some(&chain.explain), |watch| {
            self.core.grow(&*chain.core, &depths, &slope, bounds, watch)
        })
    }
}
