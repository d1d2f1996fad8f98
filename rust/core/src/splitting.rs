//! Walkers that split on their way to a rare event, as in RESTART (Villén-Altamirano 2011).
//!
//! A path that climbs past a rung of the ladder is joined by *retrials* from the same state, which
//! end when they fall below that rung. Above it, each path counts that much less. So sums stay
//! unbiased whatever the ladder, and the walkers themselves follow the chain's own law.

use crate::chain::{Chain, Walkers, check_rewards};
use crate::fault::{Fault, Result, require};
use crate::rng::Streams;
use crate::simd::{Column, LANES, PACK, kernel, packs};
use crate::walk::{CHECK_PERIOD, copy_lane};
use crate::watch::Watch;

/// A unit keeps at most this many numbers, from the states above the top rung.
const MAX_KEPT: usize = 1 << 17;
/// It looks at them this seldom, since successive states are much alike.
const KEEP_PERIOD: u64 = 5;

/// A state's score is the last reward of the chain. Its *tier* is the number of rungs up to that.
pub struct Ladder {
    pub rungs: Vec<f64>,
    /// By rung, into how many a path splits there.
    pub factors: Vec<u64>,
    /// The walkers start unsplit at any height, in place of having split in an earlier walk.
    pub fresh: bool,
    /// Retrials may take this many steps for each of the walkers'. More is a `Fault::Stuck`.
    pub max_effort: f64,
}

#[derive(Debug, Default, PartialEq)]
pub struct Split {
    /// By walker: its last state; and each reward's integral and then the time, retrials included.
    pub states: Vec<f64>,
    pub sums: Vec<f64>,
    /// By tier, the steps taken in it.
    pub steps: Vec<f64>,
    /// Some states of the top tier.
    pub kept: Vec<f64>,
}

/// Retrials that have yet to start, from the state at the same place of another stack.
struct Waiting {
    count: u64,
    walker: usize,
    /// The lowest tier that they live in, and the one that they start in.
    floor: usize,
    tier: usize,
    /// By how much more they count than their tier says, if their walker started fresh.
    scale: f64,
}

/// What the walkers and their retrials share.
struct Unit<'a> {
    ladder: &'a Ladder,
    /// By tier, what a path counts for.
    weights: &'a [f64],
    streams: Streams,
    waiting: Vec<Waiting>,
    starts: Vec<f64>,
    /// How many retrials wait in all.
    backlog: u64,
    done: Split,
}

/// A column of paths. One that is idle has the weight 0.
struct Paths<'a> {
    walkers: Box<dyn Walkers + 'a>,
    live: u64,
    owners: [usize; LANES],
    floors: [usize; LANES],
    tiers: [usize; LANES],
    scales: [f64; LANES],
    /// The tick at which each entered its tier.
    since: [u64; LANES],
    tick: u64,
    /// The least score of its tier, the least of the next, and its weight.
    bounds: [Column; 3],
    sums: Vec<Column>,
}

/// Runs one walker from each of `starts`, for `steps` steps.
pub fn split(
    chain: &dyn Chain,
    starts: &[f64],
    steps: u64,
    ladder: &Ladder,
    seed: u64,
    watch: &Watch,
) -> Result<Split> {
    let factors = &ladder.factors;
    require(
        factors.len() == ladder.rungs.len() && !factors.contains(&0),
        "a factor for each rung",
    )?;
    require(ladder.rungs.is_sorted() && chain.rewards() > 0, "rising rungs of a score")?;
    let mut weights = vec![1.0];
    factors.iter().for_each(|&factor| weights.push(weights[weights.len() - 1] / factor as f64));
    let (dimension, width) = (chain.dimension(), chain.rewards());
    let blocks: Vec<_> = starts.chunks(LANES * dimension).collect();
    let parts = watch.map(blocks.len(), |index| {
        let (count, first) = (blocks[index].len() / dimension, &blocks[index][..dimension]);
        let sums = vec![0.0; count * width];
        let done = Split { sums, steps: vec![0.0; weights.len()], ..Split::default() };
        let (streams, waiting, starts) = (Streams::new(seed, index), Vec::new(), Vec::new());
        let mut unit =
            Unit { ladder, weights: &weights, streams, waiting, starts, backlog: 0, done };
        let (mut own, mut retrials) = (Paths::new(chain, first), Paths::new(chain, first));
        for (lane, state) in blocks[index].chunks(dimension).enumerate() {
            own.walkers.place(lane, state);
        }
        own.walkers.evaluate(LANES)?;
        for lane in 0..count {
            let tier = unit.tier_of(own.walkers.reward(width - 1)[lane]);
            let scale = if ladder.fresh { f64::INFINITY } else { 1.0 };
            own.begin(lane, &Waiting { count: 1, walker: lane, floor: 0, tier, scale }, &unit);
        }
        while own.tick < steps || unit.backlog > 0 || retrials.live != 0 {
            // Retrials wait until they fill the lanes, or the walkers are done.
            if own.tick < steps && unit.backlog < u64::from(retrials.live.count_zeros()).max(1) {
                own.step(&mut unit, watch)?;
                continue;
            }
            retrials.refill(&mut unit);
            retrials.step(&mut unit, watch)?;
            if retrials.tick as f64 > ladder.max_effort * steps as f64 {
                return Err(Fault::Stuck(retrials.walkers.state(0)));
            }
        }
        unit.done.states = vec![0.0; count * dimension];
        for lane in 0..count {
            copy_lane(own.walkers.states(), lane, &mut unit.done.states[lane * dimension..]);
            own.end(lane, &mut unit);
        }
        Ok(unit.done)
    })?;
    let mut all = Split { steps: vec![0.0; weights.len()], ..Split::default() };
    for part in parts {
        all.states.extend(part.states);
        all.sums.extend(part.sums);
        all.kept.extend(part.kept);
        all.steps.iter_mut().zip(part.steps).for_each(|(sum, steps)| *sum += steps);
    }
    Ok(all)
}

impl Unit<'_> {
    fn tier_of(&self, score: f64) -> usize {
        self.ladder.rungs.partition_point(|&rung| rung <= score)
    }
}

impl<'a> Paths<'a> {
    fn new(chain: &'a dyn Chain, state: &[f64]) -> Self {
        Self {
            walkers: chain.walkers(state),
            live: 0,
            owners: [0; LANES],
            floors: [0; LANES],
            tiers: [0; LANES],
            scales: [1.0; LANES],
            since: [0; LANES],
            tick: 0,
            bounds: [Column::ZERO; 3],
            sums: vec![Column::ZERO; chain.rewards()],
        }
    }

    fn step(&mut self, unit: &mut Unit, watch: &Watch) -> Result<()> {
        self.walkers.evaluate(LANES)?;
        let score = self.sums.len() - 1;
        if self.tick.is_multiple_of(CHECK_PERIOD) {
            watch.check()?;
            check_rewards(&*self.walkers, self.sums.len(), LANES)?;
        }
        for lane in lanes_of(outside(self.walkers.reward(score), &self.bounds) & self.live) {
            let tier = unit.tier_of(self.walkers.reward(score)[lane]);
            if tier < self.floors[lane] {
                self.end(lane, unit);
                continue;
            }
            // A path that passes several rungs at once splits at each, and so do its retrials.
            let mut paths = 1u64;
            for floor in self.tiers[lane] + 1..=tier {
                let count = paths.saturating_mul(unit.ladder.factors[floor - 1] - 1);
                if count > 0 {
                    let (walker, scale) = (self.owners[lane], self.scales[lane]);
                    unit.waiting.push(Waiting { count, walker, floor, tier, scale });
                    unit.starts.extend(self.walkers.states().iter().map(|column| column[lane]));
                }
                (paths, unit.backlog) =
                    (paths.saturating_add(count), unit.backlog.saturating_add(count));
            }
            unit.done.steps[self.tiers[lane]] += (self.tick - self.since[lane]) as f64;
            self.enter(lane, tier, unit);
        }
        if self.tick.is_multiple_of(KEEP_PERIOD) && unit.done.kept.len() < MAX_KEPT {
            for lane in
                lanes_of(self.live).filter(|&lane| self.tiers[lane] == unit.ladder.rungs.len())
            {
                unit.done.kept.extend(self.walkers.states().iter().map(|column| column[lane]));
            }
        }
        add_weighted(&*self.walkers, &self.bounds[2], &mut self.sums);
        self.tick += 1;
        self.walkers.advance(LANES, &mut unit.streams)
    }

    /// Starts retrials in the idle lanes, the latest first, which keeps the stack short.
    fn refill(&mut self, unit: &mut Unit) {
        for lane in lanes_of(!self.live) {
            let Some(last) = unit.waiting.len().checked_sub(1) else { return };
            let first = last * self.walkers.states().len();
            self.walkers.place(lane, &unit.starts[first..]);
            self.begin(lane, &unit.waiting[last], unit);
            (unit.waiting[last].count, unit.backlog) =
                (unit.waiting[last].count - 1, unit.backlog - 1);
            if unit.waiting[last].count == 0 {
                unit.waiting.pop();
                unit.starts.truncate(first);
            }
        }
    }

    fn begin(&mut self, lane: usize, path: &Waiting, unit: &Unit) {
        (self.owners[lane], self.floors[lane]) = (path.walker, path.floor);
        self.scales[lane] = path.scale;
        self.live |= 1 << lane;
        self.enter(lane, path.tier, unit);
    }

    fn enter(&mut self, lane: usize, tier: usize, unit: &Unit) {
        let rungs = &unit.ladder.rungs;
        (self.tiers[lane], self.since[lane]) = (tier, self.tick);
        self.bounds[0][lane] = tier.checked_sub(1).map_or(f64::NEG_INFINITY, |below| rungs[below]);
        self.bounds[1][lane] = rungs.get(tier).copied().unwrap_or(f64::INFINITY);
        // A fresh walker counts in full until it climbs past a rung itself.
        self.scales[lane] = self.scales[lane].min(1.0 / unit.weights[tier]);
        self.bounds[2][lane] = self.scales[lane] * unit.weights[tier];
    }

    fn end(&mut self, lane: usize, unit: &mut Unit) {
        unit.done.steps[self.tiers[lane]] += (self.tick - self.since[lane]) as f64;
        let totals = &mut unit.done.sums[self.owners[lane] * self.sums.len()..];
        for (total, column) in totals.iter_mut().zip(&mut self.sums) {
            *total += std::mem::take(&mut column[lane]);
        }
        self.live &= !(1 << lane);
        self.bounds[2][lane] = 0.0;
    }
}

fn lanes_of(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (mask != 0).then(|| mask.trailing_zeros() as usize)?;
        mask &= mask - 1;
        Some(lane)
    })
}

kernel! {
    /// A bit for each lane whose score has left its tier.
    fn outside<V>(scores: &Column, bounds: &[Column; 3]) -> u64 {
        let mut left = 0;
        for pack in packs(LANES) {
            let score: V = scores.get(pack);
            let out = score.lt(bounds[0].get(pack)) | bounds[1].get::<V>(pack).le(score);
            left |= u64::from(out.bits()) << (PACK * pack);
        }
        left
    }
}

kernel! {
    /// Adds each reward times the weighted time, and in place of the score, that time itself.
    fn add_weighted<V>(walkers: &dyn Walkers, weights: &Column, sums: &mut [Column]) {
        let (holding, last) = (walkers.holding(), sums.len() - 1);
        for (index, sum) in sums.iter_mut().enumerate() {
            let reward = walkers.reward(index);
            for pack in packs(LANES) {
                let time = weights.get::<V>(pack) * holding.get(pack);
                let earned = if index == last { time } else { time * reward.get(pack) };
                sum.set(pack, sum.get::<V>(pack) + earned);
            }
        }
    }
}
