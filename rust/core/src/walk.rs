//! Plain simulation: independent walkers, each for the same number of steps.

use crate::chain::{Chain, accumulate};
use crate::fault::Result;
use crate::reads::{Reader, Reading, Timer};
use crate::rng::Streams;
use crate::simd::{Column, LANES, kernel, packs};
use crate::watch::Watch;

/// Steps between two looks at the watch.
pub const CHECK_PERIOD: u64 = 128;
/// A period that proves too short doubles whenever a unit has kept this many more numbers.
const MAX_KEPT: usize = 1 << 22;

/// What walkers do besides summing their chain's rewards.
#[derive(Clone, Copy, Default)]
pub struct Tasks<'a> {
    /// Keep the state once in each such period of time.
    pub keep: Option<f64>,
    pub reading: Option<Reading<'a>>,
}

#[derive(Debug, Default, PartialEq)]
pub struct Walk {
    /// By walker and segment, the state at its end.
    pub states: Vec<f64>,
    /// By walker and segment, the integrals of the residuals that were read, then those of the
    /// rewards, and then the time.
    pub sums: Vec<f64>,
    /// By walker, whether it ends in an absorbing state.
    pub absorbed: Vec<bool>,
    /// By state that was kept: its walker, the time that it stands for, and its variables.
    pub kept: Vec<f64>,
    /// The longest holding time of any state that was met.
    pub longest: f64,
}

/// Runs one walker from each of `starts`, for `segments` times `steps` steps.
pub fn walk(
    chain: &dyn Chain,
    starts: &[f64],
    (segments, steps): (usize, u64),
    tasks: Tasks,
    seed: u64,
    watch: &Watch,
) -> Result<Walk> {
    let read = tasks.reading.map_or(0, |reading| reading.potential.rewards());
    let (dimension, slow) = (chain.dimension(), chain.calls_out());
    let width = read + chain.rewards() + 1;
    let blocks: Vec<_> = starts.chunks(LANES * dimension).collect();
    let parts = watch.map(blocks.len(), |unit| {
        let (lanes, first) = (blocks[unit].len() / dimension, &blocks[unit][..dimension]);
        let mut walkers = chain.walkers(first);
        for (lane, state) in blocks[unit].chunks(dimension).enumerate() {
            walkers.place(lane, state);
        }
        let mut streams = Streams::new(seed, unit);
        let mut keeper = tasks.keep.map(|period| Timer::new(period, &mut streams));
        let mut reads = tasks.reading.map(|Reading { potential, period }| {
            (Timer::new(period, &mut streams), Reader::new(potential, first))
        });
        let mut done = Walk {
            states: vec![0.0; lanes * segments * dimension],
            sums: vec![0.0; lanes * segments * width],
            ..Walk::default()
        };
        let (mut tick, mut room, mut longest) = (0, MAX_KEPT, Column::ZERO);
        for segment in 0..segments {
            let mut sums = vec![Column::ZERO; width - read];
            let row = |lane| lane * segments + segment;
            for _ in 0..steps {
                tick += 1;
                if slow || tick % CHECK_PERIOD == 0 {
                    watch.check()?;
                }
                walkers.evaluate(lanes)?;
                accumulate(&*walkers, &mut sums, lanes)?;
                raise(&mut longest, walkers.holding(), lanes);
                if let Some((timer, reader)) = &mut reads {
                    timer.tick(&*walkers, lanes, |lane, time| {
                        reader.read(
                            (walkers.states(), lane),
                            time,
                            row(lane) * width,
                            &mut done.sums,
                        )
                    })?;
                }
                if let Some(timer) = &mut keeper {
                    timer.tick(&*walkers, lanes, |lane, time| {
                        done.kept.extend([(unit * LANES + lane) as f64, time]);
                        done.kept.extend(walkers.states().iter().map(|column| column[lane]));
                        Ok(())
                    })?;
                    if done.kept.len() > room {
                        timer.period *= 2.0;
                        room += MAX_KEPT;
                    }
                }
                walkers.advance(lanes, &mut streams)?;
            }
            for lane in 0..lanes {
                copy_lane(walkers.states(), lane, &mut done.states[row(lane) * dimension..]);
                copy_lane(&sums, lane, &mut done.sums[row(lane) * width + read..]);
            }
        }
        if let Some((_, reader)) = &mut reads {
            reader.flush(&mut done.sums)?;
        }
        walkers.evaluate(lanes)?;
        done.absorbed = (0..lanes).map(|lane| walkers.absorbed(lane)).collect();
        done.longest = longest[..lanes].iter().copied().fold(0.0, f64::max);
        Ok(done)
    })?;
    Ok(parts.into_iter().fold(Walk::default(), |mut all, part| {
        all.states.extend(part.states);
        all.sums.extend(part.sums);
        all.absorbed.extend(part.absorbed);
        all.kept.extend(part.kept);
        all.longest = all.longest.max(part.longest);
        all
    }))
}

/// Copies one lane of the columns to the start of `out`.
#[inline]
pub fn copy_lane(columns: &[Column], lane: usize, out: &mut [f64]) {
    for (value, column) in out.iter_mut().zip(columns) {
        *value = column[lane];
    }
}

kernel! {
    fn raise<V>(most: &mut Column, values: &Column, lanes: usize) {
        for pack in packs(lanes) {
            most.set(pack, most.get::<V>(pack).max(values.get(pack)));
        }
    }
}
