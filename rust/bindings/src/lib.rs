//! The module `cosimla_rs._native`: arrays in, one call of the core, arrays out.

mod boundary;
mod center;
mod chain;
mod excursion;
mod linalg;
mod occupancy;
mod path;
mod potential;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::boundary::{Limits, OutOfTime, Singular, Stuck};
    #[pymodule_export]
    use crate::center::Center;
    #[pymodule_export]
    use crate::chain::{Chain, Rows};
    #[pymodule_export]
    use crate::excursion::Course;
    #[pymodule_export]
    use crate::linalg::{
        Factors, Krylov, Matrix, Plan, adjust, adjust_precisely, contract, lump, pair, sweep,
    };
    #[pymodule_export]
    use crate::potential::{Basis, Potential};

    #[pyfunction]
    fn instructions() -> String {
        format!("{:?}", cosimla_core::simd::instructions())
    }

    #[pymodule_init]
    fn init(module: &Bound<'_, PyModule>) -> PyResult<()> {
        crate::occupancy::register(module)?;
        crate::path::register(module)?;
        module.add("__version__", env!("CARGO_PKG_VERSION"))
    }
}
