//! Merging the nodes of a chain into groups, which are the nodes of a coarser chain.

use super::view::{STRIDE, View};
use crate::fault::Result;
use crate::watch::Watch;

const NONE: i32 = -1;

/// A chain by its rates from each node and to each node, and a guess at its law.
pub struct Flows<'a> {
    pub outward: View<'a>,
    pub inward: View<'a>,
    pub law: &'a [f64],
}

/// The least flow between a group and a partner.
#[derive(Clone, Copy)]
pub struct Bonds {
    /// As a share of all flow at the group's nodes, that among them included. Sweeps even out an
    /// error only across such a bond, so blocks of fast steps are not joined by a slow one.
    pub of_all: f64,
    /// As a share of the flow to the best partner.
    pub of_best: f64,
}

impl Flows<'_> {
    /// The group of each node after pairing these groups. Both are numbered from 0 without gaps.
    ///
    /// A group whose good partners are all taken joins the best, unless that one has only joined
    /// too: down a steep tail, groups would become long strings.
    pub fn pair(&self, groups: &[i32], bonds: Bonds, watch: &Watch) -> Result<Vec<i32>> {
        self.outward.require_lengths(&[self.inward.size(), self.law.len(), groups.len()])?;
        let members = Members::new(groups);
        let (mut merged, mut count) = (vec![NONE; members.count()], 0);
        let mut joined = vec![false; members.count()];
        let (mut flows, mut neighbours) = (vec![0.0; members.count()], Vec::new());
        for group in 0..members.count() {
            if group % STRIDE == 0 {
                watch.check()?;
            }
            if merged[group] != NONE {
                continue;
            }
            let mut all = 0.0;
            for node in members.of(group) {
                let outward = self.outward.entries(node).map(|(to, rate)| (to, node, rate));
                let inward = self.inward.entries(node).map(|(of, rate)| (of, of, rate));
                neighbours.extend(outward.chain(inward).map(|(other, source, rate)| {
                    // A flow that underflows must still bond, or the chain might never shrink.
                    let flow = (self.law[source] * rate).max(f64::MIN_POSITIVE);
                    let other = groups[other] as usize;
                    flows[other] += flow;
                    all += flow;
                    other
                }));
            }
            flows[group] = 0.0;
            let (mut best, mut free) = ((0.0, group), (0.0, group));
            for other in neighbours.drain(..) {
                let flow = std::mem::take(&mut flows[other]);
                if flow > best.0 {
                    best = (flow, other);
                }
                if flow > free.0 && merged[other] == NONE {
                    free = (flow, other);
                }
            }
            if free.0 >= (bonds.of_all * all).max(bonds.of_best * best.0) {
                (merged[group], merged[free.1]) = (count, count);
            } else if best.0 >= bonds.of_all * all && !joined[best.1] {
                (merged[group], joined[group]) = (merged[best.1], true);
                continue;
            } else {
                merged[group] = count;
            }
            count += 1;
        }
        Ok(groups.iter().map(|&group| merged[group as usize]).collect())
    }
}

/// The pattern of a matrix among groups, without its diagonal.
pub struct Pattern {
    pub offsets: Vec<i32>,
    pub columns: Vec<i32>,
    /// The entry that each of the finer matrix falls in; one past the last, if within a group.
    pub slots: Vec<i32>,
}

impl View<'_> {
    pub fn contract(&self, groups: &[i32], watch: &Watch) -> Result<Pattern> {
        self.require_lengths(&[groups.len()])?;
        let members = Members::new(groups);
        let (mut offsets, mut columns) = (vec![0], Vec::new());
        let (mut slots, mut latest) = (vec![0; self.columns().len()], vec![NONE; members.count()]);
        for group in 0..members.count() {
            if group % STRIDE == 0 {
                watch.check()?;
            }
            latest[group] = i32::MAX;
            for at in members.of(group).flat_map(|node| self.span(node)) {
                let column = groups[self.columns()[at] as usize];
                let slot = &mut latest[column as usize];
                if *slot < offsets[group] {
                    *slot = columns.len() as i32;
                    columns.push(column);
                }
                slots[at] = *slot;
            }
            latest[group] = NONE;
            offsets.push(columns.len() as i32);
        }
        slots.iter_mut().for_each(|slot| *slot = (columns.len() as i32).min(*slot));
        Ok(Pattern { offsets, columns, slots })
    }

    /// The `count` values of a `Pattern`: sums of entries, each times the share of its column.
    pub fn lump(&self, shares: &[f64], slots: &[i32], count: usize) -> Result<Vec<f64>> {
        self.require_lengths(&[shares.len()])?;
        let mut sums = vec![0.0; count + 1];
        for ((&slot, &column), value) in slots.iter().zip(self.columns()).zip(self.values()) {
            sums[slot as usize] += value * shares[column as usize];
        }
        sums.pop();
        Ok(sums)
    }
}

/// The nodes of each group.
struct Members {
    starts: Vec<u32>,
    nodes: Vec<u32>,
}

impl Members {
    fn new(groups: &[i32]) -> Self {
        let count = groups.iter().max().map_or(0, |&last| last as usize + 1);
        let mut starts = vec![0; count + 1];
        groups.iter().for_each(|&group| starts[group as usize] += 1);
        (0..count).for_each(|group| starts[group + 1] += starts[group]);
        let mut nodes = vec![0; groups.len()];
        for (node, &group) in groups.iter().enumerate().rev() {
            starts[group as usize] -= 1;
            nodes[starts[group as usize] as usize] = node as u32;
        }
        Self { starts, nodes }
    }

    fn count(&self) -> usize {
        self.starts.len() - 1
    }

    fn of(&self, group: usize) -> impl Iterator<Item = usize> {
        let span = self.starts[group] as usize..self.starts[group + 1] as usize;
        self.nodes[span].iter().map(|&node| node as usize)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BONDS: Bonds = Bonds { of_all: 0.02, of_best: 0.4 };

    /// The groups after one pairing, on a line with these rates both ways and a flat law.
    fn paired(links: &[f64], mass: f64, groups: &[i32]) -> Vec<i32> {
        let last = links.len() as i32;
        let ends = (0..last).map(|node| 2 * node + 1);
        let offsets: Vec<_> = [0].into_iter().chain(ends).chain([2 * last]).collect();
        let columns: Vec<_> = (0..last).flat_map(|node| [node + 1, node]).collect();
        let values: Vec<_> = links.iter().flat_map(|&rate| [rate; 2]).collect();
        let view = View::new(&offsets, &columns, &values).unwrap();
        let flows = Flows { outward: view, inward: view, law: &vec![mass; groups.len()] };
        flows.pair(groups, BONDS, &Watch::unlimited(1)).unwrap()
    }

    #[test]
    fn a_slow_step_does_not_join_blocks_of_fast_ones() {
        let links = [1e6, 1e6, 1.0, 1e6];
        assert_eq!(paired(&links, 1.0, &[0, 1, 2, 3, 4]), [0, 0, 0, 1, 1]);
        assert_eq!(paired(&links, 1.0, &[0, 0, 0, 1, 1]), [0, 0, 0, 1, 1]);
        assert_eq!(paired(&[1.0; 4], 1.0, &[0, 0, 0, 1, 1]), [0; 5]);
    }

    #[test]
    fn a_steep_tail_does_not_become_one_group() {
        let links = [1.0, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5];
        assert_eq!(paired(&links, 1.0, &[0, 1, 2, 3, 4, 5, 6]), [0, 0, 0, 1, 1, 2, 2]);
    }

    #[test]
    fn flows_that_underflow_still_bond() {
        assert_eq!(paired(&[1e-200; 3], 1e-200, &[0, 1, 2, 3]), [0, 0, 1, 1]);
    }

    #[test]
    fn lumping_adds_the_entries_between_groups() {
        let values = [1.0, 2.0, 4.0, 8.0, 16.0, 32.0];
        let full = View::new(&[0, 2, 4, 6], &[1, 2, 0, 2, 0, 1], &values).unwrap();
        let pattern = full.contract(&[0, 1, 0], &Watch::unlimited(1)).unwrap();
        assert_eq!((pattern.offsets, pattern.columns), (vec![0, 1, 2], vec![1, 0]));
        let sums = full.lump(&[0.25, 1.0, 0.75], &pattern.slots, 2).unwrap();
        assert_eq!(sums, [1.0 + 32.0, 0.25 * 4.0 + 0.75 * 8.0]);
    }
}
