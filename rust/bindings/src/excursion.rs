//! Batches of excursions.

use cosimla_core::excursion::{self as core, Batch, Pilot};
use cosimla_core::fault::Result;
use cosimla_core::watch::Watch;
use pyo3::prelude::*;

use crate::boundary::{Input, Limits, Output, checked, copied, flat, shaped};
use crate::center::Center;
use crate::chain::Chain;
use crate::potential::ReadingData;

/// A centre with its regeneration set. It is void once the centre has grown.
#[pyclass(frozen, module = "cosimla_rs._native")]
pub struct Course {
    center: Py<Center>,
    core: core::Course,
}

/// Read from the attributes of a Python `Batch`.
#[derive(FromPyObject)]
pub struct BatchData<'py> {
    chain: Bound<'py, Chain>,
    states: Input<'py, f64>,
    counts: Input<'py, u64>,
    unit_size: usize,
    max_steps: u64,
    allowance: Option<f64>,
    reading: Option<ReadingData>,
    seed: u64,
}

impl Course {
    pub fn with_batch<T: Send>(
        &self,
        data: &BatchData,
        limits: &Limits,
        work: impl FnOnce(&Batch, &Watch) -> Result<T> + Send,
    ) -> PyResult<T> {
        let (py, chain) = (data.chain.py(), data.chain.get());
        let batch = Batch {
            chain: &*chain.core,
            center: &self.center.try_borrow(py)?.core,
            course: &self.core,
            starts: &copied(&data.states),
            counts: &copied(&data.counts),
            unit_size: data.unit_size,
            max_steps: data.max_steps,
            allowance: data.allowance,
            reading: data.reading.as_ref().map(ReadingData::reading),
            seed: data.seed,
        };
        let owner = data.reading.as_ref().map_or(chain, ReadingData::chain);
        limits.run(py, Some(&owner.explain), |watch| work(&batch, watch))
    }
}

#[pymethods]
impl Course {
    #[new]
    fn new(center: Bound<Center>, regeneration: Option<Input<u32>>) -> PyResult<Self> {
        let (nodes, held) = (regeneration.as_ref().map(copied), center.try_borrow()?);
        let core = checked(center.py(), || core::Course::new(&held.core, nodes.as_deref()))?;
        Ok(Self { center: center.clone().unbind(), core })
    }

    fn records<'py>(&self, batch: BatchData<'py>, limits: &Limits) -> PyResult<Recorded<'py>> {
        let (py, dimension) = (batch.chain.py(), batch.chain.get().core.dimension());
        let (records, width) = self.with_batch(&batch, limits, |batch, watch| {
            Ok((batch.records(watch)?, batch.width()))
        })?;
        let (sums, cut) = (
            shaped(py, records.sums, &[records.ends.len(), width])?,
            records.lost.len() / dimension,
        );
        let lost = shaped(py, records.lost, &[cut, dimension])?;
        Ok((sums, flat(py, records.ends)?, flat(py, records.steps)?, lost))
    }

    /// `pilot` has the fields of the core's `Pilot`, in their order.
    fn moments<'py>(
        &self,
        batch: BatchData<'py>,
        pilot: [Input<f64>; 5],
        limits: &Limits,
    ) -> PyResult<(Output<'py, f64>, Output<'py, f64>)> {
        let [means, start_potentials, potentials, combinations, weights] =
            pilot.map(|x| copied(&x));
        let (py, starts) = (batch.chain.py(), weights.len());
        let pilot = Pilot { means, start_potentials, potentials, combinations, weights };
        let moments =
            self.with_batch(&batch, limits, |batch, watch| batch.moments(&pilot, watch))?;
        let stride = moments.powers.len() / starts.max(1);
        let powers = shaped(py, moments.powers.into_flattened(), &[starts, stride, 4])?;
        Ok((powers, flat(py, moments.arrivals)?))
    }
}

/// The sums, the ends, the steps, and where those that were cut had come to.
type Recorded<'py> = (Output<'py, f64>, Output<'py, u32>, Output<'py, u64>, Output<'py, f64>);
