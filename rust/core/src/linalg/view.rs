//! Kernels that read SciPy's compressed rows in place: sweeps, and residuals without cancellation.

use std::ops::Range;

use crate::fault::{Result, require};
use crate::watch::Watch;

/// Rows between two looks at the watch.
pub(super) const STRIDE: usize = 1 << 14;

/// Borrowed compressed rows of a square matrix without a diagonal.
#[derive(Clone, Copy)]
pub struct View<'a> {
    offsets: &'a [i32],
    columns: &'a [i32],
    values: &'a [f64],
}

impl<'a> View<'a> {
    /// Checks all indices at once. On rows this short, checks in the loops would double the time.
    pub fn new(offsets: &'a [i32], columns: &'a [i32], values: &'a [f64]) -> Result<Self> {
        let spans = offsets.first() == Some(&0) && offsets.len() < i32::MAX as usize;
        require(spans && columns.len() == values.len(), "bad offsets")?;
        // Folds, unlike searches, compile to vector instructions.
        let ends = offsets.iter().zip(&offsets[1..]);
        let sorted = ends.fold(true, |sorted, (start, end)| sorted & (start <= end));
        let size = offsets.len() - 1;
        require(sorted && offsets[size] as usize == columns.len(), "bad offsets")?;
        let inside = columns.iter().fold(true, |inside, &j| inside & ((j as u32) < size as u32));
        require(inside, "a bad column")?;
        Ok(Self { offsets, columns, values })
    }

    pub(super) fn columns(&self) -> &[i32] {
        self.columns
    }

    pub(super) fn values(&self) -> &[f64] {
        self.values
    }

    pub fn size(&self) -> usize {
        self.offsets.len() - 1
    }

    #[inline(always)]
    pub(super) fn span(&self, row: usize) -> Range<usize> {
        self.offsets[row] as usize..self.offsets[row + 1] as usize
    }

    #[inline(always)]
    pub(super) fn entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let (columns, values) = (&self.columns[self.span(row)], &self.values[self.span(row)]);
        columns.iter().zip(values).map(|(&column, &value)| (column as usize, value))
    }

    pub(super) fn require_lengths(&self, lengths: &[usize]) -> Result<()> {
        let fits = lengths.iter().all(|&length| length == self.size());
        require(fits, "a vector of another length")
    }

    /// `start + Σ value · term(x[column])` over a row.
    #[inline(always)]
    fn row_sum(self, row: usize, start: f64, x: &[f64], term: impl Fn(f64) -> f64) -> f64 {
        assert!(x.len() == self.size());
        self.span(row).fold(start, |sum, at| {
            // SAFETY: `new` checked that spans lie within `columns` and `values`, and that
            // columns lie below the size, which is the length of `x`.
            let (value, other) = unsafe {
                let column = *self.columns.get_unchecked(at) as usize;
                (self.values.get_unchecked(at), x.get_unchecked(column))
            };
            sum + value * term(*other)
        })
    }

    /// Gauss-Seidel on `x = times ∘ (rhs + A x)`, forwards and then backwards.
    pub fn sweep(&self, times: &[f64], rhs: &[f64], x: &mut [f64], watch: &Watch) -> Result<()> {
        self.require_lengths(&[times.len(), rhs.len(), x.len()])?;
        watch.check()?;
        self.relax(0..x.len(), times, rhs, x);
        watch.check()?;
        self.relax((0..x.len()).rev(), times, rhs, x);
        Ok(())
    }

    /// Out of line, the loop has the registers to itself.
    #[inline(never)]
    fn relax(self, rows: impl Iterator<Item = usize>, times: &[f64], rhs: &[f64], x: &mut [f64]) {
        let (times, rhs) = (&times[..x.len()], &rhs[..x.len()]);
        for i in rows {
            x[i] = times[i] * self.row_sum(i, rhs[i], x, |other| other);
        }
    }

    /// `reward + Q h`, for the generator with these rates.
    ///
    /// It is summed from differences of `h`, so a fast rate between equal values adds no rounding.
    pub fn adjust(&self, reward: &[f64], h: &[f64]) -> Result<Vec<f64>> {
        self.require_lengths(&[reward.len(), h.len()])?;
        Ok((0..h.len()).map(|i| self.row_sum(i, reward[i], h, |other| other - h[i])).collect())
    }

    /// `adjust` for `h = high + low` in twice the precision, and a bound on each entry's rounding.
    pub fn adjust_precisely(
        &self,
        reward: &[f64],
        [high, low]: [&[f64]; 2],
        watch: &Watch,
    ) -> Result<[Vec<f64>; 2]> {
        self.require_lengths(&[reward.len(), high.len(), low.len()])?;
        let [mut adjusted, mut rounding] = [(); 2].map(|()| Vec::with_capacity(self.size()));
        for i in 0..self.size() {
            if i % STRIDE == 0 {
                watch.check()?;
            }
            // What rounding drops from the sum goes to `rest`, which alone is rounded for good.
            let (mut sum, mut rest, mut dropped) = (reward[i], 0.0, 0.0);
            for (j, rate) in self.entries(i) {
                let (step, of_step) = two_sum(high[j], -high[i]);
                let (term, of_term) = two_product(rate, step);
                let (total, of_total) = two_sum(sum, term);
                let parts = [rate * of_step, rate * (low[j] - low[i]), of_term, of_total];
                (sum, rest) = (total, rest + parts.iter().sum::<f64>());
                dropped += rest.abs() + 3.0 * parts.iter().map(|part| part.abs()).sum::<f64>();
            }
            adjusted.push(sum + rest);
            rounding.push(f64::EPSILON * ((sum + rest).abs() + dropped));
        }
        Ok([adjusted, rounding])
    }
}

/// The rounded sum, and exactly what rounding dropped.
#[inline(always)]
fn two_sum(a: f64, b: f64) -> (f64, f64) {
    let sum = a + b;
    let of_b = sum - a;
    (sum, (a - (sum - of_b)) + (b - of_b))
}

/// The same for a product, after Dekker (1971): not every processor has a fused multiply-add.
#[inline(always)]
fn two_product(a: f64, b: f64) -> (f64, f64) {
    let halves = |x: f64| {
        let shifted = x * f64::from((1 << 27) + 1);
        let high = shifted - (shifted - x);
        (high, x - high)
    };
    let (product, (a1, a2), (b1, b2)) = (a * b, halves(a), halves(b));
    (product, ((a1 * b1 - product) + a1 * b2 + a2 * b1) + a2 * b2)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// 0 ⇄ 1 ⇄ 2, with these rates in the order of the rows.
    fn line(rates: &[f64; 4]) -> View<'_> {
        View::new(&[0, 1, 3, 4], &[1, 0, 2, 1], rates).unwrap()
    }

    #[test]
    fn indices_that_lead_outside_are_refused() {
        let refused = |offsets, columns| View::new(offsets, columns, &[1.0; 2]).is_err();
        assert!(!refused(&[0, 1, 2], &[1, 0]));
        assert!(refused(&[0, 1, 2], &[2, 0]) && refused(&[0, 1, 2], &[-1, 0]));
        assert!(refused(&[0, 3, 2], &[1, 0]) && refused(&[0, 1, 3], &[1, 0]));
        assert!(refused(&[], &[1, 0]) && refused(&[0, 1, 3], &[1, 0, 0]));
        assert!(line(&[1.0; 4]).adjust(&[0.0; 3], &[0.0; 2]).is_err());
    }

    #[test]
    fn a_sweep_uses_each_new_value_at_once() {
        let mut x = [0.0; 3];
        line(&[1.0; 4]).sweep(&[0.5; 3], &[16.0, 0.0, 0.0], &mut x, &Watch::unlimited(1)).unwrap();
        // Forwards it is 8, 4, 2.
        assert_eq!(x, [10.5, 5.0, 2.0]);
    }

    #[test]
    fn fast_rates_between_equal_values_add_no_rounding() {
        let h = [1e9 + 0.5, 1e9 + 0.5, 1e9];
        let adjusted = line(&[1e15, 3e15, 1.0, 2.0]).adjust(&[0.25; 3], &h).unwrap();
        assert_eq!(adjusted, [0.25, -0.25, 1.25]);
    }

    #[test]
    fn precise_sums_keep_what_cancellation_would_lose() {
        let (big, watch) = (2f64.powi(70), Watch::unlimited(1));
        let near = 1.0 + 2f64.powi(-30);
        // From the middle: -(1 + 2⁻²⁹) 2⁷⁰ + (1 + 2⁻³⁰)² 2⁷⁰ = 2¹⁰, and the low part adds about 2.
        let rates = [1.0, 1.0 + 2f64.powi(-29), near, 1.0];
        let h = [&[-big, 0.0, near * big][..], &[0.0, 0.0, 2.0]];
        let [sums, rounding] = line(&rates).adjust_precisely(&[0.5; 3], h, &watch).unwrap();
        assert_eq!(sums[1], 1024.5 + 2.0 * near);
        assert!(0.0 < rounding[1] && rounding[1] < 1e-11);
    }
}
