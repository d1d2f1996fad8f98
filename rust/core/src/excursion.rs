//! Excursions: paths that take at least one step and end in the regeneration set.

use std::ops::Range;

use rand::RngExt;

use crate::center::{Center, OUTSIDE};
use crate::chain::{Chain, Walkers, accumulate};
use crate::fault::{Fault, Result, require};
use crate::reads::{Reader, Reading, Timer};
use crate::rng::Streams;
use crate::simd::{Column, LANES};
use crate::states::{Filter, hash_key};
use crate::walk::{CHECK_PERIOD, copy_lane};
use crate::watch::Watch;

/// Fewer lanes than this step no faster.
const LONE_LANES: usize = 16;

/// A centre made ready for excursions.
pub struct Course {
    /// For each id, its node if it is in the regeneration set, else `OUTSIDE`.
    ends: Vec<u32>,
    filter: Filter,
}

impl Course {
    /// The regeneration set is these nodes, or else the whole centre.
    pub fn new(center: &Center, regeneration: Option<&[u32]>) -> Result<Self> {
        let all: Vec<u32> = (0..center.size() as u32).collect();
        let nodes = regeneration.unwrap_or(&all);
        require(nodes.iter().all(|&node| (node as usize) < center.size()), "an end outside")?;
        let mut ends = vec![OUTSIDE; center.states.len()];
        let hashes = nodes.iter().map(|&node| {
            let id = center.members[node as usize];
            ends[id as usize] = node;
            center.states.hash(center.states.get(id))
        });
        let filter = Filter::new(hashes);
        Ok(Self { ends, filter })
    }
}

/// Which excursions to run. They are numbered in the order of their starts.
pub struct Batch<'a> {
    /// Any variables beyond those of the centre are tallies, which have no part in where it ends.
    pub chain: &'a dyn Chain,
    pub center: &'a Center,
    pub course: &'a Course,
    /// The states to start from, one row each, and how many excursions from each.
    pub starts: &'a [f64],
    pub counts: &'a [u64],
    /// The excursions in a unit of work, which has a random stream of its own.
    pub unit_size: usize,
    /// A longer excursion fails the whole batch, since to drop it alone would be bias.
    pub max_steps: u64,
    /// With an allowance of steps for the average excursion, those that would use it up are
    /// cut instead, and recorded as far as they came.
    pub allowance: Option<f64>,
    pub reading: Option<Reading<'a>>,
    pub seed: u64,
}

/// The excursions of one unit of work, or of all.
#[derive(Debug, Default, PartialEq)]
pub struct Records {
    /// By excursion, the integrals of the residuals that were read, the tallies at its end, the
    /// integrals of the rewards, and then the duration.
    pub sums: Vec<f64>,
    /// `OUTSIDE` for an excursion that was cut.
    pub ends: Vec<u32>,
    pub steps: Vec<u64>,
    /// For each that was cut, in order, the state that it had reached.
    pub lost: Vec<f64>,
}

/// One unit of work.
pub struct Unit {
    pub index: usize,
    pub excursions: Range<usize>,
    /// For each of its excursions, the position of its start in `Batch::starts`.
    pub origins: Vec<u32>,
}

impl Batch<'_> {
    /// The number of sums of an excursion.
    pub fn width(&self) -> usize {
        let read = self.reading.map_or(0, |reading| reading.potential.rewards());
        read + self.tallies() + self.chain.rewards() + 1
    }

    fn tallies(&self) -> usize {
        self.chain.dimension().saturating_sub(self.center.states.dimension())
    }

    /// The results of `work` for every unit, in order.
    pub fn map_units<T: Send>(
        &self,
        watch: &Watch,
        work: impl Fn(&Unit) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        require(self.course.ends.len() == self.center.states.len(), "the centre has grown since")?;
        let starts = self.starts.len() / self.chain.dimension();
        require(starts == self.counts.len(), "one count for each start")?;
        let mut total = 0;
        let offsets = self.counts.iter().map(|&count| {
            total += count as usize;
            total
        });
        let (offsets, size): (Vec<usize>, _) = (offsets.collect(), self.unit_size.max(1));
        watch.map(total.div_ceil(size), |index| {
            let excursions = index * size..total.min((index + 1) * size);
            let mut origin = offsets.partition_point(|&end| end <= excursions.start);
            let origins = excursions.clone().map(|excursion| {
                while offsets[origin] <= excursion {
                    origin += 1;
                }
                origin as u32
            });
            work(&Unit { index, origins: origins.collect(), excursions })
        })
    }

    /// Runs a unit. Before each step, `observe` sees the evaluated walkers and, for each lane in
    /// use, the position of its excursion in the unit.
    pub fn run(
        &self,
        unit: &Unit,
        watch: &Watch,
        mut observe: impl FnMut(&dyn Walkers, &[usize]),
    ) -> Result<Records> {
        let (count, width, dimension) = (unit.origins.len(), self.width(), self.chain.dimension());
        let (states, course, read) =
            (&self.center.states, self.course, width - 1 - self.chain.rewards());
        let (tallies, located) = (self.tallies(), dimension - self.tallies());
        let start = |at: usize| &self.starts[unit.origins[at] as usize * dimension..][..dimension];
        let (sums, ends, steps) = (vec![0.0; count * width], vec![0; count], vec![0; count]);
        let (mut records, mut lost) = (Records { sums, ends, steps, lost: Vec::new() }, Vec::new());
        let mut walkers = self.chain.walkers(start(0));
        let mut streams = Streams::new(self.seed, unit.index);
        let mut reads = self.reading.map(|Reading { potential, period }| {
            (Timer::new(period, &mut streams), Reader::new(potential, start(0)))
        });
        let (mut sums, mut keys) = (vec![Column::ZERO; width - read], Column::ZERO);
        let mut lanes = count.min(LANES);
        let (mut slots, mut born): ([usize; LANES], _) = (std::array::from_fn(|i| i), [0; LANES]);
        (0..lanes).for_each(|lane| walkers.place(lane, start(lane)));
        let (mut next, mut tick, slow) = (lanes, 0, self.chain.calls_out());
        let mut left = self.allowance.map_or(f64::INFINITY, |steps| steps * count as f64);
        while lanes > 0 {
            walkers.evaluate(lanes)?;
            (tick, left) = (tick + 1, left - lanes.max(LONE_LANES) as f64);
            let mut stuck = 0u64;
            if slow || tick % CHECK_PERIOD == 0 {
                watch.check()?;
            }
            if tick % CHECK_PERIOD == 0 {
                // Those yet to start are expected to be cut as often as those before them.
                let rivals =
                    (count - next) as f64 * (lost.len() + 1) as f64 / (next - lanes + 2) as f64;
                let most =
                    self.max_steps.min((left / (rivals + lanes.max(LONE_LANES) as f64)) as u64);
                for (lane, age) in born[..lanes].iter().map(|born| tick - born).enumerate() {
                    // An absorbing start may be its own end, so spare the newborn.
                    if age > most.max(CHECK_PERIOD.min(self.max_steps))
                        || (age > 1 && walkers.absorbed(lane))
                    {
                        stuck |= 1 << lane;
                    }
                }
                if stuck != 0 && self.allowance.is_none() {
                    return Err(Fault::Stuck(walkers.state(stuck.trailing_zeros() as usize)));
                }
            }
            accumulate(&*walkers, &mut sums, lanes)?;
            if let Some((timer, reader)) = &mut reads {
                timer.tick(&*walkers, lanes, |lane, time| {
                    let state = (walkers.states(), lane);
                    reader.read(state, time, slots[lane] * width, &mut records.sums)
                })?;
            }
            observe(&*walkers, &slots[..lanes]);
            walkers.advance(lanes, &mut streams)?;
            states.keys(&walkers.states()[..located], &mut keys, lanes);
            let mut candidates = course.filter.candidates(&keys[..lanes]) | stuck;
            let columns = walkers.states_mut();
            // From the top down, so that the last lane is done before it moves into a gap.
            while let Some(lane) = candidates.checked_ilog2().map(|lane| lane as usize) {
                candidates ^= 1 << lane;
                let found = states.find_lane(hash_key(keys[lane]), columns, lane);
                let (end, slot) =
                    (found.map_or(OUTSIDE, |id| course.ends[id as usize]), slots[lane]);
                if end == OUTSIDE {
                    if stuck >> lane & 1 == 0 {
                        continue;
                    }
                    lost.push((
                        slot,
                        columns.iter().map(|column| column[lane]).collect::<Vec<_>>(),
                    ));
                }
                (records.ends[slot], records.steps[slot]) = (end, tick - born[lane]);
                let row = &mut records.sums[slot * width + read - tallies..];
                copy_lane(&columns[located..], lane, row);
                copy_lane(&sums, lane, &mut row[tallies..]);
                let timer = reads.as_mut().map(|reads| &mut reads.0);
                if next < count {
                    columns.iter_mut().zip(start(next)).for_each(|(column, &x)| column[lane] = x);
                    sums.iter_mut().for_each(|column| column[lane] = 0.0);
                    timer
                        .into_iter()
                        .for_each(|timer| timer.restart(lane, streams.scalar.random()));
                    (slots[lane], born[lane]) = (next, tick);
                    next += 1;
                } else {
                    lanes -= 1;
                    let all =
                        columns.iter_mut().chain(&mut sums).chain(timer.map(|t| &mut t.until));
                    all.for_each(|column| column[lane] = column[lanes]);
                    (slots[lane], born[lane]) = (slots[lanes], born[lanes]);
                }
            }
        }
        if let Some((_, reader)) = &mut reads {
            reader.flush(&mut records.sums)?;
        }
        lost.sort_by_key(|entry| entry.0);
        records.lost = lost.into_iter().flat_map(|entry| entry.1).collect();
        Ok(records)
    }

    /// Every excursion's record.
    pub fn records(&self, watch: &Watch) -> Result<Records> {
        let parts = self.map_units(watch, |unit| self.run(unit, watch, |_, _| {}))?;
        Ok(parts.into_iter().fold(Records::default(), |mut all, part| {
            all.sums.extend(part.sums);
            all.ends.extend(part.ends);
            all.steps.extend(part.steps);
            all.lost.extend(part.lost);
            all
        }))
    }

    /// Sums over the excursions of each start, in place of their records.
    pub fn moments(&self, pilot: &Pilot, watch: &Watch) -> Result<Moments> {
        let (rewards, starts) = (self.width() - 1, self.counts.len());
        let by_start =
            [pilot.means.len(), pilot.start_potentials.len(), pilot.weights.len() * rewards];
        require(by_start == [starts * rewards; 3] && self.allowance.is_none(), "rows by start")?;
        require(pilot.potentials.len() == self.center.size() * rewards, "potentials by state")?;
        let stride = pilot.combinations.len() / rewards + 2;
        let parts = self.map_units(watch, |unit| {
            let records = self.run(unit, watch, |_, _| {})?;
            let (first, last) = (unit.origins[0], unit.origins[unit.origins.len() - 1]);
            let mut powers = vec![[0.0; 4]; (last - first + 1) as usize * stride];
            let mut residuals = vec![0.0; rewards];
            for (at, sums) in records.sums.chunks(rewards + 1).enumerate() {
                let origin = unit.origins[at] as usize;
                let from = &pilot.start_potentials[origin * rewards..];
                let to = &pilot.potentials[records.ends[at] as usize * rewards..];
                let (means, duration) = (&pilot.means[origin * rewards..], sums[rewards]);
                for (k, residual) in residuals.iter_mut().enumerate() {
                    *residual = (sums[k] - means[k] * duration) + (to[k] - from[k]);
                }
                let combined = |row: &[f64]| row.iter().zip(&residuals).map(|(a, z)| a * z).sum();
                let values = pilot.combinations.chunks(rewards).map(combined);
                let values = values.chain([duration, records.steps[at] as f64]);
                for (power, x) in
                    powers[(origin - first as usize) * stride..].iter_mut().zip(values)
                {
                    add(power, &[x, x * x, x * x * x, (x * x) * (x * x)]);
                }
            }
            Ok((first as usize, powers, unit.origins.clone(), records.ends))
        })?;
        let mut all = Moments {
            powers: vec![[0.0; 4]; starts * stride],
            arrivals: vec![0.0; self.center.size()],
        };
        for (first, powers, origins, ends) in parts {
            all.powers[first * stride..].iter_mut().zip(&powers).for_each(|(sum, x)| add(sum, x));
            for (origin, end) in origins.into_iter().zip(ends) {
                all.arrivals[end as usize] += pilot.weights[origin as usize];
            }
        }
        Ok(all)
    }
}

/// What defines an excursion's residuals, `R - mean V + potential(end) - potential(start)`.
pub struct Pilot {
    /// By start and reward.
    pub means: Vec<f64>,
    pub start_potentials: Vec<f64>,
    /// By state of the centre and reward.
    pub potentials: Vec<f64>,
    /// Rows of factors for the residuals. It is their combinations that are summed.
    pub combinations: Vec<f64>,
    /// By start, what each excursion adds to the arrivals at its end.
    pub weights: Vec<f64>,
}

pub struct Moments {
    /// By start, for each combination, the duration and the steps: the sums of the first
    /// four powers.
    pub powers: Vec<[f64; 4]>,
    /// By state of the centre.
    pub arrivals: Vec<f64>,
}

#[inline]
fn add(sums: &mut [f64; 4], terms: &[f64; 4]) {
    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
}
