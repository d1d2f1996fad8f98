//! Steps a second of the general engine, beside a loop written for one model: `cargo bench`.
//!
//! Both run the jump chain, and sum one reward and the time with weights 1/λ.

use std::hint::black_box;

use cosimla_core::chain::{Clock, Event, Events, Variable};
use cosimla_core::expr::{Binary, Graph, Id};
use cosimla_core::simd::LANES;
use cosimla_core::walk::{Tasks, walk};
use cosimla_core::watch::Watch;
use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256Plus;

const STEPS: u64 = 1 << 21;
const WALKERS: usize = 4;
const QUEUES: usize = 6;
const LOAD: f64 = 0.75;

/// The yardstick: four interleaved walkers, each step without a branch.
fn yardstick<S: Copy>(start: S, step: impl Fn(&mut S, f64) -> (f64, f64)) -> f64 {
    let mut rngs: [_; WALKERS] = std::array::from_fn(|i| Xoshiro256Plus::seed_from_u64(i as u64));
    let (mut states, mut earned, mut time) = ([start; WALKERS], [0.0; WALKERS], [0.0; WALKERS]);
    for _ in 0..STEPS / WALKERS as u64 {
        for i in 0..WALKERS {
            let (reward, rate) = step(&mut states[i], rngs[i].random());
            let holding = 1.0 / rate;
            earned[i] += reward * holding;
            time[i] += holding;
        }
    }
    earned.iter().sum::<f64>() / time.iter().sum::<f64>()
}

fn gene_step(&mut (ref mut m, ref mut p): &mut (f64, f64), uniform: f64) -> (f64, f64) {
    const CHANGES: [(f64, f64); 4] = [(1.0, 0.0), (-1.0, 0.0), (0.0, 1.0), (0.0, -1.0)];
    let sums = [20.0, 20.0 + *m, 20.0 + 6.0 * *m];
    let (reward, total) = (*p, sums[2] + 0.2 * *p);
    let change = CHANGES[sums.iter().filter(|&&sum| sum <= uniform * total).count()];
    *m += change.0;
    *p += change.1;
    (reward, total)
}

/// The first slot is the source of jobs, and the last their sink.
fn tandem_step(slots: &mut [i64; QUEUES + 2], uniform: f64) -> (f64, f64) {
    let mut busy = [0; QUEUES + 1];
    for queue in 1..=QUEUES {
        busy[queue] = busy[queue - 1] + i32::from(slots[queue] > 0);
    }
    let (jobs, total) = (-(slots[0] + slots[QUEUES + 1]), LOAD + f64::from(busy[QUEUES]));
    let point = (uniform * total + (1.0 - LOAD)) as i32;
    let event = busy[..QUEUES].iter().filter(|&&count| count < point).count();
    slots[event] -= 1;
    slots[event + 1] += 1;
    (jobs as f64, total)
}

fn event(graph: &mut Graph, rate: Id, changes: &[(usize, f64)]) -> Event {
    let mut update = |&(variable, change): &(usize, f64)| {
        let (old, change) = (graph.input(variable), graph.constant(change));
        (variable, graph.binary(Binary::Add, old, change))
    };
    Event { rate, updates: changes.iter().map(&mut update).collect(), draws: Vec::new() }
}

fn chain(graph: Graph, dimension: usize, events: Vec<Event>, reward: Id) -> Events {
    let variables = vec![Variable { low: 0.0, high: 2f64.powi(53), integer: true }; dimension];
    Events::new(graph, Clock::Continuous, variables, Vec::new(), events, &[reward]).unwrap()
}

fn gene() -> Events {
    let mut graph = Graph::default();
    let (one, m, p) = (graph.constant(1.0), graph.input(0), graph.input(1));
    let reactions = [(20.0, one, 0, 1.0), (1.0, m, 0, -1.0), (5.0, m, 1, 1.0), (0.2, p, 1, -1.0)];
    let events = reactions.map(|(factor, count, variable, change)| {
        let factor = graph.constant(factor);
        let rate = graph.binary(Binary::Mul, factor, count);
        event(&mut graph, rate, &[(variable, change)])
    });
    chain(graph, 2, events.into(), p)
}

fn tandem() -> Events {
    let mut graph = Graph::default();
    let (zero, load) = (graph.constant(0.0), graph.constant(LOAD));
    let (mut events, mut jobs) = (vec![event(&mut graph, load, &[(0, 1.0)])], zero);
    for queue in 0..QUEUES {
        let length = graph.input(queue);
        let busy = graph.binary(Binary::Lt, zero, length);
        let changes = [(queue, -1.0), (queue + 1, 1.0)];
        events.push(event(&mut graph, busy, &changes[..2.min(QUEUES - queue)]));
        jobs = graph.binary(Binary::Add, jobs, length);
    }
    chain(graph, QUEUES, events, jobs)
}

fn compare(
    criterion: &mut Criterion,
    name: &str,
    (chain, start): (Events, &[f64]),
    by_hand: impl Fn() -> f64,
) {
    let (starts, watch) = (start.repeat(LANES), Watch::unlimited(1));
    let engine = || {
        let sums = walk(&chain, &starts, (1, STEPS / LANES as u64), Tasks::default(), 1, &watch)
            .unwrap()
            .sums;
        sums.iter().step_by(2).sum::<f64>() / sums.iter().skip(1).step_by(2).sum::<f64>()
    };
    assert!((engine() / by_hand() - 1.0).abs() < 0.1, "the two must run the same model");
    let mut group = criterion.benchmark_group(name);
    group.throughput(Throughput::Elements(STEPS));
    group.bench_function("engine", |bencher| bencher.iter(engine));
    group.bench_function("yardstick", |bencher| bencher.iter(&by_hand));
}

fn stepping(criterion: &mut Criterion) {
    let by_hand = || yardstick(black_box((20.0, 500.0)), gene_step);
    compare(criterion, "gene", (gene(), &[20.0, 500.0]), by_hand);
    let by_hand = || yardstick(black_box([0; QUEUES + 2]), tandem_step);
    compare(criterion, "tandem", (tandem(), &[0.0; QUEUES]), by_hand);
}

criterion_group!(benches, stepping);
criterion_main!(benches);
