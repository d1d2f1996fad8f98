//! Where excursions spend their time. A batch replays the paths that made its records.

use std::sync::{Mutex, PoisonError};

use rand::RngExt;

use crate::chain::Walkers;
use crate::excursion::Batch;
use crate::fault::{Result, require};
use crate::rng;
use crate::states::States;
use crate::walk::copy_lane;
use crate::watch::Watch;

/// Different states, each with a row of sums.
pub struct Tally {
    states: States,
    width: usize,
    pub sums: Vec<f64>,
}

impl Tally {
    fn new(dimension: usize, width: usize) -> Self {
        Self { states: States::new(dimension), width, sums: Vec::new() }
    }

    fn row(&mut self, state: &[f64]) -> &mut [f64] {
        let id = self.states.insert(state) as usize;
        self.sums.resize(self.states.len() * self.width, 0.0);
        &mut self.sums[id * self.width..][..self.width]
    }

    /// One row for each, in the order of `sums`.
    pub fn states(&self) -> Vec<f64> {
        (0..self.states.len() as u32).flat_map(|id| self.states.get(id)).copied().collect()
    }
}

fn check(
    batch: &Batch,
    (rows, weights, width): (&[u32], &[f64], usize),
    height: usize,
) -> Result<()> {
    require(rows.len() == batch.counts.iter().sum::<u64>() as usize * width, "rows by excursion")?;
    require(weights.len() == rows.len(), "one weight for each row")?;
    require(rows.iter().all(|&row| (row as usize) < height), "an unknown row")
}

/// A matrix of `height` rows, with a column for each state of the centre.
///
/// Each excursion has `width` entries in `rows` and in `weights`. It adds its time in each state,
/// times each of its weights, to the row that goes with that weight.
pub fn inside(
    batch: &Batch,
    (rows, weights, width): (&[u32], &[f64], usize),
    height: usize,
    watch: &Watch,
) -> Result<Vec<f64>> {
    check(batch, (rows, weights, width), height)?;
    let size = batch.center.size();
    let times = Mutex::new(vec![0.0; height * size]);
    // One thread: a matrix for each unit would not fit, and the order of the sums must be fixed.
    batch.map_units(&Watch::unlimited(1), |unit| {
        watch.check()?;
        let mut times = times.lock().unwrap_or_else(PoisonError::into_inner);
        let mut state = vec![0.0; batch.chain.dimension()];
        let observe = |walkers: &dyn Walkers, slots: &[usize]| {
            for (lane, slot) in slots.iter().enumerate() {
                copy_lane(walkers.states(), lane, &mut state);
                let Some(node) = batch.center.find(&state) else { continue };
                let first = (unit.excursions.start + slot) * width;
                for at in first..first + width {
                    times[rows[at] as usize * size + node as usize] +=
                        weights[at] * walkers.holding()[lane];
                }
            }
        };
        batch.run(unit, watch, observe).map(drop)
    })?;
    Ok(times.into_inner().unwrap_or_else(PoisonError::into_inner))
}

/// A row of `height` sums for each state outside the centre, which is filled as in `inside`.
///
/// To bound the memory, a step is counted with probability `share`, and then `1 / share` times.
pub fn outside(
    batch: &Batch,
    (columns, weights, width): (&[u32], &[f64], usize),
    (height, share): (usize, f64),
    watch: &Watch,
) -> Result<Tally> {
    check(batch, (columns, weights, width), height)?;
    require(share > 0.0 && share <= 1.0, "a share that is no probability")?;
    let dimension = batch.chain.dimension();
    let parts = batch.map_units(watch, |unit| {
        let (mut tally, mut state) = (Tally::new(dimension, height), vec![0.0; dimension]);
        let mut coin = rng::scalar(!batch.seed, unit.index);
        batch.run(unit, watch, |walkers, slots| {
            if coin.random::<f64>() >= share {
                return;
            }
            for (lane, slot) in slots.iter().enumerate() {
                copy_lane(walkers.states(), lane, &mut state);
                if batch.center.find(&state).is_none() {
                    let (row, first) = (tally.row(&state), (unit.excursions.start + slot) * width);
                    for at in first..first + width {
                        row[columns[at] as usize] += weights[at] * walkers.holding()[lane] / share;
                    }
                }
            }
        })?;
        Ok(tally)
    })?;
    let mut all = Tally::new(dimension, height);
    for part in parts {
        watch.check()?;
        for (id, sums) in part.sums.chunks(height).enumerate() {
            all.row(part.states.get(id as u32)).iter_mut().zip(sums).for_each(|(sum, x)| *sum += x);
        }
    }
    Ok(all)
}
