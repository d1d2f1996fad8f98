//! The centre: its states, their transitions, and the exits one step outside it.
//!
//! Callers number the nodes with the centre's states first, in the order in which they joined,
//! and then the exits. Inside, a state keeps the id that it got when it was first seen.

use std::collections::HashSet;

use crate::chain::{Chain, rewards_of};
use crate::fault::{Result, require};
use crate::linalg::Sparse;
use crate::simd::LANES;
use crate::states::States;
use crate::watch::Watch;

pub(crate) const OUTSIDE: u32 = u32::MAX;
/// The states that one thread lists at a time.
pub(crate) const BLOCK: usize = 8 * LANES;
/// About the most that are listed at once, so that the lists stay in cache.
const BATCH_TRANSITIONS: usize = 1 << 17;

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

    pub fn transition_count(&self) -> usize {
        self.rows.columns.len()
    }

    pub fn exit_count(&self) -> usize {
        self.states.len() - self.size()
    }

    pub(crate) fn exits(&self) -> Vec<u32> {
        (0..self.states.len() as u32).filter(|&id| self.places[id as usize] == OUTSIDE).collect()
    }

    /// How many more states may join in the next batch.
    pub(crate) fn vacancies(&self, room: Room) -> usize {
        let transitions = room.transitions.saturating_sub(self.rows.columns.len());
        let most = if transitions > 0 { self.batch_size(transitions) } else { 0 };
        room.states.saturating_sub(self.size()).min(most)
    }

    /// How many states would have these transitions, if they are like those of the centre.
    fn batch_size(&self, transitions: usize) -> usize {
        let each = self.rows.columns.len() / self.size().max(1) + 1;
        (transitions.min(BATCH_TRANSITIONS) / each).min(self.size()).max(LANES)
    }

    /// The states of all nodes, one row each.
    pub fn node_states(&self) -> Vec<f64> {
        let mut rows = Vec::with_capacity(self.states.len() * self.states.dimension());
        let ids = self.members.iter().copied().chain(self.exits());
        ids.for_each(|id| rows.extend_from_slice(self.states.get(id)));
        rows
    }

    /// For each id, its node.
    fn nodes(&self) -> Vec<u32> {
        let mut nodes = self.places.clone();
        for (exit, id) in self.exits().into_iter().enumerate() {
            nodes[id as usize] = (self.size() + exit) as u32;
        }
        nodes
    }

    /// The node of each state, one row each, if it is in the centre or is an exit.
    pub fn nodes_of(&self, states: &[f64]) -> Vec<Option<u32>> {
        let (nodes, rows) = (self.nodes(), states.chunks(self.states.dimension()));
        rows.map(|state| self.states.find(state).map(|id| nodes[id as usize])).collect()
    }

    /// The rates or probabilities from the centre's states to all nodes, without loops.
    pub fn matrix(&self) -> Sparse {
        let nodes = self.nodes();
        let columns = self.rows.columns.iter().map(|&id| nodes[id as usize]).collect();
        Sparse { offsets: self.rows.offsets.clone(), columns, values: self.rows.values.clone() }
    }

    /// The place of a state in the centre.
    pub fn find(&self, state: &[f64]) -> Option<u32> {
        self.states.find(state).map(|id| self.places[id as usize]).filter(|&at| at != OUTSIDE)
    }

    /// Adds these states, one row each.
    pub fn include(&mut self, chain: &dyn Chain, states: &[f64], watch: &Watch) -> Result<()> {
        let dimension = self.states.dimension();
        require(dimension == chain.dimension(), "states of another chain")?;
        let mut states = states.chunks(dimension).peekable();
        while states.peek().is_some() {
            let batch = states.by_ref().take(self.batch_size(BATCH_TRANSITIONS));
            let mut ids: Vec<_> = batch.map(|state| self.states.insert(state)).collect();
            self.places.resize(self.states.len(), OUTSIDE);
            let mut seen = HashSet::new();
            ids.retain(|&id| self.places[id as usize] == OUTSIDE && seen.insert(id));
            self.admit(chain, &ids, watch)?;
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
        let mut next = 0;
        while next < self.states.len() {
            let vacancies = self.vacancies(room);
            let end = (next + vacancies.max(1)).min(self.states.len());
            let mut ids: Vec<_> = (next as u32..end as u32).collect();
            ids.retain(|&id| self.places[id as usize] == OUTSIDE);
            next = end;
            if let Some(condition) = condition {
                let states: Vec<_> =
                    ids.iter().flat_map(|&id| self.states.get(id)).copied().collect();
                let rewards = rewards_of(condition, &states, watch)?;
                let mut verdicts = rewards.iter().step_by(condition.rewards());
                ids.retain(|_| verdicts.next() != Some(&0.0));
            }
            if ids.len() > vacancies {
                return Ok(false);
            }
            self.admit(chain, &ids, watch)?;
        }
        Ok(true)
    }

    /// Makes members of different states that are outside.
    ///
    /// Threads list the steps of blocks of them, and look up the targets. New states are then
    /// numbered block by block, so no id depends on timing.
    pub(crate) fn admit(&mut self, chain: &dyn Chain, ids: &[u32], watch: &Watch) -> Result<()> {
        let blocks: Vec<_> = ids.chunks(BLOCK).collect();
        let list = |block: usize| Steps::list(&self.states, chain, blocks[block], watch);
        // A chain without events may be a function, which numbers its states as it is asked.
        let listed = if blocks.len() > 1 && !chain.changes().is_empty() {
            watch.map(blocks.len(), list)?
        } else {
            (0..blocks.len()).map(list).collect::<Result<_>>()?
        };
        let known = self.states.len() as u32;
        let new: usize = listed.iter().map(|steps| steps.unknown.len()).sum();
        require(self.states.len() + new < i32::MAX as usize, "more than 2^31 states")?;
        for Steps { rows, unknown } in listed {
            let fresh: Vec<_> =
                (0..unknown.len() as u32).map(|at| self.states.insert(unknown.get(at))).collect();
            let id = |&to: &u32| to.checked_sub(known).map_or(to, |at| fresh[at as usize]);
            let base = self.rows.columns.len();
            self.rows.offsets.extend(rows.offsets[1..].iter().map(|end| base + end));
            self.rows.columns.extend(rows.columns.iter().map(id));
            self.rows.values.extend(rows.values);
        }
        self.places.resize(self.states.len(), OUTSIDE);
        for &id in ids {
            self.places[id as usize] = self.members.len() as u32;
            self.members.push(id);
        }
        Ok(())
    }
}

/// The steps from a block of states, with one entry for each target and no loops.
struct Steps {
    /// A column is the id of a known state, or their number plus the place in `unknown`.
    rows: Sparse,
    unknown: States,
}

impl Steps {
    fn list(known: &States, chain: &dyn Chain, ids: &[u32], watch: &Watch) -> Result<Self> {
        let (mut rows, mut unknown) = (Sparse::default(), known.sibling());
        let mut walkers = chain.walkers(known.get(ids[0]));
        let mut steps = vec![Vec::new(); LANES.min(ids.len())];
        let mut visits = 0_usize;
        for ids in ids.chunks(LANES) {
            watch.check()?;
            ids.iter().enumerate().for_each(|(lane, &id)| walkers.place(lane, known.get(id)));
            walkers.evaluate(ids.len())?;
            walkers.transitions(ids.len(), &mut |lane, next, weight| {
                let hash = known.hash(next);
                let target = known
                    .find_hashed(hash, next)
                    .unwrap_or_else(|| known.len() as u32 + unknown.insert_hashed(hash, next));
                if target != ids[lane] && weight > 0.0 {
                    steps[lane].push((target, weight));
                }
                // Draws can give one state millions of steps.
                visits += 1;
                if visits.is_multiple_of(4096) { watch.check() } else { Ok(()) }
            })?;
            for row in &mut steps[..ids.len()] {
                row.sort_by_key(|step| step.0);
                for same in row.chunk_by(|a, b| a.0 == b.0) {
                    rows.push(same[0].0, same.iter().map(|step| step.1).sum());
                }
                rows.end_row();
                row.clear();
            }
        }
        Ok(Self { rows, unknown })
    }
}

#[cfg(test)]
mod tests;
