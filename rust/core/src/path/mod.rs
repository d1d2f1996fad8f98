//! Finite horizons: sample paths, and the law of a chain after some steps.

mod jumps;
mod powers;

pub use jumps::End;
pub use powers::Powers;

use std::sync::{Mutex, PoisonError};

use rand::Rng;

use crate::chain::{Chain, Links, Walkers};
use crate::fault::{Result, require};
use crate::rng::{self, Scalar, Streams};
use crate::simd::{Column, LANES};
use crate::walk::CHECK_PERIOD;
use crate::watch::Watch;

/// Paths through a matrix that are interleaved, to wait for memory together.
const GROUP: usize = 8;
/// Their steps between two looks at the watch.
const STRETCH: usize = 1 << 14;
/// Points that are gathered before they go to the paths, which lie far apart in memory.
const TILE: usize = 32;

/// The type in which a path holds its variables.
pub trait Value: Copy + Send {
    fn of(value: f64) -> Self;
    fn of_row(row: u32) -> Self;
}

impl Value for f64 {
    fn of(value: f64) -> Self {
        value
    }

    fn of_row(row: u32) -> Self {
        row.into()
    }
}

impl Value for i64 {
    fn of(value: f64) -> Self {
        value as i64
    }

    fn of_row(row: u32) -> Self {
        row.into()
    }
}

/// One path from each of `starts`. Outputs are by path, point and variable.
pub struct Paths<'a> {
    pub chain: &'a dyn Chain,
    pub starts: &'a [f64],
    /// The times to record, in increasing order. Without it, every step or jump is recorded.
    pub grid: Option<&'a [f64]>,
    pub seed: u64,
}

impl Paths<'_> {
    fn count(&self) -> usize {
        self.starts.len() / self.chain.dimension()
    }

    /// The points of each path, if `states` is to hold them all.
    fn points<T>(&self, states: &[T]) -> Result<usize> {
        let points = states.len().checked_div(self.starts.len()).unwrap_or(0);
        let fits = self.count() > 0 && states.len() == points * self.starts.len();
        require(fits && self.grid.is_none_or(|grid| grid.len() == points), "a misshapen output")?;
        Ok(points)
    }

    /// The walkers of a unit of work, and how many they are.
    fn walkers(&self, unit: usize) -> (Box<dyn Walkers + '_>, usize) {
        let dimension = self.chain.dimension();
        let starts = &self.starts[unit * LANES * dimension..];
        let mut walkers = self.chain.walkers(&starts[..dimension]);
        for (lane, state) in starts.chunks(dimension).take(LANES).enumerate() {
            walkers.place(lane, state);
        }
        (walkers, (starts.len() / dimension).min(LANES))
    }

    /// Runs in discrete time.
    pub fn step<T: Value>(&self, states: &mut [T], watch: &Watch) -> Result<()> {
        let (points, dimension) = (self.points(states)?, self.chain.dimension());
        require(points > 0, "a path needs a point")?;
        if let Some(links) = self.chain.links() {
            return self.step_linked(&links, states, points, watch);
        }
        share(states.chunks_mut(LANES * points * dimension), watch, |unit, block| {
            let (mut walkers, lanes) = self.walkers(unit);
            let mut streams = Streams::new(self.seed, unit);
            let mut tile = Vec::with_capacity(TILE.min(points) * dimension);
            let (mut now, slow) = (0, self.chain.calls_out());
            for first in (0..points).step_by(TILE) {
                tile.clear();
                for point in first..points.min(first + TILE) {
                    while now < self.grid.map_or(point as u64, |grid| grid[point] as u64) {
                        now += 1;
                        if slow || now % CHECK_PERIOD == 0 {
                            watch.check()?;
                        }
                        walkers.evaluate(lanes)?;
                        walkers.advance(lanes, &mut streams)?;
                    }
                    tile.extend_from_slice(walkers.states());
                }
                for (lane, path) in block.chunks_mut(points * dimension).enumerate() {
                    record(&tile, lane, &mut path[first * dimension..]);
                }
            }
            Ok(())
        })
    }

    fn step_linked<T: Value>(
        &self,
        links: &Links,
        states: &mut [T],
        points: usize,
        watch: &Watch,
    ) -> Result<()> {
        // Few paths are spread thinly, so that other threads get some.
        let size = [LANES, GROUP].into_iter().find(|size| self.count() >= 2 * size).unwrap_or(1);
        share(states.chunks_mut(size * points), watch, |unit, block| {
            let mut rng = rng::scalar(self.seed, unit);
            let mut starts = &self.starts[unit * size..];
            let mut groups = block.chunks_exact_mut(GROUP * points);
            for group in &mut groups {
                rng = self.follow::<T, GROUP>(links, starts, rng, group, watch)?;
                starts = &starts[GROUP..];
            }
            for (at, path) in groups.into_remainder().chunks_mut(points).enumerate() {
                rng = self.follow::<T, 1>(links, &starts[at..], rng, path, watch)?;
            }
            Ok(())
        })
    }

    /// Interleaves `N` paths. The generator is passed by value, so that it stays in registers.
    fn follow<T: Value, const N: usize>(
        &self,
        links: &Links,
        starts: &[f64],
        mut rng: Scalar,
        paths: &mut [T],
        watch: &Watch,
    ) -> Result<Scalar> {
        let points = paths.len() / N;
        let mut states: [u32; N] = std::array::from_fn(|at| starts[at] as u32);
        let mut places = states.map(|state| links.of(state));
        let Some(grid) = self.grid else {
            (0..N).for_each(|at| paths[at * points] = T::of_row(states[at]));
            for first in (1..points).step_by(STRETCH) {
                for point in first..points.min(first + STRETCH) {
                    for (at, place) in places.iter_mut().enumerate() {
                        paths[at * points + point] = T::of_row(links.step(place, rng.next_u64()));
                    }
                }
                if first + STRETCH < points {
                    watch.check()?;
                }
            }
            return Ok(rng);
        };
        let mut now = 0;
        for (point, end) in grid.iter().map(|&time| time as u64).enumerate() {
            while now < end {
                now += 1;
                if now % STRETCH as u64 == 0 {
                    watch.check()?;
                }
                for (state, place) in states.iter_mut().zip(&mut places) {
                    *state = links.step(place, rng.next_u64());
                }
            }
            (0..N).for_each(|at| paths[at * points + point] = T::of_row(states[at]));
        }
        Ok(rng)
    }
}

#[inline(always)]
fn record<T: Value>(columns: &[Column], lane: usize, out: &mut [T]) {
    for (value, column) in out.iter_mut().zip(columns) {
        *value = T::of(column[lane]);
    }
}

/// Runs `work` on each part, with the part's number.
fn share<P: Send>(
    parts: impl Iterator<Item = P>,
    watch: &Watch,
    work: impl Fn(usize, &mut P) -> Result<()> + Sync,
) -> Result<()> {
    let parts: Vec<_> = parts.map(Mutex::new).collect();
    let part = |unit: usize| parts[unit].lock().unwrap_or_else(PoisonError::into_inner);
    watch.map(parts.len(), |unit| work(unit, &mut part(unit))).map(drop)
}

#[cfg(test)]
mod tests {
    use std::sync::{Arc, RwLock};

    use super::*;
    use crate::chain::{Rows, Table};

    /// Counts up from 0 at rate 1, and stops at 5.
    fn ladder(continuous: bool) -> Table {
        let mut rows = Rows::new(continuous);
        (0..6).for_each(|state| rows.insert(state, &[5.min(state + 1)], &[1.0]).unwrap());
        Table::complete(Arc::new(RwLock::new(rows)), 0, Vec::new())
    }

    #[test]
    fn lone_and_parallel_paths_are_laid_out_alike() {
        for count in [1, 2 * GROUP + 1, 2 * LANES + 11] {
            let starts: Vec<_> = (0..count).map(|path| (path % 4) as f64).collect();
            let paths = Paths { chain: &ladder(false), starts: &starts, grid: None, seed: 1 };
            let mut states = vec![-1; count * (TILE + 2)];
            paths.step(&mut states, &Watch::unlimited(2)).unwrap();
            for (path, states) in states.chunks(TILE + 2).enumerate() {
                assert!(states.iter().zip(path as i64 % 4..).all(|(&x, step)| x == step.min(5)));
            }
        }
    }

    #[test]
    fn a_grid_reads_the_same_paths_as_their_jumps() {
        let (chain, starts, watch) = (ladder(true), [0.0; 70], Watch::unlimited(2));
        let end = End { horizon: 4.0, max_jumps: u64::MAX, vigilant: true };
        let mut paths = Paths { chain: &chain, starts: &starts, grid: None, seed: 2 };
        let (mut states, mut times, mut jumps) = ([0; 70 * 7], [0.0; 70 * 7], [0; 70]);
        paths.jump(end, (&mut states, &mut times, &mut jumps), &watch).unwrap();
        let (grid, mut seen) = ([0.0, 1.5, 4.0], [0; 70 * 3]);
        paths.grid = Some(&grid);
        paths.jump(end, (&mut seen, &mut [], &mut [0; 70]), &watch).unwrap();
        for path in 0..70 {
            let before = times[path * 7..][..7].iter().filter(|&&time| time <= 1.5).count();
            assert_eq!(seen[path * 3..][..3], [0, before as i64 - 1, jumps[path]]);
            assert_eq!((states[path * 7 + 6], times[path * 7 + 6]), (jumps[path], 4.0));
        }
    }
}
