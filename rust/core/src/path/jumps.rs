//! Paths in continuous time.

use rand::RngExt;
use rand_distr::Exp1;

use super::{Paths, Value, record, share};
use crate::fault::{Fault, Result, require};
use crate::rng::Streams;
use crate::simd::{Column, LANES};
use crate::walk::CHECK_PERIOD;
use crate::watch::Watch;

/// No path is taken to have run away before this many jumps.
const PATIENCE: u64 = 1 << 22;

/// Where a path in continuous time ends.
#[derive(Clone, Copy)]
pub struct End {
    /// If it is infinite, a path ends when all its points are recorded.
    pub horizon: f64,
    /// A path that needs more jumps is `Stuck`, with its time and jumps after the state.
    pub max_jumps: u64,
    /// Whether a path that seems to explode is `Stuck` too.
    pub vigilant: bool,
}

impl Paths<'_> {
    /// Runs in continuous time, and counts each path's jumps.
    ///
    /// Without a grid, `times` gets the time of each point, and a path with points to spare
    /// repeats its last state at the horizon. Outputs may be empty: the paths are the same.
    pub fn jump<T: Value>(
        &self,
        end: End,
        (states, times, jumps): (&mut [T], &mut [f64], &mut [i64]),
        watch: &Watch,
    ) -> Result<()> {
        let (points, dimension) = (self.points(states)?, self.chain.dimension());
        let timed = if self.grid.is_some() { 0 } else { points };
        require(jumps.len() == self.count(), "one count for each path")?;
        require(times.len() == self.count() * timed, "one time for each point")?;
        let mut states = states.chunks_mut((LANES * points * dimension).max(1));
        let mut times = times.chunks_mut((LANES * timed).max(1));
        let blocks = jumps.chunks_mut(LANES).map(|jumps| Block {
            states: states.next().unwrap_or_default(),
            times: times.next().unwrap_or_default(),
            jumps,
            points,
        });
        share(blocks, watch, |unit, block| self.jump_block(unit, end, block, watch))
    }

    fn jump_block<T: Value>(
        &self,
        unit: usize,
        end: End,
        block: &mut Block<T>,
        watch: &Watch,
    ) -> Result<()> {
        let (mut walkers, lanes) = self.walkers(unit);
        let mut streams = Streams::new(self.seed, unit);
        let mut active: Vec<_> = (0..lanes).map(|path| Lane { path, ..Lane::default() }).collect();
        let (mut ended, slow) = (Vec::new(), self.chain.calls_out());
        for jumps in 0u64.. {
            if slow || jumps % CHECK_PERIOD == CHECK_PERIOD - 1 {
                watch.check()?;
            }
            walkers.evaluate(active.len())?;
            let (holding, columns) = (walkers.holding(), walkers.states());
            for (at, lane) in active.iter_mut().enumerate() {
                let entered = lane.time;
                // An absorbing state holds for 1, which spares most lanes the question.
                lane.time += if holding[at] == 1.0 && walkers.absorbed(at) {
                    f64::INFINITY
                } else {
                    holding[at] * streams.scalar.sample::<f64, _>(Exp1)
                };
                let done = match self.grid {
                    Some(grid) => block.record_grid(lane, grid, columns, at),
                    None => block.record_jump(lane, (entered, end.horizon), columns, at),
                };
                if done {
                    block.jumps[lane.path] = jumps as i64;
                    ended.push(at);
                }
            }
            // Ended paths leave at once: what lies beyond the horizon must raise no error.
            if !ended.is_empty() {
                while let Some(at) = ended.pop() {
                    active.swap_remove(at);
                    walkers.states_mut().iter_mut().for_each(|x| x[at] = x[active.len()]);
                }
                if active.is_empty() {
                    break;
                }
                walkers.evaluate(active.len())?;
            }
            let mut stuck = (jumps >= end.max_jumps).then_some(0);
            if end.vigilant && jumps.is_power_of_two() {
                stuck = stuck.or(active.iter_mut().position(|x| x.runs_away(jumps, end.horizon)));
            }
            if let Some(at) = stuck {
                let report = [walkers.state(at), vec![active[at].time, jumps as f64]];
                return Err(Fault::Stuck(report.concat()));
            }
            walkers.advance(active.len(), &mut streams)?;
        }
        Ok(())
    }
}

/// A path under way in continuous time.
#[derive(Default)]
struct Lane {
    path: usize,
    /// Of the next jump.
    time: f64,
    recorded: usize,
    /// The time when the jumps last doubled, and how long that doubling took.
    mark: f64,
    gain: f64,
    /// Doublings in a row that took hardly longer than the one before.
    stalls: u32,
}

impl Lane {
    /// Called as the jumps double. At a steady pace each doubling takes twice as long as the
    /// last; on the way to an explosion it takes less, and twenty more would not reach the horizon.
    fn runs_away(&mut self, jumps: u64, horizon: f64) -> bool {
        let gain = self.time - self.mark;
        self.stalls = if gain <= 1.25 * self.gain { self.stalls + 1 } else { 0 };
        (self.mark, self.gain) = (self.time, gain);
        jumps >= PATIENCE && self.stalls >= 6 && self.time + 20.0 * gain < horizon
    }
}

/// The outputs of one unit of work. Its methods say whether the path has ended.
struct Block<'a, T> {
    states: &'a mut [T],
    times: &'a mut [f64],
    jumps: &'a mut [i64],
    points: usize,
}

impl<T: Value> Block<'_, T> {
    #[inline(always)]
    fn push(&mut self, lane: &mut Lane, columns: &[Column], at: usize) -> usize {
        let point = lane.path * self.points + lane.recorded;
        record(columns, at, &mut self.states[point * columns.len()..]);
        lane.recorded += 1;
        point
    }

    #[inline(always)]
    fn record_grid(&mut self, lane: &mut Lane, grid: &[f64], state: &[Column], at: usize) -> bool {
        while grid.get(lane.recorded).is_some_and(|&time| time < lane.time) {
            self.push(lane, state, at);
        }
        lane.recorded == grid.len()
    }

    #[inline(always)]
    fn record_jump(
        &mut self,
        lane: &mut Lane,
        (entered, horizon): (f64, f64),
        state: &[Column],
        at: usize,
    ) -> bool {
        if lane.recorded < self.points {
            self.times[self.push(lane, state, at)] = entered;
        }
        let done = lane.time >= horizon || (horizon.is_infinite() && lane.recorded == self.points);
        while done && lane.recorded < self.points {
            self.times[self.push(lane, state, at)] = horizon;
        }
        done
    }
}
