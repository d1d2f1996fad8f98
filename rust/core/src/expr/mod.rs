//! Expressions: a graph, compiled to instructions that each run across a column of walkers.

mod compile;
mod graph;
mod run;

pub use compile::Program;
pub use graph::{Graph, Id, Node};

use crate::simd::{Portable, Vector};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unary {
    Copy,
    Neg,
    Not,
    Abs,
    Sqrt,
    Floor,
    Ceil,
    Exp,
    Log,
    Log2,
    Log10,
    Log1p,
    Expm1,
    Sin,
    Cos,
    Tan,
    Tanh,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    FloorDiv,
    Mod,
    Pow,
    Lt,
    Le,
    Eq,
    Ne,
    And,
    Or,
    Min,
    Max,
}

impl Unary {
    pub fn apply(self, x: f64) -> f64 {
        match self {
            Self::Copy => x,
            Self::Neg => -x,
            Self::Not => f64::from(x == 0.0),
            Self::Abs => x.abs(),
            Self::Sqrt => x.sqrt(),
            Self::Floor => x.floor(),
            Self::Ceil => x.ceil(),
            // As in a program, so that a folded constant has the same bits.
            Self::Exp => run::exponential(Portable::splat(x)).array()[0],
            Self::Log => x.ln(),
            Self::Log2 => x.log2(),
            Self::Log10 => x.log10(),
            Self::Log1p => x.ln_1p(),
            Self::Expm1 => x.exp_m1(),
            Self::Sin => x.sin(),
            Self::Cos => x.cos(),
            Self::Tan => x.tan(),
            Self::Tanh => x.tanh(),
        }
    }
}

impl Binary {
    /// As in NumPy: a remainder has the sign of the divisor, and NaN spreads through `Min`.
    pub fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Mul => a * b,
            Self::Div => a / b,
            Self::FloorDiv => divide(a, b).0,
            Self::Mod => divide(a, b).1,
            Self::Pow => a.powf(b),
            Self::Lt => f64::from(a < b),
            Self::Le => f64::from(a <= b),
            Self::Eq => f64::from(a == b),
            Self::Ne => f64::from(a != b),
            Self::And => f64::from(a != 0.0 && b != 0.0),
            Self::Or => f64::from(a != 0.0 || b != 0.0),
            Self::Min if a < b || a.is_nan() => a,
            Self::Max if a > b || a.is_nan() => a,
            Self::Min | Self::Max => b,
        }
    }
}

/// Python's `divmod`.
fn divide(a: f64, b: f64) -> (f64, f64) {
    let (top, bottom) = (a as i32, b as i32);
    if bottom > 0 && f64::from(top) == a && f64::from(bottom) == b {
        return (top.div_euclid(bottom).into(), top.rem_euclid(bottom).into());
    }
    if b == 0.0 {
        return (a / b, f64::NAN);
    }
    let remainder = a % b;
    let quotient = ((a - remainder) / b).round();
    if remainder != 0.0 && (remainder < 0.0) != (b < 0.0) {
        (quotient - 1.0, remainder + b)
    } else {
        (quotient, remainder)
    }
}
