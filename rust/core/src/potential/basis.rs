//! The terms of a potential, arranged so that a step costs only the terms that it changes.
//!
//! A term is a product of factors, and a factor is a function of one coordinate. For an event, a
//! term splits into the *part* that the event changes and the *rest*. Many terms share a part.

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::sync::Arc;

use crate::chain::Chain;
use crate::fault::{Result, require};

/// A weighted sum x of variables, with z = (x - origin) / scale and the bounded u = z / (2 + |z|),
/// or if `smooth`, z / √(4 + z²). It is held within `range`, beyond which polynomials go wild.
///
/// Its factors are f₀ = z and fₚ = (a u + b) fₚ₋₁ + c fₚ₋₂, each less its mean.
pub struct Coordinate {
    pub weights: Vec<(usize, f64)>,
    pub origin: f64,
    pub scale: f64,
    pub smooth: bool,
    pub range: (f64, f64),
    /// By factor: a, b, c and the mean. The first has only a mean.
    pub recurrence: Vec<[f64; 4]>,
}

/// An earlier product, of which the first is 1, times a factor.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Product {
    pub parent: u32,
    pub factor: u32,
}

/// Products that are closed under dropping the last factor. Each is numbered from 1.
#[derive(Default)]
struct Products {
    list: Vec<Product>,
    numbers: HashMap<Product, u32>,
}

impl Products {
    fn number(&mut self, factors: impl Iterator<Item = u32>) -> u32 {
        factors.fold(0, |parent, factor| {
            *self.numbers.entry(Product { parent, factor }).or_insert_with(|| {
                self.list.push(Product { parent, factor });
                self.list.len() as u32
            })
        })
    }
}

#[derive(Clone, Copy)]
pub(super) struct Member {
    pub term: u32,
    /// Its number in `Basis::rests`.
    pub rest: u32,
}

/// The events that change the same coordinates.
pub(super) struct Group {
    pub events: Vec<usize>,
    pub coordinates: Vec<usize>,
    /// By event and coordinate, the weight in it of each of the event's changes.
    pub weights: Vec<Vec<Vec<(usize, f64)>>>,
    pub parts: Vec<Product>,
    /// By part, where its terms stand in `members`.
    pub spans: Vec<Range<usize>>,
    pub members: Vec<Member>,
}

pub struct Basis {
    pub(super) chain: Arc<dyn Chain>,
    pub(super) coordinates: Vec<Coordinate>,
    /// By coordinate, the numbers of its factors.
    pub(super) factors: Vec<Range<usize>>,
    pub(super) rests: Vec<Product>,
    /// Their parents are rests.
    pub(super) terms: Vec<Product>,
    pub(super) groups: Vec<Group>,
}

impl Basis {
    /// A term lists its factors as a coordinate and a place in its recurrence, in sorted order.
    pub fn new(
        chain: Arc<dyn Chain>,
        mut coordinates: Vec<Coordinate>,
        terms: &[Vec<(usize, usize)>],
    ) -> Result<Self> {
        let known =
            |&(c, p): &(usize, usize)| coordinates.get(c).is_some_and(|c| p < c.recurrence.len());
        require(!terms.is_empty(), "a basis needs a term")?;
        require(terms.iter().all(|t| !t.is_empty() && t.iter().all(known)), "an unknown factor")?;
        let mut variables = coordinates.iter().flat_map(|c| &c.weights);
        require(variables.all(|weight| weight.0 < chain.dimension()), "an unknown variable")?;

        let (mut used, mut users) =
            (vec![0; coordinates.len()], vec![Vec::new(); coordinates.len()]);
        for (term, factors) in terms.iter().enumerate() {
            for &(coordinate, place) in factors {
                used[coordinate] = used[coordinate].max(place + 1);
                users[coordinate].push(term);
            }
        }
        let mut factors: Vec<Range<usize>> = Vec::new();
        for (coordinate, &count) in coordinates.iter_mut().zip(&used) {
            coordinate.recurrence.truncate(count);
            let start = factors.last().map_or(0, |last| last.end);
            factors.push(start..start + count);
        }
        let number =
            |&(coordinate, place): &(usize, usize)| (factors[coordinate].start + place) as u32;

        let mut rests = Products::default();
        let mut groups = grouped(&*chain, &coordinates);
        for group in &mut groups {
            let mut touched: Vec<_> = group.coordinates.iter().flat_map(|&c| &users[c]).collect();
            touched.sort_unstable();
            touched.dedup();
            let changed = |factor: &&(usize, usize)| group.coordinates.contains(&factor.0);
            let (mut parts, mut members) = (Products::default(), Vec::new());
            for &term in touched {
                let part = parts.number(terms[term].iter().filter(changed).map(number));
                let rest = rests.number(terms[term].iter().filter(|f| !changed(f)).map(number));
                members.push((part, Member { term: term as u32, rest }));
            }
            members.sort_by_key(|member| member.0);
            let before = |part: usize| members.partition_point(|member| member.0 as usize <= part);
            group.spans = (0..parts.list.len()).map(|at| before(at)..before(at + 1)).collect();
            group.members = members.into_iter().map(|member| member.1).collect();
            group.parts = parts.list;
        }
        let terms = terms.iter().map(|term| Product {
            parent: rests.number(term[..term.len() - 1].iter().map(number)),
            factor: number(&term[term.len() - 1]),
        });
        let terms = terms.collect();
        Ok(Self { chain, coordinates, factors, rests: rests.list, terms, groups })
    }

    #[expect(clippy::len_without_is_empty, reason = "a basis is never empty")]
    pub fn len(&self) -> usize {
        self.terms.len()
    }

    /// Roughly the nanoseconds that the residuals of one state take.
    pub fn cost(&self) -> f64 {
        let changes = self.chain.changes();
        let passes = |group: &Group| {
            let factors: usize = group.coordinates.iter().map(|&c| 8 + self.factors[c].len()).sum();
            let outcomes: f64 = group.events.iter().map(|&event| changes[event].outcomes).sum();
            let sums = self.chain.rewards() * (group.members.len() + 2 * group.parts.len());
            outcomes * (6 + factors + 2 * group.parts.len()) as f64
                + (sums + group.parts.len()) as f64
        };
        let own = self.rests.len() + self.factors.iter().map(|f| 8 + f.len()).sum::<usize>();
        10.0 + self.chain.cost() + 0.25 * (own as f64 + self.groups.iter().map(passes).sum::<f64>())
    }
}

/// The groups, as yet without their terms. An event that changes no coordinate is in none.
fn grouped(chain: &dyn Chain, coordinates: &[Coordinate]) -> Vec<Group> {
    let mut holders = vec![Vec::new(); chain.dimension()];
    for (at, coordinate) in coordinates.iter().enumerate().filter(|c| !c.1.recurrence.is_empty()) {
        coordinate
            .weights
            .iter()
            .for_each(|&(variable, weight)| holders[variable].push((at, weight)));
    }
    let mut groups: BTreeMap<Vec<usize>, Group> = BTreeMap::new();
    for (event, changes) in chain.changes().iter().enumerate() {
        let mut moved: BTreeMap<usize, Vec<(usize, f64)>> = BTreeMap::new();
        for (change, &(variable, _)) in changes.variables.iter().enumerate() {
            for &(coordinate, weight) in &holders[variable] {
                moved.entry(coordinate).or_default().push((change, weight));
            }
        }
        // A job that moves between two queues leaves their sum alone.
        moved.retain(|_, weights| {
            let step =
                |&(change, weight): &(usize, f64)| Some(changes.variables[change].1? * weight);
            weights.iter().map(step).sum::<Option<f64>>() != Some(0.0)
        });
        if !moved.is_empty() {
            let (coordinates, weights): (Vec<_>, Vec<_>) = moved.into_iter().unzip();
            let group = groups.entry(coordinates.clone()).or_insert(Group {
                events: Vec::new(),
                coordinates,
                weights: Vec::new(),
                parts: Vec::new(),
                spans: Vec::new(),
                members: Vec::new(),
            });
            group.events.push(event);
            group.weights.push(weights);
        }
    }
    groups.into_values().collect()
}
