//! The hot loops of `cosimla_rs`: stepping, excursions, state enumeration and sparse kernels.
//!
//! A state is a row of `f64`, in which integers are exact. Walkers step side by side, one
//! column for each variable. No result depends on the number of threads or the instruction set.

pub mod alias;
pub mod center;
pub mod chain;
pub mod draw;
pub mod excursion;
pub mod expr;
pub mod fault;
pub mod growth;
pub mod linalg;
pub mod occupancy;
pub mod path;
pub mod potential;
pub mod reads;
pub mod rng;
pub mod simd;
pub mod splitting;
pub mod states;
pub mod walk;
pub mod watch;

/// Property tests draw the same cases on every run.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}
