//! Chains, built from the data that describes a model.

use std::sync::{Arc, PoisonError, RwLock};

use cosimla_core::chain::{self as core, Clock, Event, Events, Table, Variable};
use cosimla_core::draw::Draw;
use cosimla_core::expr::Graph;
use cosimla_core::fault::{Fault, Result};
use cosimla_core::splitting::{Ladder, split};
use cosimla_core::walk::{Tasks, walk};
use pyo3::prelude::*;

use crate::boundary::{Input, Limits, Output, checked, copied, external, flat, shaped};
use crate::potential::ReadingData;

/// The rows of a matrix or a function, as alias tables.
#[pyclass(frozen, module = "cosimla_rs._native")]
pub struct Rows(Arc<RwLock<core::Rows>>);

#[pymethods]
impl Rows {
    #[new]
    fn new(continuous: bool) -> Self {
        Self(Arc::new(RwLock::new(core::Rows::new(continuous))))
    }

    fn insert(&self, py: Python, state: u32, targets: Vec<u32>, weights: Vec<f64>) -> PyResult<()> {
        let mut rows = self.0.write().unwrap_or_else(PoisonError::into_inner);
        checked(py, || rows.insert(state, &targets, &weights))
    }

    fn insert_matrix(
        &self,
        py: Python,
        matrix: &crate::linalg::Matrix,
        limits: &Limits,
    ) -> PyResult<()> {
        limits.run(py, None, |watch| {
            let mut rows = self.0.write().unwrap_or_else(PoisonError::into_inner);
            (0..matrix.0.size()).try_for_each(|state| {
                if state % 1024 == 0 {
                    watch.check()?;
                }
                let (targets, weights) = matrix.0.row(state);
                rows.insert(state as u32, targets, weights)
            })
        })
    }

    fn nbytes(&self) -> usize {
        self.0.read().unwrap_or_else(PoisonError::into_inner).bytes()
    }
}

/// An operation, its arguments as positions in the list, and a leaf's number.
type NodeData = (String, Vec<usize>, f64);
/// A rate, the variables with their new values, and the draws.
type EventData = (usize, Vec<(usize, usize)>, Vec<usize>);
/// A family, its parameters or outcomes, and a table's probabilities.
type DrawData = (String, Vec<f64>, Vec<f64>);

#[pyclass(frozen, module = "cosimla_rs._native")]
pub struct Chain {
    pub core: Arc<dyn core::Chain>,
    pub explain: Py<PyAny>,
}

#[pymethods]
impl Chain {
    #[staticmethod]
    fn of_events(
        clock: &str,
        nodes: Vec<NodeData>,
        variables: Vec<(f64, f64, bool)>,
        draws: Vec<DrawData>,
        events: Vec<EventData>,
        rewards: Vec<usize>,
        explain: Bound<PyAny>,
    ) -> PyResult<Self> {
        let chain = checked(explain.py(), || {
            let (graph, ids) = graph(&nodes)?;
            let clock = match clock {
                "continuous" => Clock::Continuous,
                "discrete" => Clock::Discrete,
                "jumps" => Clock::Jumps,
                _ => return Err(Fault::Invalid(format!("unknown clock {clock}"))),
            };
            let variables =
                variables.iter().map(|&(low, high, integer)| Variable { low, high, integer });
            let draws =
                draws.into_iter().map(|(family, parameters, probabilities)| match &*family {
                    "table" => Draw::table(parameters, probabilities),
                    _ => Draw::continuous(&family, &parameters),
                });
            let events = events.into_iter().map(|(rate, updates, draws)| {
                let updates = updates.iter().map(|&(variable, value)| (variable, ids[value]));
                Event { rate: ids[rate], updates: updates.collect(), draws }
            });
            let rewards: Vec<_> = rewards.iter().map(|&reward| ids[reward]).collect();
            let draws = draws.collect::<Result<_>>()?;
            Events::new(graph, clock, variables.collect(), draws, events.collect(), &rewards)
        })?;
        Ok(Self { core: Arc::new(chain), explain: explain.unbind() })
    }

    #[staticmethod]
    fn of_matrix(rows: &Rows, count: usize, rewards: Input<f64>, explain: Py<PyAny>) -> Self {
        Self { core: Arc::new(Table::complete(rows.0.clone(), count, copied(&rewards))), explain }
    }

    #[staticmethod]
    fn of_function(rows: &Rows, count: usize, fill: Py<PyAny>, explain: Py<PyAny>) -> Self {
        let fill = move |states: &[u32]| {
            Python::attach(|py| fill.call1(py, (states,))?.extract(py)).map_err(external)
        };
        Self { core: Arc::new(Table::lazy(rows.0.clone(), count, Box::new(fill))), explain }
    }

    #[getter]
    fn cost(&self) -> f64 {
        self.core.cost()
    }

    fn rewards<'py>(&self, states: Input<'py, f64>, limits: &Limits) -> PyResult<Output<'py, f64>> {
        let (py, states) = (states.py(), copied(&states));
        let values = limits
            .run(py, Some(&self.explain), |watch| core::rewards_of(&*self.core, &states, watch))?;
        shaped(py, values, &[states.len() / self.core.dimension(), self.core.rewards()])
    }

    fn steps_from<'py>(
        &self,
        states: Input<'py, f64>,
        seed: u64,
        limits: &Limits,
    ) -> PyResult<Output<'py, f64>> {
        let (py, states, chain) = (states.py(), copied(&states), &*self.core);
        let list = |watch: &_| core::steps_from(chain, &states, seed, watch);
        let (rows, width) = (limits.run(py, Some(&self.explain), list)?, chain.dimension() + 3);
        let count = rows.len() / width;
        shaped(py, rows, &[count, width])
    }

    fn walk<'py>(
        &self,
        starts: Input<'py, f64>,
        length: (usize, u64),
        tasks: (Option<f64>, Option<ReadingData>),
        seed: u64,
        limits: &Limits,
    ) -> PyResult<Walked<'py>> {
        let (py, starts, chain) = (starts.py(), copied(&starts), &*self.core);
        let owner = tasks.1.as_ref().map_or(self, ReadingData::chain);
        let tasks = Tasks { keep: tasks.0, reading: tasks.1.as_ref().map(ReadingData::reading) };
        let done = limits.run(py, Some(&owner.explain), |watch| {
            walk(chain, &starts, length, tasks, seed, watch)
        })?;
        let (walkers, segments, dimension) = (done.absorbed.len(), length.0, chain.dimension());
        let width = done.sums.len().checked_div(walkers * segments).unwrap_or(0);
        let kept = done.kept.len() / (dimension + 2);
        Ok((
            shaped(py, done.states, &[walkers, segments, dimension])?,
            shaped(py, done.sums, &[walkers, segments, width])?,
            flat(py, done.absorbed)?,
            shaped(py, done.kept, &[kept, dimension + 2])?,
            done.longest,
        ))
    }

    /// `ladder` has the fields of the core's `Ladder`, and the result those of `Split`.
    fn split<'py>(
        &self,
        starts: Input<'py, f64>,
        steps: u64,
        ladder: (Vec<f64>, Vec<u64>, bool, f64),
        seed: u64,
        limits: &Limits,
    ) -> PyResult<[Output<'py, f64>; 4]> {
        let (py, starts, chain) = (starts.py(), copied(&starts), &*self.core);
        let (rungs, factors, fresh, max_effort) = ladder;
        let ladder = Ladder { rungs, factors, fresh, max_effort };
        let done = limits.run(py, Some(&self.explain), |watch| {
            split(chain, &starts, steps, &ladder, seed, watch)
        })?;
        let dimension = chain.dimension();
        let (walkers, kept) = (starts.len() / dimension, done.kept.len() / dimension);
        Ok([
            shaped(py, done.states, &[walkers, dimension])?,
            shaped(py, done.sums, &[walkers, chain.rewards()])?,
            flat(py, done.steps)?,
            shaped(py, done.kept, &[kept, dimension])?,
        ])
    }
}

/// The fields of the core's `Walk`.
type Walked<'py> = (Output<'py, f64>, Output<'py, f64>, Output<'py, bool>, Output<'py, f64>, f64);

/// The graph, and the id in it of each node of the list.
fn graph(nodes: &[NodeData]) -> Result<(Graph, Vec<usize>)> {
    let (mut graph, mut ids) = (Graph::default(), Vec::new());
    for (name, arguments, value) in nodes {
        let arguments: Vec<usize> = arguments.iter().map(|&at| ids[at]).collect();
        ids.push(match &**name {
            "const" => graph.constant(*value),
            "input" => graph.input(*value as usize),
            _ => graph.apply(name, &arguments)?,
        });
    }
    Ok((graph, ids))
}
