//! Weighted sums of the powers of a non-negative matrix, applied to a vector.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Mutex, PoisonError};

use crate::fault::{Result, require};
use crate::linalg::Sparse;
use crate::watch::Watch;

/// Smaller entries are dropped, since subnormal numbers are slow.
const NEGLIGIBLE: f64 = 1e-300;
/// Rows that are summed side by side, so that no sum waits for its last term.
const ROWS: usize = 4;
/// So many neighbouring rows are sorted by length. That makes the ends of loops predictable.
const WINDOW: usize = 512;
/// The entries that a thread takes at a time: with fewer, it would mostly wait for the others.
const PART_ENTRIES: usize = 1 << 14;
/// A waiting thread gives up its core after so many looks.
const SPINS: usize = 256;

/// Some rows, in groups that are padded with zeros to the length of their longest.
#[derive(Default)]
struct Part {
    /// The rows of each group, and their length. A missing row has the index `size`.
    groups: Vec<([u32; ROWS], usize)>,
    columns: Vec<[u32; ROWS]>,
    values: Vec<[f64; ROWS]>,
}

impl Part {
    fn push(&mut self, matrix: &Sparse, rows: &[usize]) {
        let (start, length) = (self.columns.len(), matrix.row(rows[rows.len() - 1]).0.len());
        self.columns.resize(start + length, [0; ROWS]);
        self.values.resize(start + length, [0.0; ROWS]);
        let mut group = [matrix.size() as u32; ROWS];
        for (lane, &row) in rows.iter().enumerate() {
            group[lane] = row as u32;
            for (at, (column, value)) in matrix.entries(row).enumerate() {
                self.columns[start + at][lane] = column as u32;
                self.values[start + at][lane] = value;
            }
        }
        self.groups.push((group, length));
    }

    /// Its rows of the product go to `to`, and by group to `found`.
    fn multiply(&self, from: &[AtomicU64], to: &[AtomicU64], found: &mut [[f64; ROWS]]) {
        let mut start = 0;
        for ((rows, length), found) in self.groups.iter().zip(found) {
            let (mut sum, span) = ([0.0; ROWS], start..start + length);
            for (columns, values) in self.columns[span.clone()].iter().zip(&self.values[span]) {
                for lane in 0..ROWS {
                    sum[lane] += values[lane] * read(from, columns[lane]);
                }
            }
            start += length;
            *found = sum.map(|sum| if sum > NEGLIGIBLE { sum } else { 0.0 });
            for (&row, value) in rows.iter().zip(found) {
                to[row as usize].store(value.to_bits(), Relaxed);
            }
        }
    }
}

#[inline(always)]
fn read(vector: &[AtomicU64], at: u32) -> f64 {
    f64::from_bits(vector[at as usize].load(Relaxed))
}

/// A matrix that is laid out for many products.
pub struct Powers {
    size: usize,
    parts: Vec<Part>,
}

impl Powers {
    pub fn new(matrix: &Sparse) -> Self {
        let (mut order, mut parts): (Vec<_>, _) = ((0..matrix.size()).collect(), Vec::new());
        let mut part = Part::default();
        for window in order.chunks_mut(WINDOW) {
            if part.columns.len() * ROWS >= PART_ENTRIES {
                parts.push(std::mem::take(&mut part));
            }
            window.sort_by_key(|&row| matrix.row(row).0.len());
            window.chunks(ROWS).for_each(|rows| part.push(matrix, rows));
        }
        parts.push(part);
        Self { size: matrix.size(), parts }
    }

    /// `count` sums of `matrix^j · vector`, one after the other. `weights` is by `j` and by sum.
    pub fn sums(
        &self,
        vector: &[f64],
        (weights, count): (&[f64], usize),
        watch: &Watch,
    ) -> Result<Vec<f64>> {
        require(vector.len() == self.size, "a vector of the wrong size")?;
        require(count > 0 && weights.len() >= count, "no weights")?;
        let shared = || vector.iter().chain(&[0.0]).map(|x| AtomicU64::new(x.to_bits())).collect();
        let vectors: [Vec<_>; 2] = [shared(), shared()];
        // For each part, its latest product and then its sums.
        let blank = |part: &Part| vec![vec![[0.0; ROWS]; part.groups.len()]; 1 + count];
        let blocks: Vec<_> = self.parts.iter().map(|part| Mutex::new(blank(part))).collect();
        in_rounds(weights.len() / count - 1, self.parts.len(), watch, |round, part| {
            let mut block = blocks[part].lock().unwrap_or_else(PoisonError::into_inner);
            let (found, sums) = block.split_at_mut(1);
            self.parts[part].multiply(&vectors[round % 2], &vectors[1 - round % 2], &mut found[0]);
            for (sum, &weight) in sums.iter_mut().zip(&weights[(round + 1) * count..]) {
                if weight > 0.0 {
                    let terms = sum.as_flattened_mut().iter_mut().zip(found[0].as_flattened());
                    terms.for_each(|(sum, value)| *sum += weight * value);
                }
            }
        })?;
        let first = weights[..count].iter().flat_map(|w| vector.iter().map(move |x| w * x));
        let mut totals: Vec<_> = first.collect();
        for (part, block) in self.parts.iter().zip(blocks) {
            let block = block.into_inner().unwrap_or_else(PoisonError::into_inner);
            for (at, sum) in block[1..].iter().enumerate() {
                let rows = part.groups.iter().flat_map(|(rows, _)| rows.map(|row| row as usize));
                for (row, value) in rows.zip(sum.as_flattened()).filter(|x| x.0 < self.size) {
                    totals[at * self.size + row] += value;
                }
            }
        }
        Ok(totals)
    }
}

/// Runs `work(round, part)` for all parts of one round before any of the next.
///
/// Threads draw tickets and do not meet at a barrier, so any number of them can finish the job.
fn in_rounds(
    rounds: usize,
    parts: usize,
    watch: &Watch,
    work: impl Fn(usize, usize) + Sync,
) -> Result<()> {
    let (drawn, done, stopped) = (AtomicUsize::new(0), AtomicUsize::new(0), AtomicBool::new(false));
    let thread = |_| {
        for turn in 0.. {
            let ticket = drawn.fetch_add(1, Relaxed);
            let round = ticket / parts;
            if round >= rounds {
                break;
            }
            // Reading the clock would be much of the cost of a tiny matrix.
            if turn % 16 == 0 {
                watch.check().inspect_err(|_| stopped.store(true, Relaxed))?;
            }
            let mut looks = 0;
            while done.load(Acquire) < round * parts {
                if stopped.load(Relaxed) {
                    return Ok(());
                }
                looks += 1;
                if looks < SPINS { std::hint::spin_loop() } else { std::thread::yield_now() }
            }
            work(round, ticket % parts);
            done.fetch_add(1, Release);
        }
        Ok(())
    };
    watch.map(parts, thread).map(drop)
}

#[cfg(test)]
mod tests {
    use std::time::Instant;

    use super::*;
    use crate::fault::Fault;

    /// Rows of unlike lengths, of which some are empty, in several parts.
    fn ragged(size: usize) -> Sparse {
        let mut matrix = Sparse::default();
        for row in 0..size {
            (0..row % 7).for_each(|k| matrix.push(((row * 31 + k * k) % size) as u32, 0.3));
            matrix.end_row();
        }
        matrix
    }

    #[test]
    fn sums_are_those_of_plain_products_whatever_the_threads() {
        let (size, matrix) = (20_001, ragged(20_001));
        let weights: Vec<_> = (0..80).map(|at| (at % 3) as f64).collect();
        let vector: Vec<_> = (0..size).map(|at| (at % 5) as f64).collect();
        let (mut power, mut expected) = (vector.clone(), vec![0.0; 2 * size]);
        for pair in weights.chunks(2) {
            (0..2 * size).for_each(|at| expected[at] += pair[at / size] * power[at % size]);
            power = (0..size).map(|i| matrix.entries(i).map(|(j, v)| v * power[j]).sum()).collect();
        }
        let powers = Powers::new(&matrix);
        assert!(powers.parts.len() > 2);
        let on = |workers| powers.sums(&vector, (&weights, 2), &Watch::unlimited(workers)).unwrap();
        assert!(on(1).iter().zip(&expected).all(|(a, b)| (a - b).abs() <= 1e-12 * b));
        assert_eq!(on(1), on(3));
    }

    #[test]
    fn a_deadline_stops_threads_that_wait_for_each_other() {
        let deadline = Instant::now() + std::time::Duration::from_millis(20);
        let watch = Watch::new(3, Some(deadline), || Ok(()));
        assert!(matches!(in_rounds(usize::MAX / 8, 4, &watch, |_, _| ()), Err(Fault::OutOfTime)));
    }
}
