//! Sparse kernels for a generator `Q`, which is given by its entries off the diagonal.
//!
//! The diagonal is always built from their sum: `1 - p` would lose a small probability.

mod aggregation;
mod elimination;
mod front;
mod krylov;
mod symbolic;
mod view;

pub use aggregation::{Bonds, Flows, Pattern};
pub use elimination::Factors;
pub use krylov::{Krylov, System};
pub use symbolic::{Plan, order};
pub use view::View;

use crate::fault::{Result, require};

/// Compressed sparse rows.
#[derive(Clone, Debug)]
pub struct Sparse {
    pub offsets: Vec<usize>,
    pub columns: Vec<u32>,
    pub values: Vec<f64>,
}

impl Default for Sparse {
    fn default() -> Self {
        Self { offsets: vec![0], columns: Vec::new(), values: Vec::new() }
    }
}

impl Sparse {
    /// A checked square matrix.
    pub fn square(offsets: Vec<usize>, columns: Vec<u32>, values: Vec<f64>) -> Result<Self> {
        let spans = offsets.first() == Some(&0) && offsets.last() == Some(&columns.len());
        require(spans && offsets.is_sorted() && columns.len() == values.len(), "bad offsets")?;
        require(columns.iter().all(|&j| j as usize + 1 < offsets.len()), "a bad column")?;
        Ok(Self { offsets, columns, values })
    }

    pub fn size(&self) -> usize {
        self.offsets.len() - 1
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> (&[u32], &[f64]) {
        let range = self.offsets[row]..self.offsets[row + 1];
        (&self.columns[range.clone()], &self.values[range])
    }

    #[inline(always)]
    pub fn entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let (columns, values) = self.row(row);
        columns.iter().zip(values).map(|(&column, &value)| (column as usize, value))
    }

    pub fn push(&mut self, column: u32, value: f64) {
        self.columns.push(column);
        self.values.push(value);
    }

    pub fn end_row(&mut self) {
        self.offsets.push(self.columns.len());
    }

    /// The square matrix with each entry moved to the row and column that `place` gives, or
    /// dropped. Within a row, entries keep the order of the rows that they came from.
    pub fn rearranged(&self, place: impl Fn(usize, usize) -> Option<(usize, usize)>) -> Self {
        let mut moved = Vec::with_capacity(self.columns.len());
        let mut offsets = vec![0; self.size() + 2];
        for i in 0..self.size() {
            for (j, value) in self.entries(i) {
                if let Some((row, column)) = place(i, j) {
                    offsets[row + 2] += 1;
                    moved.push((row as u32, column as u32, value));
                }
            }
        }
        for row in 2..offsets.len() {
            offsets[row] += offsets[row - 1];
        }
        offsets.pop();
        let (mut columns, mut values) = (vec![0; moved.len()], vec![0.0; moved.len()]);
        for (row, column, value) in moved {
            let at = &mut offsets[row as usize + 1];
            (columns[*at], values[*at]) = (column, value);
            *at += 1;
        }
        Self { offsets, columns, values }
    }
}

/// An order of the nodes.
#[derive(Clone)]
struct Permutation {
    /// The node at each position.
    nodes: Vec<u32>,
    /// The position of each node.
    positions: Vec<u32>,
}

impl Permutation {
    fn new(nodes: Vec<u32>, size: usize) -> Result<Self> {
        require(nodes.len() == size && size > 0, "an order of another length")?;
        let mut positions = vec![u32::MAX; size];
        for (position, &node) in nodes.iter().enumerate() {
            require(positions.get(node as usize) == Some(&u32::MAX), "no permutation")?;
            positions[node as usize] = position as u32;
        }
        Ok(Self { nodes, positions })
    }

    #[inline]
    fn position(&self, node: usize) -> usize {
        self.positions[node] as usize
    }

    fn by_position(&self, by_node: &[f64]) -> Vec<f64> {
        self.nodes.iter().map(|&node| by_node[node as usize]).collect()
    }

    fn by_node(&self, by_position: &[f64]) -> Vec<f64> {
        self.positions.iter().map(|&position| by_position[position as usize]).collect()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::watch::Watch;

    /// A ring, so that the chain is irreducible, and random chords.
    fn chains() -> impl Strategy<Value = Sparse> {
        let chords = prop::collection::vec((any::<usize>(), any::<usize>(), 0.01..10.0), 0..600);
        (2..90usize, chords).prop_map(|(size, chords)| {
            let mut dense = vec![vec![0.0; size]; size];
            (0..size).for_each(|i| dense[i][(i + 1) % size] = 1.0);
            chords.into_iter().for_each(|(i, j, rate)| dense[i % size][j % size] = rate);
            let mut matrix = Sparse::default();
            for (i, row) in dense.iter().enumerate() {
                let entries = row.iter().enumerate().filter(|&(j, &rate)| j != i && rate > 0.0);
                entries.for_each(|(j, &rate)| matrix.push(j as u32, rate));
                matrix.end_row();
            }
            matrix
        })
    }

    /// The largest entry of `rhs + Q x`, or of `rhs + x Q`.
    fn residual(matrix: &Sparse, x: &[f64], rhs: &[f64], left: bool) -> f64 {
        let mut sums = rhs.to_vec();
        for i in 0..matrix.size() {
            for (j, rate) in matrix.entries(i) {
                if left {
                    sums[j] += x[i] * rate;
                    sums[i] -= x[i] * rate;
                } else {
                    sums[i] += rate * (x[j] - x[i]);
                }
            }
        }
        assert!(sums.iter().all(|sum| sum.is_finite()));
        sums.iter().fold(0.0, |largest, sum| sum.abs().max(largest))
    }

    proptest! {
        #![proptest_config(crate::seeded())]
        #[test]
        fn both_solvers_leave_no_residual(matrix in chains()) {
            let (watch, size) = (Watch::unlimited(1), matrix.size());
            let order = order(&matrix, &watch).unwrap();
            let plan = Plan::new(&matrix, &order, usize::MAX, &watch).unwrap().unwrap();
            let factors = Factors::new(&plan, &watch).unwrap();
            let law = factors.stationary();
            prop_assert!((law.iter().sum::<f64>() - 1.0).abs() < 1e-12);
            prop_assert!(residual(&matrix, &law, &vec![0.0; size], true) < 1e-12);

            let mean: f64 = law.iter().enumerate().map(|(i, p)| i as f64 * p).sum();
            let reward: Vec<_> = (0..size).map(|i| i as f64 - mean).collect();
            let inflow: Vec<_> = (0..size).map(|i| i as f64 - (size - 1) as f64 / 2.0).collect();
            let krylov = Krylov::new(&matrix, order, &vec![1.0 / size as f64; size], &watch).unwrap();
            for (rhs, left) in [(&reward, false), (&inflow, true)] {
                prop_assert!(residual(&matrix, &factors.solve(rhs, left), rhs, left) < 1e-8);
                let system = System { left, rhs, scales: None, reduction: 1e-12, max_iterations: 999 };
                let (x, _) = krylov.solve(&system, &watch).unwrap();
                prop_assert!(residual(&matrix, &x, rhs, left) < 1e-6);
            }
        }
    }
}
