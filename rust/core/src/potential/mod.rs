//! A learned potential φ, and its residual `r + Qφ`, which has the stationary mean of `r`.

mod basis;
mod evaluate;

pub use basis::{Basis, Coordinate};
pub use evaluate::Evaluator;

use std::sync::Arc;

use crate::chain::Chain;
use crate::fault::{Result, require};
use crate::simd::{Column, LANES};
use crate::watch::Watch;

/// For each reward of its chain, a sum of the terms of a basis.
pub struct Potential {
    basis: Arc<Basis>,
    /// By reward and term.
    coefficients: Vec<Vec<f64>>,
    /// The same by group and member, which is the order in which a read needs them.
    by_member: Vec<Vec<Vec<f64>>>,
    /// Taken off each residual. Near its mean, so that the timing of reads adds little noise.
    offsets: Vec<f64>,
}

impl Potential {
    /// `coefficients` has a row for each reward.
    pub fn new(basis: Arc<Basis>, coefficients: &[f64], offsets: Vec<f64>) -> Result<Self> {
        require(offsets.len() == basis.chain.rewards(), "one offset for each reward")?;
        require(coefficients.len() == offsets.len() * basis.len(), "coefficients by reward")?;
        let coefficients: Vec<_> = coefficients.chunks(basis.len()).map(<[f64]>::to_vec).collect();
        let by_member = basis.groups.iter().map(|group| {
            let own = |row: &Vec<f64>| group.members.iter().map(|m| row[m.term as usize]).collect();
            coefficients.iter().map(own).collect()
        });
        Ok(Self { by_member: by_member.collect(), basis, coefficients, offsets })
    }

    pub fn basis(&self) -> &Basis {
        &self.basis
    }

    pub fn rewards(&self) -> usize {
        self.offsets.len()
    }

    /// `r + Qφ` less the offset, with a row for each reward and a column for each state.
    pub fn residuals(&self, states: &[f64], watch: &Watch) -> Result<Vec<f64>> {
        self.basis.tabulate(states, self.rewards(), watch, |at, out| at.residuals(self, out))
    }

    /// φ itself, in the same form.
    pub fn values(&self, states: &[f64], watch: &Watch) -> Result<Vec<f64>> {
        self.basis.tabulate(states, self.rewards(), watch, |at, out| {
            at.sums(&self.coefficients, out);
            Ok(())
        })
    }
}

impl Basis {
    /// Q applied to each term, with a row for each term and a column for each state.
    pub fn generated(&self, states: &[f64], watch: &Watch) -> Result<Vec<f64>> {
        self.tabulate(states, self.len(), watch, |at, out| at.generated(out))
    }

    /// The terms themselves, in the same form.
    pub fn values(&self, states: &[f64], watch: &Watch) -> Result<Vec<f64>> {
        self.tabulate(states, self.len(), watch, |at, out| {
            at.terms(out);
            Ok(())
        })
    }

    fn tabulate(
        &self,
        states: &[f64],
        rows: usize,
        watch: &Watch,
        fill: impl Fn(&mut Evaluator, &mut [Column]) -> Result<()> + Sync,
    ) -> Result<Vec<f64>> {
        /// Enough states to outweigh the setting up of an evaluator.
        const UNIT: usize = 32 * LANES;
        let dimension = Chain::dimension(&*self.chain);
        let units: Vec<_> = states.chunks(UNIT * dimension).collect();
        let mut parts = watch.map(units.len(), |unit| {
            let count = units[unit].len() / dimension;
            let mut evaluator = Evaluator::new(self, &units[unit][..dimension]);
            let (mut part, mut columns) = (vec![0.0; rows * count], vec![Column::ZERO; rows]);
            for (index, block) in units[unit].chunks(LANES * dimension).enumerate() {
                let lanes = block.len() / dimension;
                for (lane, state) in block.chunks(dimension).enumerate() {
                    evaluator.walkers.place(lane, state);
                }
                fill(&mut evaluator, &mut columns)?;
                for (row, column) in part.chunks_mut(count).zip(&columns) {
                    row[index * LANES..][..lanes].copy_from_slice(&column[..lanes]);
                }
            }
            Ok(part)
        })?;
        if parts.len() == 1 {
            return Ok(parts.remove(0));
        }
        let row =
            |row| parts.iter().flat_map(move |p| &p[row * p.len() / rows..][..p.len() / rows]);
        Ok((0..rows).flat_map(row).copied().collect())
    }
}
