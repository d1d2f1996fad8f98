//! The expression graph. It folds constants, shares equal nodes and fuses guards as it grows.

use std::collections::HashMap;

use super::{Binary, Unary};
use crate::fault::{Fault, Result};

/// A node's position. Arguments come before the nodes that use them.
pub type Id = usize;

/// Numbers are held as bits, so that nodes can be hashed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Node {
    Constant(u64),
    /// A register that the caller fills.
    Input(usize),
    Unary(Unary, Id),
    Binary(Binary, Id, Id),
    Where(Id, Id, Id),
    /// `value` where `low <= test <= high`, else 0: one pass for a typical guard.
    Gate {
        test: Id,
        low: u64,
        high: u64,
        value: Id,
    },
}

/// Gates are copied when they are moved, so long chains of them are shared instead.
const MAX_GATES: usize = 12;

#[derive(Default)]
pub struct Graph {
    nodes: Vec<Node>,
    /// Whether each node is always 0 or 1.
    conditions: Vec<bool>,
    ids: HashMap<Node, Id>,
}

impl Graph {
    pub fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    pub fn constant(&mut self, value: f64) -> Id {
        self.intern(Node::Constant(value.to_bits()))
    }

    pub fn input(&mut self, register: usize) -> Id {
        self.intern(Node::Input(register))
    }

    pub fn value(&self, id: Id) -> Option<f64> {
        match self.nodes[id] {
            Node::Constant(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    /// The node as a constant times another node.
    pub fn scaled(&self, id: Id) -> Option<(f64, Id)> {
        let Node::Binary(Binary::Mul, a, b) = self.nodes[id] else { return None };
        self.value(a).map(|factor| (factor, b)).or(self.value(b).map(|factor| (factor, a)))
    }

    /// The operation of this name, as the Python package spells it.
    pub fn apply(&mut self, name: &str, arguments: &[Id]) -> Result<Id> {
        use {Binary::*, Unary::*};
        const UNARY: [(&str, Unary); 16] = [
            ("neg", Neg),
            ("not", Not),
            ("abs", Abs),
            ("sqrt", Sqrt),
            ("floor", Floor),
            ("ceil", Ceil),
            ("exp", Exp),
            ("log", Log),
            ("log2", Log2),
            ("log10", Log10),
            ("log1p", Log1p),
            ("expm1", Expm1),
            ("sin", Sin),
            ("cos", Cos),
            ("tan", Tan),
            ("tanh", Tanh),
        ];
        const BINARY: [(&str, Binary); 15] = [
            ("add", Add),
            ("sub", Sub),
            ("mul", Mul),
            ("div", Div),
            ("floordiv", FloorDiv),
            ("mod", Mod),
            ("pow", Pow),
            ("lt", Lt),
            ("le", Le),
            ("eq", Eq),
            ("ne", Ne),
            ("and", And),
            ("or", Or),
            ("min", Min),
            ("max", Max),
        ];
        let node = match (name, arguments) {
            ("gt", &[a, b]) => Some(self.binary(Lt, b, a)),
            ("ge", &[a, b]) => Some(self.binary(Le, b, a)),
            ("where", &[test, a, b]) => Some(self.select(test, a, b)),
            (_, &[a]) => UNARY.iter().find(|op| op.0 == name).map(|op| self.unary(op.1, a)),
            (_, &[a, b]) => BINARY.iter().find(|op| op.0 == name).map(|op| self.binary(op.1, a, b)),
            _ => None,
        };
        node.ok_or_else(|| Fault::Invalid(format!("unknown operation {name}")))
    }

    pub fn unary(&mut self, op: Unary, a: Id) -> Id {
        match (op, self.value(a)) {
            (_, Some(x)) => self.constant(op.apply(x)),
            (Unary::Not, _) => self.within(a, 0.0, 0.0),
            _ => self.intern(Node::Unary(op, a)),
        }
    }

    pub fn binary(&mut self, op: Binary, a: Id, b: Id) -> Id {
        use Binary::*;
        const INFINITY: f64 = f64::INFINITY;
        match (op, self.value(a), self.value(b)) {
            (_, Some(x), Some(y)) => self.constant(op.apply(x, y)),
            (Mul | Div | Pow, _, Some(1.0)) | (Add | Sub, _, Some(0.0)) => a,
            (Mul, Some(1.0), _) | (Add, Some(0.0), _) => b,
            (Pow, _, Some(n)) if [2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0].contains(&n) => {
                (1..n as usize).fold(a, |power, _| self.binary(Mul, power, a))
            }
            (Lt, _, Some(y)) if y.is_finite() => self.within(a, -INFINITY, y.next_down()),
            (Lt, Some(x), _) if x.is_finite() => self.within(b, x.next_up(), INFINITY),
            (Le, _, Some(y)) => self.within(a, -INFINITY, y),
            (Le, Some(x), _) => self.within(b, x, INFINITY),
            (Eq, _, Some(y)) => self.within(a, y, y),
            (Eq, Some(x), _) => self.within(b, x, x),
            (And, ..) if self.conditions[a] && self.conditions[b] => {
                let zero = self.constant(0.0);
                self.select(b, a, zero)
            }
            _ => self.intern(Node::Binary(op, a, b)),
        }
    }

    pub fn select(&mut self, test: Id, then: Id, otherwise: Id) -> Id {
        if let Some(truth) = self.value(test) {
            return if truth != 0.0 { then } else { otherwise };
        }
        if then == otherwise {
            return then;
        }
        if self.value(otherwise) == Some(0.0) {
            if self.value(then) == Some(1.0) && self.conditions[test] {
                return test;
            }
            if let Some(gated) = self.regate(test, then, otherwise, MAX_GATES) {
                return gated;
            }
        }
        self.intern(Node::Where(test, then, otherwise))
    }

    /// A chain of gates, put around `then` in place of its own value.
    fn regate(&mut self, gate: Id, then: Id, zero: Id, depth: usize) -> Option<Id> {
        let Node::Gate { test, low, high, value } = self.nodes[gate] else { return None };
        let value = match self.nodes[value] {
            Node::Gate { .. } => self.regate(value, then, zero, depth.checked_sub(1)?)?,
            _ => self.select(value, then, zero),
        };
        Some(self.intern(Node::Gate { test, low, high, value }))
    }

    fn within(&mut self, test: Id, low: f64, high: f64) -> Id {
        let value = self.constant(1.0);
        self.intern(Node::Gate { test, low: low.to_bits(), high: high.to_bits(), value })
    }

    fn intern(&mut self, node: Node) -> Id {
        use Binary::*;
        *self.ids.entry(node).or_insert_with(|| {
            self.conditions.push(match node {
                Node::Constant(bits) => [0.0, 1.0].contains(&f64::from_bits(bits)),
                Node::Binary(op, ..) => matches!(op, Lt | Le | Eq | Ne | And | Or),
                Node::Where(_, a, b) => self.conditions[a] && self.conditions[b],
                Node::Gate { value, .. } => self.conditions[value],
                Node::Input(_) | Node::Unary(..) => false,
            });
            self.nodes.push(node);
            self.nodes.len() - 1
        })
    }
}
