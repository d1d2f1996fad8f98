//! Reads: looks at a walker's state at regular times, for what is too dear at every step.
//!
//! They are regular in time and not in steps, so a state that holds for long is never skipped.
//! The first comes after a uniform share of the period, which makes their sum unbiased.

use crate::chain::Walkers;
use crate::fault::Result;
use crate::potential::{Evaluator, Potential};
use crate::rng::{Streams, fill_uniform};
use crate::simd::{Column, LANES, PACK, kernel, packs};

/// When each lane is read next.
pub struct Timer {
    pub period: f64,
    pub until: Column,
}

impl Timer {
    pub fn new(period: f64, streams: &mut Streams) -> Self {
        let mut until = Column::ZERO;
        fill_uniform(streams, &mut until, LANES);
        until.iter_mut().for_each(|share| *share *= period);
        Self { period, until }
    }

    /// Lets the holding times pass, and calls `read(lane, time that the read stands for)`.
    #[inline]
    pub fn tick(
        &mut self,
        walkers: &dyn Walkers,
        lanes: usize,
        mut read: impl FnMut(usize, f64) -> Result<()>,
    ) -> Result<()> {
        let mut due = count_down(&mut self.until, walkers.holding(), lanes);
        while due != 0 {
            let lane = due.trailing_zeros() as usize;
            due &= due - 1;
            let late = -self.until[lane];
            let time = if late <= self.period {
                self.period
            } else {
                (late / self.period).ceil() * self.period
            };
            self.until[lane] = (time - late).max(0.0);
            read(lane, time)?;
        }
        Ok(())
    }

    /// Draws a lane's next time afresh, for a path that must be independent of the last.
    pub fn restart(&mut self, lane: usize, uniform: f64) {
        self.until[lane] = uniform * self.period;
    }
}

kernel! {
    fn count_down<V>(until: &mut Column, holding: &Column, lanes: usize) -> u64 {
        let mut due = 0;
        for pack in packs(lanes) {
            let left = until.get::<V>(pack) - holding.get(pack);
            until.set(pack, left);
            due |= u64::from(left.lt(V::splat(0.0)).bits()) << (PACK * pack);
        }
        if lanes < LANES { due & ((1 << lanes) - 1) } else { due }
    }
}

/// The residuals of a potential, read once in each period of time.
#[derive(Clone, Copy)]
pub struct Reading<'a> {
    pub potential: &'a Potential,
    pub period: f64,
}

/// Gathers the states that are read, and evaluates them a full column at a time.
pub struct Reader<'a> {
    potential: &'a Potential,
    evaluator: Evaluator<'a>,
    /// By waiting state: where its residuals go, and the time that it stands for.
    waiting: Vec<(usize, f64)>,
    residuals: Vec<Column>,
}

impl<'a> Reader<'a> {
    pub fn new(potential: &'a Potential, state: &[f64]) -> Self {
        Self {
            potential,
            evaluator: Evaluator::new(potential.basis(), state),
            waiting: Vec::with_capacity(LANES),
            residuals: vec![Column::ZERO; potential.rewards()],
        }
    }

    /// Adds `time` times the lane's residuals to `sums[at..]`, by the next `flush`.
    #[inline]
    pub fn read(
        &mut self,
        (states, lane): (&[Column], usize),
        time: f64,
        at: usize,
        sums: &mut [f64],
    ) -> Result<()> {
        let slot = self.waiting.len();
        for (own, column) in self.evaluator.walkers.states_mut().iter_mut().zip(states) {
            own[slot] = column[lane];
        }
        self.waiting.push((at, time));
        if slot + 1 == LANES { self.flush(sums) } else { Ok(()) }
    }

    pub fn flush(&mut self, sums: &mut [f64]) -> Result<()> {
        if !self.waiting.is_empty() {
            self.evaluator.residuals(self.potential, &mut self.residuals)?;
        }
        for (slot, (at, time)) in self.waiting.drain(..).enumerate() {
            sums[at..].iter_mut().zip(&self.residuals).for_each(|(sum, x)| *sum += time * x[slot]);
        }
        Ok(())
    }
}
