//! A chain of explicit rows, from a matrix or a function. A state is the number of its row.

use std::sync::{Arc, OnceLock, PoisonError, RwLock, RwLockReadGuard};

use super::{Chain, Links, Visit, Walkers};
use crate::alias;
use crate::fault::{Fault, Result, require};
use crate::rng::{Streams, fill_uniform};
use crate::simd::{Column, LANES};

/// A row is known once it has a cell: an absorbing state has a loop.
#[derive(Clone, Copy, Default)]
struct Row {
    start: usize,
    length: u32,
    absorbing: bool,
    holding: f64,
}

/// Rows as alias tables.
pub struct Rows {
    continuous: bool,
    rows: Vec<Row>,
    cells: Vec<alias::Cell>,
    weights: Vec<f64>,
    /// Made when paths are first asked for, once all rows are there.
    links: OnceLock<Option<Arc<Links>>>,
}

impl Rows {
    pub fn new(continuous: bool) -> Self {
        Self {
            continuous,
            rows: Vec::new(),
            cells: Vec::new(),
            weights: Vec::new(),
            links: OnceLock::new(),
        }
    }

    /// The weights are positive: rates, or probabilities that sum to 1.
    pub fn insert(&mut self, state: u32, targets: &[u32], weights: &[f64]) -> Result<()> {
        require(targets.len() == weights.len(), "a row needs one weight for each target")?;
        let absorbing = targets.iter().all(|&target| target == state);
        let own = [state];
        let (targets, weights) =
            if absorbing { (&own[..], &[1.0][..]) } else { (targets, weights) };
        let holding = if self.continuous { 1.0 / weights.iter().sum::<f64>() } else { 1.0 };
        let state = state as usize;
        self.rows.resize(self.rows.len().max(state + 1), Row::default());
        self.rows[state] =
            Row { start: self.cells.len(), length: targets.len() as u32, absorbing, holding };
        alias::extend(&mut self.cells, targets.iter().copied(), weights);
        self.weights.extend(weights);
        Ok(())
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.rows[..]) + size_of_val(&self.cells[..]) + size_of_val(&self.weights[..])
    }

    fn range(&self, state: usize) -> std::ops::Range<usize> {
        let row = &self.rows[state];
        row.start..row.start + row.length as usize
    }
}

/// Inserts the rows of these states, and returns their rewards, one row each.
pub type Fill = Box<dyn Fn(&[u32]) -> Result<Vec<f64>> + Send + Sync>;

#[derive(Default)]
struct Rewards {
    values: Vec<f64>,
    known: Vec<bool>,
}

pub struct Table {
    rows: Arc<RwLock<Rows>>,
    count: usize,
    rewards: RwLock<Rewards>,
    fill: Option<Fill>,
}

impl Table {
    /// All rows are there, and `values` holds `count` rewards for each.
    pub fn complete(rows: Arc<RwLock<Rows>>, count: usize, values: Vec<f64>) -> Self {
        Self {
            rows,
            count,
            rewards: RwLock::new(Rewards { values, known: Vec::new() }),
            fill: None,
        }
    }

    /// Rows and rewards are asked for when a walker first needs them.
    pub fn lazy(rows: Arc<RwLock<Rows>>, count: usize, fill: Fill) -> Self {
        Self { rows, count, rewards: RwLock::default(), fill: Some(fill) }
    }

    /// No lock is held during `fill`, which writes to the rows.
    fn load(&self, fill: &Fill, states: &[f64]) -> Result<()> {
        let mut missing: Vec<u32> = {
            let known = &read(&self.rewards).known;
            let states = states.iter().map(|&state| state as u32);
            states.filter(|&state| known.get(state as usize) != Some(&true)).collect()
        };
        missing.sort_unstable();
        missing.dedup();
        let Some(&last) = missing.last() else { return Ok(()) };
        let values = fill(&missing)?;
        require(values.len() == missing.len() * self.count, "rewards of the wrong shape")?;
        let mut rewards = self.rewards.write().unwrap_or_else(PoisonError::into_inner);
        let size = rewards.known.len().max(last as usize + 1);
        rewards.known.resize(size, false);
        rewards.values.resize(size * self.count, 0.0);
        for (at, &state) in missing.iter().enumerate() {
            rewards.known[state as usize] = true;
            rewards.values[state as usize * self.count..][..self.count]
                .copy_from_slice(&values[at * self.count..][..self.count]);
        }
        Ok(())
    }
}

fn read<T>(lock: &RwLock<T>) -> RwLockReadGuard<'_, T> {
    lock.read().unwrap_or_else(PoisonError::into_inner)
}

impl Chain for Table {
    fn dimension(&self) -> usize {
        1
    }

    fn rewards(&self) -> usize {
        self.count
    }

    fn cost(&self) -> f64 {
        8.0 + self.count as f64
    }

    fn calls_out(&self) -> bool {
        self.fill.is_some()
    }

    fn links(&self) -> Option<Arc<Links>> {
        let rows = self.fill.is_none().then(|| read(&self.rows))?;
        let places = rows.rows.iter().map(|row| (row.start, row.length));
        rows.links.get_or_init(|| Links::new(places, &rows.cells).map(Arc::new)).clone()
    }

    fn walkers(&self, state: &[f64]) -> Box<dyn Walkers + '_> {
        Box::new(TableWalkers {
            table: self,
            held: self.fill.is_none().then(|| (read(&self.rows), read(&self.rewards))),
            states: [Column([state[0]; LANES])],
            holding: Column::ZERO,
            rewards: vec![Column::ZERO; self.count],
        })
    }
}

struct TableWalkers<'a> {
    table: &'a Table,
    /// A complete table is locked once: threads that lock at each step slow each other down.
    held: Option<(RwLockReadGuard<'a, Rows>, RwLockReadGuard<'a, Rewards>)>,
    states: [Column; 1],
    holding: Column,
    rewards: Vec<Column>,
}

/// Evaluates `$body` with the rows and rewards of `$walkers` locked.
macro_rules! locked {
    ($walkers:ident, |$rows:ident, $rewards:pat_param| $body:expr) => {{
        let fresh;
        let ($rows, $rewards): (&Rows, &Rewards) = match &$walkers.held {
            Some(held) => (&held.0, &held.1),
            None => {
                fresh = (read(&$walkers.table.rows), read(&$walkers.table.rewards));
                (&fresh.0, &fresh.1)
            }
        };
        $body
    }};
}

impl Walkers for TableWalkers<'_> {
    fn states(&self) -> &[Column] {
        &self.states
    }

    fn states_mut(&mut self) -> &mut [Column] {
        &mut self.states
    }

    fn evaluate(&mut self, lanes: usize) -> Result<()> {
        let states = &self.states[0][..lanes];
        if let Some(fill) = &self.table.fill {
            self.table.load(fill, states)?;
        }
        locked!(self, |rows, rewards| {
            for (lane, &state) in states.iter().enumerate() {
                let state = state as u32 as usize;
                let Some(row) = rows.rows.get(state).filter(|row| row.length > 0) else {
                    return Err(Fault::Invalid(format!("state {state} has no row")));
                };
                self.holding[lane] = row.holding;
                let values = &rewards.values[state * self.table.count..];
                for (column, &value) in self.rewards.iter_mut().zip(values) {
                    column[lane] = value;
                }
            }
        });
        Ok(())
    }

    fn holding(&self) -> &Column {
        &self.holding
    }

    fn absorbed(&self, lane: usize) -> bool {
        locked!(self, |rows, _| rows.rows[self.states[0][lane] as usize].absorbing)
    }

    fn reward(&self, index: usize) -> &Column {
        &self.rewards[index]
    }

    fn advance(&mut self, lanes: usize, streams: &mut Streams) -> Result<()> {
        let mut uniforms = Column::ZERO;
        fill_uniform(streams, &mut uniforms, lanes);
        locked!(self, |rows, _| {
            for (state, &uniform) in self.states[0][..lanes].iter_mut().zip(uniforms.iter()) {
                let cells = &rows.cells[rows.range(*state as u32 as usize)];
                *state = alias::pick(cells, uniform).into();
            }
        });
        Ok(())
    }

    fn transitions(&mut self, lanes: usize, visit: &mut Visit) -> Result<()> {
        // Copied out, so that `visit` runs without the lock.
        let mut steps = Vec::new();
        locked!(self, |rows, _| {
            for (lane, &state) in self.states[0][..lanes].iter().enumerate() {
                let row = rows.range(state as usize);
                steps.extend(row.map(|at| (lane, rows.cells[at].outcome(), rows.weights[at])));
            }
        });
        steps.into_iter().try_for_each(|(lane, next, weight)| visit(lane, &[next.into()], weight))
    }
}
