//! Chains, and the walkers that step through them side by side.

mod events;
mod links;
mod stepping;
mod table;

pub use events::{Clock, Event, Events, Variable};
pub use links::Links;
pub use table::{Fill, Rows, Table};

use std::sync::Arc;

use crate::fault::{Fault, Flaw, Result};
use crate::rng::{self, Scalar, Streams};
use crate::simd::{Column, LANES, kernel, packs};
use crate::watch::Watch;

pub trait Chain: Send + Sync {
    /// The number of variables in a state.
    fn dimension(&self) -> usize;
    fn rewards(&self) -> usize;
    /// Roughly the nanoseconds of a step: a count of work that no clock affects.
    fn cost(&self) -> f64;
    /// Whether a step may call out to the user's code, and so take any time.
    fn calls_out(&self) -> bool {
        false
    }
    /// Walkers that all stand in `state`.
    fn walkers(&self, state: &[f64]) -> Box<dyn Walkers + '_>;
    /// By event, what it changes. A chain of explicit rows has no events.
    fn changes(&self) -> Vec<Changes> {
        Vec::new()
    }
    /// The quickest way to step without rewards or times, if all rows are known.
    fn links(&self) -> Option<Arc<Links>> {
        None
    }
}

pub struct Changes {
    /// Each variable that the event writes, with its increment if that is constant.
    pub variables: Vec<(usize, Option<f64>)>,
    /// How many joint outcomes its draws have.
    pub outcomes: f64,
}

/// Up to `LANES` walkers, of which a call concerns the first `lanes`. The others may be
/// evaluated along with them, so they must hold states of the chain.
pub trait Walkers {
    /// One column for each variable.
    fn states(&self) -> &[Column];
    fn states_mut(&mut self) -> &mut [Column];
    /// Computes the rates and rewards of the present states, for the methods below.
    fn evaluate(&mut self, lanes: usize) -> Result<()>;
    /// The mean time until the next step: 1 in discrete time, and in an absorbing state.
    fn holding(&self) -> &Column;
    /// Whether no event can happen any more.
    fn absorbed(&self, lane: usize) -> bool;
    fn reward(&self, index: usize) -> &Column;
    /// Takes one step.
    fn advance(&mut self, lanes: usize, streams: &mut Streams) -> Result<()>;
    /// Calls `visit(lane, next state, rate or probability)` for every possible step.
    fn transitions(&mut self, lanes: usize, visit: &mut Visit) -> Result<()>;
    /// The same, but where draws have too many outcomes to list, with one of them at random.
    fn some_transitions(&mut self, lanes: usize, _: &mut Scalar, visit: &mut Visit) -> Result<()> {
        self.transitions(lanes, visit)
    }
    /// Prepares all lanes for `outcomes`.
    fn evaluate_updates(&mut self) {}
    /// Calls `visit(rates, changes)` for each outcome of an event that is enabled in some lane.
    /// The changes follow `Changes::variables`, and are 0 where the rate is.
    fn outcomes(&mut self, _event: usize, _: &mut dyn FnMut(&Column, &[Column])) -> Result<()> {
        Ok(())
    }

    fn state(&self, lane: usize) -> Vec<f64> {
        self.states().iter().map(|column| column[lane]).collect()
    }

    fn place(&mut self, lane: usize, state: &[f64]) {
        for (column, &value) in self.states_mut().iter_mut().zip(state) {
            column[lane] = value;
        }
    }
}

pub type Visit<'a> = dyn FnMut(usize, &[f64], f64) -> Result<()> + 'a;

/// Fails on the first reward that is not finite.
pub fn check_rewards(walkers: &dyn Walkers, rewards: usize, lanes: usize) -> Result<()> {
    for index in 0..rewards {
        let values = &walkers.reward(index)[..lanes];
        if let Some(lane) = values.iter().position(|value| !value.is_finite()) {
            let flaw = Flaw::Reward { index, value: values[lane] };
            return Err(Fault::Model { state: walkers.state(lane), flaw });
        }
    }
    Ok(())
}

kernel! {
    /// Adds each reward times the holding time to its column, and the time itself to the last.
    pub fn accumulate<V>(walkers: &dyn Walkers, sums: &mut [Column], lanes: usize) -> Result<()> {
        let Some((time, sums)) = sums.split_last_mut() else { return Ok(()) };
        let holding = walkers.holding();
        for pack in packs(lanes) {
            time.set(pack, time.get::<V>(pack) + holding.get(pack));
        }
        let mut probe = V::splat(0.0);
        for (index, sum) in sums.iter_mut().enumerate() {
            let reward = walkers.reward(index);
            for pack in packs(lanes) {
                let earned = reward.get::<V>(pack) * holding.get(pack);
                sum.set(pack, sum.get::<V>(pack) + earned);
                probe = probe | (earned * V::splat(0.0));
            }
        }
        if probe.eq(probe).all() { Ok(()) } else { check_rewards(walkers, sums.len(), lanes) }
    }
}

/// The rewards of these states, one row each.
pub fn rewards_of(chain: &dyn Chain, states: &[f64], watch: &Watch) -> Result<Vec<f64>> {
    let (dimension, rewards) = (chain.dimension(), chain.rewards());
    let mut values = Vec::with_capacity(states.len() / dimension * rewards);
    for block in states.chunks(LANES * dimension) {
        let (walkers, lanes) = (evaluated(chain, block, watch)?, block.len() / dimension);
        check_rewards(&*walkers, rewards, lanes)?;
        for lane in 0..lanes {
            values.extend((0..rewards).map(|index| walkers.reward(index)[lane]));
        }
    }
    Ok(values)
}

/// The steps out of these states, one row each: the position of its source, its rate or
/// probability, its chance of being the next step, and its target.
pub fn steps_from(chain: &dyn Chain, states: &[f64], seed: u64, watch: &Watch) -> Result<Vec<f64>> {
    let (dimension, mut rng, mut rows) = (chain.dimension(), rng::scalar(seed, 0), Vec::new());
    for (index, block) in states.chunks(LANES * dimension).enumerate() {
        let mut walkers = evaluated(chain, block, watch)?;
        let holding = *walkers.holding();
        walkers.some_transitions(
            block.len() / dimension,
            &mut rng,
            &mut |lane, next, weight| {
                if next != &block[lane * dimension..][..dimension] && weight > 0.0 {
                    rows.extend([(index * LANES + lane) as f64, weight, weight * holding[lane]]);
                    rows.extend(next);
                }
                Ok(())
            },
        )?;
    }
    Ok(rows)
}

/// Walkers in these states, of which there are at most `LANES`.
fn evaluated<'a>(
    chain: &'a dyn Chain,
    block: &[f64],
    watch: &Watch,
) -> Result<Box<dyn Walkers + 'a>> {
    watch.check()?;
    let mut walkers = chain.walkers(&block[..chain.dimension()]);
    let states = block.chunks(chain.dimension());
    let lanes = states.len();
    states.enumerate().for_each(|(lane, state)| walkers.place(lane, state));
    walkers.evaluate(lanes)?;
    Ok(walkers)
}
