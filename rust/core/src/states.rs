//! A set of states that numbers them in the order of insertion.

use hashbrown::HashTable;
use rand::RngExt;

use crate::rng;
use crate::simd::{Column, kernel, packs};

const FIRST_CAPACITY: usize = 256;

pub struct States {
    /// A state's key is its dot product with these, which a column of walkers computes at once.
    factors: Vec<f64>,
    values: Vec<f64>,
    table: HashTable<u32>,
}

impl States {
    pub fn new(dimension: usize) -> Self {
        let mut rng = rng::scalar(0, 0);
        let factors = (0..dimension).map(|_| 1.0 + rng.random::<f64>()).collect();
        Self { factors, values: Vec::new(), table: HashTable::new() }
    }

    /// An empty set with the same hashes.
    pub(crate) fn sibling(&self) -> Self {
        Self { factors: self.factors.clone(), values: Vec::new(), table: HashTable::new() }
    }

    pub fn dimension(&self) -> usize {
        self.factors.len()
    }

    pub fn len(&self) -> usize {
        self.table.len()
    }

    pub fn is_empty(&self) -> bool {
        self.table.is_empty()
    }

    #[inline]
    pub fn get(&self, id: u32) -> &[f64] {
        row(&self.values, self.factors.len(), id)
    }

    pub fn hash(&self, state: &[f64]) -> u64 {
        hash_state(&self.factors, state)
    }

    /// The state's number, new or old.
    pub fn insert(&mut self, state: &[f64]) -> u32 {
        self.insert_hashed(self.hash(state), state)
    }

    #[inline]
    pub(crate) fn insert_hashed(&mut self, hash: u64, state: &[f64]) -> u32 {
        if let Some(id) = self.find_hashed(hash, state) {
            return id;
        }
        let fresh = self.table.len() as u32;
        self.values.extend_from_slice(state);
        let Self { factors, values, table } = self;
        let rehash = |&id: &u32| hash_state(factors, row(values, factors.len(), id));
        if table.len() == table.capacity() {
            // In the order of their ids the states lie side by side; in the table's, scattered.
            *table = HashTable::with_capacity(2 * table.len().max(FIRST_CAPACITY));
            (0..fresh).for_each(|id| _ = table.insert_unique(rehash(&id), id, rehash));
        }
        table.insert_unique(hash, fresh, rehash);
        fresh
    }

    pub fn find(&self, state: &[f64]) -> Option<u32> {
        self.find_hashed(self.hash(state), state)
    }

    #[inline]
    pub(crate) fn find_hashed(&self, hash: u64, state: &[f64]) -> Option<u32> {
        self.table.find(hash, |&id| self.get(id) == state).copied()
    }

    /// Fills `keys` for these walkers; `hash_key` of each is the hash of its state.
    pub fn keys(&self, columns: &[Column], keys: &mut Column, lanes: usize) {
        dot(&self.factors, columns, keys, lanes);
    }

    #[inline]
    pub fn find_lane(&self, hash: u64, columns: &[Column], lane: usize) -> Option<u32> {
        let same = |&id: &u32| self.get(id).iter().zip(columns).all(|(&x, c)| x == c[lane]);
        self.table.find(hash, same).copied()
    }
}

#[inline]
fn row(values: &[f64], dimension: usize, id: u32) -> &[f64] {
    &values[id as usize * dimension..][..dimension]
}

#[inline]
pub fn hash_key(key: f64) -> u64 {
    let product = u128::from(key.to_bits()) * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}

#[inline]
fn hash_state(factors: &[f64], state: &[f64]) -> u64 {
    hash_key(factors.iter().zip(state).fold(1.0, |key, (factor, value)| key + factor * value))
}

kernel! {
    fn dot<V>(factors: &[f64], columns: &[Column], keys: &mut Column, lanes: usize) {
        for pack in packs(lanes) {
            let mut key = V::splat(1.0);
            for (&factor, column) in factors.iter().zip(columns) {
                key = key + V::splat(factor) * column.get(pack);
            }
            keys.set(pack, key);
        }
    }
}

/// A Bloom filter of hashes, small enough to stay in cache where the set itself does not.
pub struct Filter {
    words: Vec<u64>,
}

impl Filter {
    pub fn new(hashes: impl ExactSizeIterator<Item = u64>) -> Self {
        let mut filter = Self { words: vec![0; (hashes.len() / 6).next_power_of_two().max(256)] };
        for hash in hashes {
            let (word, bits) = filter.locate(hash);
            filter.words[word] |= bits;
        }
        filter
    }

    #[inline(always)]
    fn locate(&self, hash: u64) -> (usize, u64) {
        let word = (hash >> 20) as usize & (self.words.len() - 1);
        (word, 1 << (hash & 63) | 1 << (hash >> 58))
    }

    /// A bit for each lane whose key may be in the set.
    #[inline]
    pub fn candidates(&self, keys: &[f64]) -> u64 {
        keys.iter().rev().fold(0, |found, &key| {
            let (word, bits) = self.locate(hash_key(key));
            found << 1 | u64::from(self.words[word] & bits == bits)
        })
    }
}
