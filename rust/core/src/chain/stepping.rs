//! The walkers of an event chain.

use super::events::{Clock, Events, Form, Variable, Write};
use super::{Chain, Changes, Visit, Walkers};
use crate::draw::Draw;
use crate::fault::{Fault, Flaw, Result};
use crate::rng::{Scalar, Streams};
use crate::simd::{Column, LANES, PACK, kernel, packs};

/// How far probabilities may sum above 1 through rounding alone.
const ROW_TOLERANCE: f64 = 1e-9;
/// Draws with more joint outcomes than this are sampled by `some_transitions`.
const MAX_LISTED: f64 = 64.0;

impl Chain for Events {
    fn dimension(&self) -> usize {
        self.variables.len()
    }

    fn rewards(&self) -> usize {
        self.present.outputs.len() - self.rates.len()
    }

    fn cost(&self) -> f64 {
        let columns = 2 * self.rates.len() + self.dimension() + 2 * self.rewards();
        let passes = self.present.cost() + self.next.cost() + columns as f64;
        2.0 + 0.25 * passes + self.padded.len() as f64 + 10.0 * self.draws.len() as f64
    }

    fn changes(&self) -> Vec<Changes> {
        let change = |write: &Write| {
            (write.target as usize, (write.source == write.target).then_some(write.offset))
        };
        let of_event = |event: usize| Changes {
            variables: self.writes[event].iter().map(change).collect(),
            outcomes: self.outcomes(event),
        };
        (0..self.rates.len()).map(of_event).collect()
    }

    fn walkers(&self, state: &[f64]) -> Box<dyn Walkers + '_> {
        Box::new(EventWalkers::new(self, state))
    }
}

struct EventWalkers<'a> {
    chain: &'a Events,
    registers: Vec<Column>,
    /// The running sums of the rates, after a first column of zeros.
    cumulative: Vec<Column>,
    holding: Column,
    /// The index of each walker's event, as the bits of an integer.
    chosen: Column,
    /// The assigned variables before the step, to report a bad one.
    before: Vec<Column>,
    /// What `outcomes` shows of an event.
    changes: Vec<Column>,
}

impl<'a> EventWalkers<'a> {
    fn new(chain: &'a Events, state: &[f64]) -> Self {
        let mut registers = vec![Column::ZERO; chain.next.end];
        chain.present.prepare(&mut registers);
        chain.next.prepare(&mut registers);
        for (column, &value) in registers.iter_mut().zip(state) {
            column.fill(value);
        }
        Self {
            chain,
            registers,
            cumulative: vec![Column::ZERO; chain.rates.len() + 1],
            holding: Column([1.0; LANES]),
            chosen: Column::ZERO,
            before: vec![Column::ZERO; chain.assigned.len()],
            changes: Vec::new(),
        }
    }

    fn rate(&self, event: usize, lane: usize) -> f64 {
        let rate = &self.chain.rates[event];
        rate.value(self.registers[rate.register][lane])
    }

    fn total(&self, lane: usize) -> f64 {
        self.cumulative[self.chain.rates.len()][lane]
    }

    fn event(&self, lane: usize) -> usize {
        self.chosen[lane].to_bits() as usize
    }

    #[cold]
    fn check_rates(&self, lanes: usize) -> Result<()> {
        for lane in 0..lanes {
            let rates = (0..self.chain.rates.len()).map(|event| (event, self.rate(event, lane)));
            let flaw = match rates.into_iter().find(|rate| !(0.0..f64::INFINITY).contains(&rate.1))
            {
                Some((event, value)) => Flaw::Rate { event, value },
                None if self.total(lane) <= max_total(self.chain.clock) => continue,
                None => Flaw::Total { value: self.total(lane) },
            };
            return Err(Fault::Model { state: self.state(lane), flaw });
        }
        Ok(())
    }

    #[cold]
    fn check_updates(&self, lanes: usize) -> Result<()> {
        for lane in 0..lanes {
            let (event, mut state) = (self.event(lane), self.state(lane));
            let mut pairs = self.chain.variables.iter().zip(&state);
            let Some(variable) = pairs.position(|(range, &value)| !admits(range, value)) else {
                continue;
            };
            let flaw = Flaw::Update { event, variable, value: state[variable] };
            for write in &self.chain.writes[event] {
                state[write.target as usize] -= write.offset;
            }
            for (&assigned, before) in self.chain.assigned.iter().zip(&self.before) {
                state[assigned] = before[lane];
            }
            return Err(Fault::Model { state, flaw });
        }
        Ok(())
    }

    /// Visits the steps of one event, for the draws now in the registers.
    fn visit_event(&self, event: usize, share: f64, lanes: usize, visit: &mut Visit) -> Result<()> {
        let mut next = Vec::new();
        for lane in (0..lanes).filter(|&lane| self.rate(event, lane) > 0.0) {
            next.clear();
            next.extend(self.states().iter().map(|column| column[lane]));
            for write in &self.chain.writes[event] {
                let variable = write.target as usize;
                let value = self.registers[write.source as usize][lane] + write.offset;
                if !admits(&self.chain.variables[variable], value) {
                    let flaw = Flaw::Update { event, variable, value };
                    return Err(Fault::Model { state: self.state(lane), flaw });
                }
                next[variable] = value;
            }
            visit(lane, &next, share * self.rate(event, lane))?;
        }
        Ok(())
    }

    /// Calls `visit(self, probability)` with each outcome of these draws in the registers.
    fn each_outcome(
        &mut self,
        draws: &[usize],
        (share, lanes): (f64, usize),
        visit: &mut dyn FnMut(&mut Self, f64) -> Result<()>,
    ) -> Result<()> {
        let (chain, Some((&draw, others))) = (self.chain, draws.split_first()) else {
            return visit(self, share);
        };
        let Draw::Table { values, probabilities, .. } = &chain.draws[draw] else {
            return Err(Fault::Invalid("a continuous draw has no list of outcomes".into()));
        };
        for (&value, probability) in values.iter().zip(probabilities) {
            self.registers[chain.variables.len() + draw].fill(value);
            if others.is_empty() {
                chain.next.run(&mut self.registers, lanes);
            }
            self.each_outcome(others, (share * probability, lanes), visit)?;
        }
        Ok(())
    }

    /// With `rng`, draws that have many outcomes are sampled.
    fn visit_all(
        &mut self,
        lanes: usize,
        mut rng: Option<&mut Scalar>,
        visit: &mut Visit,
    ) -> Result<()> {
        let chain = self.chain;
        chain.next.run(&mut self.registers, lanes);
        for (event, draws) in chain.draws_of[..chain.rates.len()].iter().enumerate() {
            if !(0..lanes).any(|lane| self.rate(event, lane) > 0.0) {
                continue;
            }
            if let Some(rng) = rng.as_deref_mut().filter(|_| chain.outcomes(event) > MAX_LISTED) {
                (0..lanes).for_each(|lane| self.draw(event, lane, rng));
                chain.next.run(&mut self.registers, lanes);
                self.visit_event(event, 1.0, lanes, visit)?;
            } else {
                self.each_outcome(draws, (1.0, lanes), &mut |walkers, share| {
                    walkers.visit_event(event, share, lanes, visit)
                })?;
            }
        }
        Ok(())
    }

    #[inline]
    fn draw(&mut self, event: usize, lane: usize, rng: &mut Scalar) {
        for &draw in &self.chain.draws_of[event] {
            self.registers[self.chain.variables.len() + draw][lane] =
                self.chain.draws[draw].sample(rng);
        }
    }
}

impl Walkers for EventWalkers<'_> {
    fn states(&self) -> &[Column] {
        &self.registers[..self.chain.variables.len()]
    }

    fn states_mut(&mut self) -> &mut [Column] {
        &mut self.registers[..self.chain.variables.len()]
    }

    fn evaluate(&mut self, lanes: usize) -> Result<()> {
        self.chain.present.run(&mut self.registers, lanes);
        if sum_rates(self, lanes) { Ok(()) } else { self.check_rates(lanes) }
    }

    fn holding(&self) -> &Column {
        &self.holding
    }

    fn absorbed(&self, lane: usize) -> bool {
        self.total(lane) == 0.0
    }

    fn reward(&self, index: usize) -> &Column {
        &self.registers[self.chain.present.outputs[self.chain.rates.len() + index]]
    }

    fn advance(&mut self, lanes: usize, streams: &mut Streams) -> Result<()> {
        let chain = self.chain;
        let lanes = lanes.min(LANES);
        choose(self, streams, lanes);
        if let Some(increments) = &chain.increments {
            let good = add_increments(self, increments, lanes);
            return if good { Ok(()) } else { self.check_updates(lanes) };
        }
        if !chain.draws.is_empty() {
            (0..lanes).for_each(|lane| self.draw(self.event(lane), lane, &mut streams.scalar));
        }
        chain.next.run(&mut self.registers, lanes);
        for (before, &variable) in self.before.iter_mut().zip(&chain.assigned) {
            *before = self.registers[variable];
        }
        write_all(self, lanes);
        if in_range(chain, &self.registers, lanes) { Ok(()) } else { self.check_updates(lanes) }
    }

    fn transitions(&mut self, lanes: usize, visit: &mut Visit) -> Result<()> {
        self.visit_all(lanes, None, visit)
    }

    fn some_transitions(
        &mut self,
        lanes: usize,
        rng: &mut Scalar,
        visit: &mut Visit,
    ) -> Result<()> {
        self.visit_all(lanes, Some(rng), visit)
    }

    fn evaluate_updates(&mut self) {
        self.chain.next.run(&mut self.registers, LANES);
    }

    fn outcomes(&mut self, event: usize, visit: &mut dyn FnMut(&Column, &[Column])) -> Result<()> {
        let (chain, mut rates) = (self.chain, Column::ZERO);
        self.changes.resize(self.changes.len().max(chain.writes[event].len()), Column::ZERO);
        self.each_outcome(&chain.draws_of[event], (1.0, LANES), &mut |walkers, share| {
            if fill_outcome(walkers, event, share, &mut rates) {
                visit(&rates, &walkers.changes);
            }
            Ok(())
        })
    }
}

fn admits(variable: &Variable, value: f64) -> bool {
    (variable.low..=variable.high).contains(&value) && !(variable.integer && value.fract() != 0.0)
}

fn max_total(clock: Clock) -> f64 {
    if clock == Clock::Continuous { f64::MAX } else { 1.0 + ROW_TOLERANCE }
}

fn write_all(walkers: &mut EventWalkers, lanes: usize) {
    let EventWalkers { chain, registers, chosen, .. } = walkers;
    let events = || chosen[..lanes].iter().map(|event| event.to_bits() as usize).enumerate();
    let mut apply = |write: &Write, lane: usize| {
        let (source, target) = (write.source as usize, write.target as usize);
        // SAFETY: there are `next.end` registers, and `Events::new` checked each write against that.
        unsafe {
            let value = registers.get_unchecked(source)[lane] + write.offset;
            registers.get_unchecked_mut(target)[lane] = value;
        }
    };
    for writes in &chain.padded {
        events().for_each(|(lane, event)| apply(&writes[event], lane));
    }
    if chain.has_long_writes {
        for (lane, event) in events() {
            chain.writes[event]
                .iter()
                .skip(chain.padded.len())
                .for_each(|write| apply(write, lane));
        }
    }
}

/// Runs a function of `N` packs over the lanes: several at once share the loop over events.
macro_rules! blockwise {
    ($lanes:expr, |$first:ident, $n:ident| $body:block) => {
        if $lanes > LANES - PACK {
            const $n: usize = 2;
            for $first in [0, 2, 4, 6] $body
        } else {
            const $n: usize = 1;
            for $first in packs($lanes) $body
        }
    };
}

kernel! {
    /// Fills the running sums and the holding times. False if a rate may be bad.
    fn sum_rates<V>(walkers: &mut EventWalkers, lanes: usize) -> bool {
        let EventWalkers { chain, registers, cumulative, holding, .. } = walkers;
        let (zero, one) = (V::splat(0.0), V::splat(1.0));
        let mut good = zero.eq(zero);
        blockwise!(lanes, |first, N| {
            let (mut totals, mut least) = ([zero; N], zero);
            for (rate, sum) in chain.rates.iter().zip(&mut cumulative[1..]) {
                let column = &registers[rate.register];
                for (offset, total) in totals.iter_mut().enumerate() {
                    let value: V = rate.values(column.get(first + offset));
                    if let Form::Scaled = rate.form {
                        least = least.min(value);
                    }
                    *total = *total + value;
                    sum.set(first + offset, *total);
                }
            }
            good = good & zero.le(least);
            for (offset, total) in totals.into_iter().enumerate() {
                good = good & total.le(V::splat(max_total(chain.clock)));
                if chain.clock != Clock::Discrete {
                    holding.set(first + offset, one / (total | (total.eq(zero) & one)));
                }
            }
        });
        good.all()
    }
}

kernel! {
    /// Counts the running sums that a uniform point has passed; past them all, a walker stays put.
    fn choose<V>(walkers: &mut EventWalkers, streams: &mut Streams, lanes: usize) {
        let EventWalkers { chain, cumulative, chosen, .. } = walkers;
        let total = &cumulative[chain.rates.len()];
        blockwise!(lanes, |first, N| {
            let (mut points, mut counts) = ([V::splat(0.0); N], [V::splat(0.0); N]);
            for (offset, point) in points.iter_mut().enumerate() {
                *point = streams.uniform(first + offset);
                if chain.clock != Clock::Discrete {
                    *point = *point * total.get(first + offset);
                }
            }
            for sum in &cumulative[1..] {
                for (offset, count) in counts.iter_mut().enumerate() {
                    *count = count.wrapping_sub(sum.get::<V>(first + offset).le(points[offset]));
                }
            }
            for (offset, count) in counts.into_iter().enumerate() {
                chosen.set(first + offset, count);
            }
        });
    }
}

kernel! {
    /// False if a variable may have left its range.
    fn add_increments<V>(walkers: &mut EventWalkers, increments: &[Vec<(f64, f64)>], lanes: usize) -> bool {
        let EventWalkers { chain, registers, chosen, .. } = walkers;
        chosen[lanes..packs(lanes).end * PACK].fill(f64::from_bits(chain.rates.len() as u64));
        let mut good = V::splat(0.0).eq(V::splat(0.0));
        for ((own, variable), column) in increments.iter().zip(&chain.variables).zip(registers) {
            let (low, high) = (V::splat(variable.low), V::splat(variable.high));
            blockwise!(lanes, |first, N| {
                let mut values: [V; N] = [low; N];
                for (offset, value) in values.iter_mut().enumerate() {
                    *value = column.get(first + offset);
                }
                for &(event, step) in own {
                    for (offset, value) in values.iter_mut().enumerate() {
                        let fired = chosen.get::<V>(first + offset).same_bits(V::splat(event));
                        *value = *value + (fired & V::splat(step));
                    }
                }
                for (offset, value) in values.into_iter().enumerate() {
                    good = good & low.le(value) & value.le(high);
                    column.set(first + offset, value);
                }
            });
        }
        good.all()
    }
}

kernel! {
    fn in_range<V>(chain: &Events, registers: &[Column], lanes: usize) -> bool {
        let mut good = V::splat(0.0).eq(V::splat(0.0));
        for (variable, column) in chain.variables.iter().zip(registers) {
            let (mut least, mut most): (V, V) = (column.get(0), column.get(0));
            for pack in 1..packs(lanes).end {
                (least, most) = (least.min(column.get(pack)), most.max(column.get(pack)));
            }
            good = good & V::splat(variable.low).le(least) & most.le(V::splat(variable.high));
        }
        // Only an assignment can give a fraction or a NaN.
        for &variable in &chain.assigned {
            for pack in packs(lanes) {
                let value: V = registers[variable].get(pack);
                good = good & value.eq(if chain.variables[variable].integer { value.floor() } else { value });
            }
        }
        good.all()
    }
}

kernel! {
    /// Fills the rates and the changes of one outcome. False if its event is off in all lanes.
    fn fill_outcome<V>(walkers: &mut EventWalkers, event: usize, share: f64, rates: &mut Column) -> bool {
        let EventWalkers { chain, registers, changes, .. } = walkers;
        let (rate, mut any) = (&chain.rates[event], 0);
        for pack in packs(LANES) {
            let value = rate.values::<V>(registers[rate.register].get(pack));
            rates.set(pack, value * V::splat(share));
            // Where an event is off, its update may be NaN.
            let on = V::splat(0.0).lt(value);
            any |= on.bits();
            for (write, change) in chain.writes[event].iter().zip(changes.iter_mut()) {
                let new = registers[write.source as usize].get::<V>(pack) + V::splat(write.offset);
                change.set(pack, on & (new - registers[write.target as usize].get(pack)));
            }
        }
        any != 0
    }
}
