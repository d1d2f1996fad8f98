//! From a graph to instructions, with sums fused and registers reused.

use super::{Binary, Graph, Id, Node, Unary};
use crate::simd::{Column, LANES};

/// Operands are node ids while compiling, and registers afterwards.
pub(super) enum Operation {
    Unary(Unary, usize),
    Binary(Binary, usize, usize),
    Where(usize, usize, usize),
    Gate {
        test: usize,
        low: f64,
        high: f64,
        value: usize,
    },
    /// Factors times operands, added from the left as the expression was written.
    Linear(Vec<(f64, usize)>),
}

impl Operation {
    fn operands(&mut self) -> Vec<&mut usize> {
        match self {
            Self::Unary(_, a) => vec![a],
            Self::Binary(_, a, b) | Self::Gate { test: a, value: b, .. } => vec![a, b],
            Self::Where(a, b, c) => vec![a, b, c],
            Self::Linear(terms) => terms.iter_mut().map(|term| &mut term.1).collect(),
        }
    }
}

pub struct Program {
    /// Each operation with the register that it writes.
    pub(super) code: Vec<(usize, Operation)>,
    constants: Vec<(usize, f64)>,
    /// The register of each output.
    pub outputs: Vec<usize>,
    /// One past the last register in use.
    pub end: usize,
}

impl Program {
    /// Compiles `outputs`, leaving the registers below `start` untouched.
    pub fn new(graph: &Graph, outputs: &[Id], start: usize) -> Self {
        let mut operations = operations(graph, outputs);
        let mut reads = vec![0usize; operations.len()];
        for &id in outputs {
            reads[id] += 1;
        }
        for id in (0..operations.len()).rev() {
            match &mut operations[id] {
                Some(operation) if reads[id] > 0 => {
                    operation.operands().into_iter().for_each(|operand| reads[*operand] += 1);
                }
                unused => *unused = None,
            }
        }
        let mut program =
            Self { code: Vec::new(), constants: Vec::new(), outputs: Vec::new(), end: start };
        let mut registers = vec![0; operations.len()];
        let mut free = Vec::new();
        for (id, operation) in operations.into_iter().enumerate() {
            registers[id] = match (graph.nodes()[id], operation) {
                (Node::Input(register), _) => register,
                (Node::Constant(bits), _) if reads[id] > 0 => {
                    program.constants.push((program.end, f64::from_bits(bits)));
                    program.reserve()
                }
                (_, Some(mut operation)) => {
                    for operand in operation.operands() {
                        reads[*operand] -= 1;
                        let leaf =
                            matches!(graph.nodes()[*operand], Node::Input(_) | Node::Constant(_));
                        if reads[*operand] == 0 && !leaf {
                            free.push(registers[*operand]);
                        }
                        *operand = registers[*operand];
                    }
                    let target = free.pop().unwrap_or_else(|| program.reserve());
                    program.code.push((target, operation));
                    target
                }
                _ => 0,
            };
        }
        program.outputs = outputs.iter().map(|&id| registers[id]).collect();
        program
    }

    fn reserve(&mut self) -> usize {
        self.end += 1;
        self.end - 1
    }

    /// Writes the constants, once before any run.
    pub fn prepare(&self, registers: &mut [Column]) {
        for &(register, value) in &self.constants {
            registers[register] = Column([value; LANES]);
        }
    }

    /// The work of one run for one walker, in passes of a simple operation.
    pub fn cost(&self) -> f64 {
        use {Binary::*, Unary::*};
        let cost = |operation: &Operation| match operation {
            Operation::Linear(terms) => 0.7 * terms.len() as f64,
            Operation::Unary(Exp, _) => 10.0,
            Operation::Unary(Log | Log2 | Log10 | Log1p | Expm1 | Sin | Cos | Tan | Tanh, _) => {
                40.0
            }
            Operation::Binary(FloorDiv | Mod | Pow, ..) => 60.0,
            Operation::Binary(Div, ..) | Operation::Unary(Sqrt, _) => 4.0,
            _ => 1.0,
        };
        self.code.iter().map(|(_, operation)| cost(operation)).sum()
    }
}

/// The operation of each inner node. A sum takes over its left operand if that is a sum which
/// nothing else reads.
fn operations(graph: &Graph, outputs: &[Id]) -> Vec<Option<Operation>> {
    let mut operations: Vec<Option<Operation>> = Vec::new();
    let mut reads = vec![0usize; graph.nodes().len()];
    for &node in graph.nodes() {
        let mut operation = match node {
            Node::Constant(_) | Node::Input(_) => None,
            Node::Unary(op, a) => Some(Operation::Unary(op, a)),
            Node::Binary(op, a, b) => Some(Operation::Binary(op, a, b)),
            Node::Where(test, a, b) => Some(Operation::Where(test, a, b)),
            Node::Gate { test, low, high, value } => {
                let (low, high) = (f64::from_bits(low), f64::from_bits(high));
                Some(Operation::Gate { test, low, high, value })
            }
        };
        for operand in operation.iter_mut().flat_map(Operation::operands) {
            reads[*operand] += 1;
        }
        operations.push(operation);
    }
    for &id in outputs {
        reads[id] += 1;
    }
    for id in 0..operations.len() {
        let Some(Operation::Binary(op @ (Binary::Add | Binary::Sub), a, b)) = operations[id] else {
            continue;
        };
        let term = |id| graph.scaled(id).unwrap_or((1.0, id));
        let mut terms = match &mut operations[a] {
            Some(Operation::Linear(terms)) if reads[a] == 1 => std::mem::take(terms),
            _ => vec![term(a)],
        };
        let (factor, operand) = term(b);
        terms.push((if op == Binary::Sub { -factor } else { factor }, operand));
        operations[id] = Some(Operation::Linear(terms));
    }
    operations
}
