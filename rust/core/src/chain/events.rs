//! A chain of variables and guarded events, compiled for stepping.

use crate::draw::Draw;
use crate::expr::{Binary, Graph, Id, Node, Program, Unary};
use crate::fault::{Result, require};
use crate::simd::Vector;

/// Every event makes this many writes in step with the others, or all of its own if fewer.
const MAX_PADDED_WRITES: usize = 4;
/// About this many masked additions take as long as one write.
const INCREMENTS_PER_WRITE: usize = 7;

#[derive(Clone, Copy)]
pub struct Variable {
    pub low: f64,
    pub high: f64,
    pub integer: bool,
}

pub struct Event {
    /// Zero where the event is off.
    pub rate: Id,
    /// Variables and their new values.
    pub updates: Vec<(usize, Id)>,
    /// The draws that the updates read.
    pub draws: Vec<usize>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Clock {
    /// Rates, run as the jump chain.
    Continuous,
    /// Probabilities, run step by step.
    Discrete,
    /// Probabilities, run as rates: the same stationary law, without the steps that stay put.
    Jumps,
}

/// The last operation of a rate, which is done on the way to their sum.
pub(super) struct Rate {
    pub register: usize,
    pub factor: f64,
    pub form: Form,
}

pub(super) enum Form {
    /// The factor times the register.
    Scaled,
    /// The factor, which is at least 0.
    Constant,
    /// The factor, which is at least 0, where the register is at least this.
    Above(f64),
}

impl Rate {
    /// Also the node whose register it needs.
    fn of(graph: &Graph, id: Id) -> (Self, Id) {
        let constant = |id| graph.value(id).filter(|&value| value >= 0.0);
        let (form, (factor, read)) = if let Some(factor) = constant(id) {
            (Form::Constant, (factor, id))
        } else if let Node::Gate { test, low, high, value } = graph.nodes()[id]
            && f64::from_bits(high) == f64::INFINITY
            && let Some(factor) = constant(value)
        {
            (Form::Above(f64::from_bits(low)), (factor, test))
        } else {
            (Form::Scaled, graph.scaled(id).unwrap_or((1.0, id)))
        };
        (Self { register: 0, factor, form }, read)
    }

    pub fn value(&self, register: f64) -> f64 {
        match self.form {
            Form::Scaled => self.factor * register,
            Form::Constant => self.factor,
            Form::Above(low) if register >= low => self.factor,
            Form::Above(_) => 0.0,
        }
    }

    #[inline(always)]
    pub fn values<V: Vector>(&self, register: V) -> V {
        match self.form {
            Form::Scaled => V::splat(self.factor) * register,
            Form::Constant => V::splat(self.factor),
            Form::Above(low) => V::splat(low).le(register) & V::splat(self.factor),
        }
    }
}

/// `registers[target] = registers[source] + offset`, for one walker.
#[derive(Clone, Copy)]
pub(super) struct Write {
    pub target: u32,
    pub source: u32,
    pub offset: f64,
}

pub struct Events {
    pub(super) clock: Clock,
    pub(super) variables: Vec<Variable>,
    pub(super) draws: Vec<Draw>,
    pub(super) draws_of: Vec<Vec<usize>>,
    /// Computes the rates, then the rewards.
    pub(super) present: Program,
    pub(super) rates: Vec<Rate>,
    /// Computes the new values that are more than a constant or an increment.
    pub(super) next: Program,
    /// The writes of each event. One more event, which stays put, has none.
    pub(super) writes: Vec<Vec<Write>>,
    /// The first, second, ... write of every event, padded with writes to a spare register.
    pub(super) padded: Vec<Vec<Write>>,
    pub(super) has_long_writes: bool,
    /// Each variable's events, as the bits of their indices, with its increments. Present where
    /// there are so few that adding them all under masks beats the writes.
    pub(super) increments: Option<Vec<Vec<(f64, f64)>>>,
    /// The variables that some event sets to more than an increment.
    pub(super) assigned: Vec<usize>,
}

impl Events {
    /// The graph's inputs are the variables, then the draws.
    pub fn new(
        mut graph: Graph,
        clock: Clock,
        variables: Vec<Variable>,
        draws: Vec<Draw>,
        events: Vec<Event>,
        rewards: &[Id],
    ) -> Result<Self> {
        require(!variables.is_empty(), "a chain needs a variable")?;
        let zero = variables.len() + draws.len();
        let spare = zero + 1;

        let (mut rates, read): (Vec<_>, Vec<_>) =
            events.iter().map(|event| Rate::of(&graph, event.rate)).unzip();
        let present = Program::new(&graph, &[&read, rewards].concat(), spare + 1);
        rates.iter_mut().zip(&present.outputs).for_each(|(rate, &at)| rate.register = at);

        let (mut computed, mut assigned) = (Vec::new(), Vec::new());
        let mut writes = vec![Vec::new(); events.len() + 1];
        for (index, event) in events.iter().enumerate() {
            for &(variable, value) in &event.updates {
                let step = increment(&graph, variable, value).filter(|step| step.fract() == 0.0);
                let (source, offset) = match (step, graph.value(value)) {
                    (Some(step), _) => (variable, step),
                    (_, Some(constant)) => (zero, constant),
                    _ => {
                        // A copy, because updates are simultaneous and the input may change first.
                        let input = matches!(graph.nodes()[value], Node::Input(_));
                        let value = if input { graph.unary(Unary::Copy, value) } else { value };
                        computed.push((index, writes[index].len(), value));
                        (zero, 0.0)
                    }
                };
                assigned.extend(step.is_none().then_some(variable));
                writes[index].push(Write {
                    target: variable as u32,
                    source: source as u32,
                    offset,
                });
            }
        }
        assigned.sort_unstable();
        assigned.dedup();
        let outputs: Vec<_> = computed.iter().map(|write| write.2).collect();
        let next = Program::new(&graph, &outputs, present.end);
        for (&(event, position, _), &register) in computed.iter().zip(&next.outputs) {
            writes[event][position].source = register as u32;
        }
        let within = |write: &Write| (write.target.max(write.source) as usize) < next.end;
        require(writes.iter().flatten().all(within), "an update of an unknown variable")?;
        let idle = Write { target: spare as u32, source: zero as u32, offset: 0.0 };
        let longest = writes.iter().map(Vec::len).max().unwrap_or(0);
        let has_long_writes = longest > MAX_PADDED_WRITES;
        let padded = (0..longest.min(MAX_PADDED_WRITES))
            .map(|k| writes.iter().map(|own| own.get(k).copied().unwrap_or(idle)).collect())
            .collect();
        let few = writes.iter().map(Vec::len).sum::<usize>() <= INCREMENTS_PER_WRITE * longest;
        let increments = (few && assigned.is_empty()).then(|| {
            let mut increments = vec![Vec::new(); variables.len()];
            for (event, write) in
                (0..).zip(&writes).flat_map(|(e, own)| own.iter().map(move |w| (e, w)))
            {
                increments[write.target as usize].push((f64::from_bits(event), write.offset));
            }
            increments
        });
        let draws_of = events.into_iter().map(|event| event.draws).chain([Vec::new()]).collect();
        Ok(Self {
            clock,
            variables,
            draws,
            draws_of,
            present,
            rates,
            next,
            writes,
            padded,
            has_long_writes,
            increments,
            assigned,
        })
    }

    /// How many joint outcomes the draws of an event have.
    pub(super) fn outcomes(&self, event: usize) -> f64 {
        let count = |&draw: &usize| match &self.draws[draw] {
            Draw::Table { values, .. } => values.len() as f64,
            _ => f64::INFINITY,
        };
        self.draws_of[event].iter().map(count).product()
    }
}

/// The constant `c`, if `value` is `variable + c`.
fn increment(graph: &Graph, variable: usize, value: Id) -> Option<f64> {
    let own = |id: Id| graph.nodes()[id] == Node::Input(variable);
    match graph.nodes()[value] {
        Node::Binary(Binary::Add, a, b) if own(a) => graph.value(b),
        Node::Binary(Binary::Add, a, b) if own(b) => graph.value(a),
        Node::Binary(Binary::Sub, a, b) if own(a) => graph.value(b).map(|step| -step),
        _ => own(value).then_some(0.0),
    }
}
