//! The centre: its states, their transitions, and the exits one step outside it.
//!
//! Callers number the nodes with the centre's states first, in the order in which they joined,
//! and then the exits. Inside, a state keeps the id that it got when it was first seen.

use crate::chain::{Chain, Walkers};
use crate::fault::{Result, require};
use crate::linalg::Sparse;
use crate::simd::LANES;
use crate::states::States;
use crate::watch::Watch;

pub(crate) const OUTSIDE: u32 = u32::MAX;

pub struct Center {
    pub(crate) states: States,
    /// The id of each state of the centre.
    pub(crate) members: Vec<u32>,
    /// For each id, its place in `members`, or `OUTSIDE`.
    pub(crate) places: Vec<u32>,
    /// One row for each member, with ids for columns and without loops.
    pub(crate) rows: Sparse,
}

/// Where growth stops.
#[derive(Clone, Copy)]
pub struct Room {
    pub states: usize,
    pub transitions: usize,
}

impl Center {
    pub fn new(dimension: usize) -> Self {
        let states = States::new(dimension);
        Self { states, members: Vec::new(), places: Vec::new(), rows: Sparse::default() }
    }

    pub fn size(&self) -> usize {
        self.members.len()
    }

    pub fn exit_count(&self) -> usize {
        self.states.len() - self.size()
    }

    pub(crate) fn exits(&self) -> Vec<u32> {
        (0..self.states.len() as u32).filter(|&id| self.places[id as usize] == OUTSIDE).collect()
    }

    /// How many more states may join in the next batch.
    pub(crate) fn vacancies(&self, room: Room) -> usize {
        let left = room.states.saturating_sub(self.size()).min(LANES);
        if self.rows.columns.len() < room.transitions { left } else { 0 }
    }

    /// The states of all nodes, one row each.
    pub fn node_states(&self) -> Vec<f64> {
        let ids = self.members.iter().copied().chain(self.exits());
        ids.flat_map(|id| self.states.get(id)).copied().collect()
    }

    /// The rates or probabilities from the centre's states to all nodes, without loops.
    pub fn matrix(&self) -> Sparse {
        let mut nodes = self.places.clone();
        for (exit, id) in self.exits().into_iter().enumerate() {
            nodes[id as usize] = (self.size() + exit) as u32;
        }
        let mut matrix = self.rows.clone();
        matrix.columns.iter_mut().for_each(|id| *id = nodes[*id as usize]);
        matrix
    }

    /// The place of a state in the centre.
    pub fn find(&self, state: &[f64]) -> Option<u32> {
        self.states.find(state).map(|id| self.places[id as usize]).filter(|&at| at != OUTSIDE)
    }

    /// Adds these states, one row each.
    pub fn include(&mut self, chain: &dyn Chain, states: &[f64], watch: &Watch) -> Result<()> {
        let dimension = self.states.dimension();
        require(dimension == chain.dimension(), "states of another chain")?;
        let Some(first) = states.get(..dimension) else { return Ok(()) };
        let mut walkers = chain.walkers(first);
        for block in states.chunks(LANES * dimension) {
            let mut ids = Vec::new();
            for state in block.chunks(dimension) {
                let id = self.states.insert(state);
                self.places.resize(self.states.len(), OUTSIDE);
                if self.places[id as usize] == OUTSIDE && !ids.contains(&id) {
                    ids.push(id);
                }
            }
            self.admit(&mut *walkers, &ids, watch)?;
        }
        Ok(())
    }

    /// Adds exits breadth first, or only those where the first reward of `condition` is not 0.
    /// True if none is left to add.
    pub fn fill(
        &mut self,
        chain: &dyn Chain,
        condition: Option<&dyn Chain>,
        room: Room,
        watch: &Watch,
    ) -> Result<bool> {
        require(!self.states.is_empty(), "a centre to fill needs a state")?;
        let mut walkers = chain.walkers(self.states.get(0));
        let mut judges = condition.map(|condition| condition.walkers(self.states.get(0)));
        let mut next = 0;
        while next < self.states.len() as u32 {
            let vacancies = self.vacancies(room);
            let end = (next + vacancies.max(1) as u32).min(self.states.len() as u32);
            let mut ids: Vec<_> =
                (next..end).filter(|&id| self.places[id as usize] == OUTSIDE).collect();
            next = end;
            if let Some(judges) = &mut judges {
                self.evaluate(&mut **judges, &ids)?;
                crate::chain::check_rewards(&**judges, 1, ids.len())?;
                let mut verdicts = judges.reward(0).iter();
                ids.retain(|_| verdicts.next() != Some(&0.0));
            }
            if ids.len() > vacancies {
                return Ok(false);
            }
            self.admit(&mut *walkers, &ids, watch)?;
        }
        Ok(true)
    }

    fn evaluate(&self, walkers: &mut dyn Walkers, ids: &[u32]) -> Result<()> {
        for (lane, &id) in ids.iter().enumerate() {
            walkers.place(lane, self.states.get(id));
        }
        walkers.evaluate(ids.len())
    }

    /// Makes members of up to `LANES` different states that are outside.
    pub(crate) fn admit(
        &mut self,
        walkers: &mut dyn Walkers,
        ids: &[u32],
        watch: &Watch,
    ) -> Result<()> {
        watch.check()?;
        self.evaluate(walkers, ids)?;
        let mut steps = Vec::with_capacity(8 * ids.len());
        let outcome = walkers.transitions(ids.len(), &mut |lane, next, weight| {
            let target = self.states.insert(next);
            if target != ids[lane] && weight > 0.0 {
                steps.push((lane, target, weight));
            }
            // Draws can give one state millions of steps.
            if steps.len() % 4096 == 4095 { watch.check() } else { Ok(()) }
        });
        self.places.resize(self.states.len(), OUTSIDE);
        outcome?;
        require(self.states.len() < i32::MAX as usize, "more than 2^31 states")?;
        steps.sort_by_key(|step| (step.0, step.1));
        let mut steps = steps.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)).peekable();
        for (lane, &id) in ids.iter().enumerate() {
            while let Some(same) = steps.next_if(|same| same[0].0 == lane) {
                self.rows.push(same[0].1, same.iter().map(|step| step.2).sum());
            }
            self.rows.end_row();
            self.places[id as usize] = self.members.len() as u32;
            self.members.push(id);
        }
        Ok(())
    }
}
