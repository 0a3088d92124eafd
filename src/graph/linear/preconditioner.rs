//! Chooses between multigrid and a Cholesky factor, and keeps the one chosen up to date.
//!
//! The choice rests on counts of work and never on the clock, so a run can be repeated.

use super::cholesky::{Cholesky, Ordering};
use super::matrix::Matrix;
use super::multigrid::Multigrid;
use crate::engine::Helpers;

/// Ordering more scalar rows than this costs as much as several cycles, so multigrid is tried first.
pub(crate) const SMALL: usize = 2_000;
/// A factorisation does about this many multiplications while a cycle deals with one entry.
const CYCLE_COST: f64 = 100.0;
/// The cycles that a factorisation is expected to save, until some have been counted.
const USUAL_CYCLES: f64 = 25.0;

enum Kind {
    Multigrid(Multigrid),
    Cholesky(Box<Cholesky>),
}

#[derive(Default)]
pub(super) struct Preconditioner {
    /// Each row's place in its block.
    kinds: Vec<u8>,
    may_factorise: bool,
    kind: Option<Kind>,
    /// An ordering whose factor has seemed too dear so far.
    ordering: Option<Ordering>,
    /// The cycles of the solves that multigrid could not finish.
    wasted_cycles: f64,
    /// How many matrices it has been given.
    matrices: u64,
    is_current: bool,
    free: Vec<bool>,
    /// How many rows have been freed or fixed since the coarse levels were summed.
    changes: usize,
}

impl Preconditioner {
    pub fn new(kinds: Vec<u8>, may_factorise: bool) -> Self {
        Self {
            kinds,
            may_factorise,
            ..Self::default()
        }
    }

    pub fn is_exact(&self) -> bool {
        matches!(self.kind, Some(Kind::Cholesky(_)))
    }

    pub fn note_new_pattern(&mut self) {
        (self.kind, self.ordering) = (None, None);
    }

    pub fn note_new_matrix(&mut self) {
        self.matrices += 1;
        // The strong couplings of a nonlinear problem change most in its first steps.
        if !self.is_exact() && self.matrices >= 8 && self.matrices.is_power_of_two() {
            self.kind = None;
        }
        self.note_new_values();
    }

    pub fn note_new_values(&mut self) {
        self.is_current = false;
    }

    /// A solve ran out of cycles.
    pub fn note_slow_solve(&mut self, cycles: usize) {
        if !self.is_exact() {
            self.wasted_cycles += cycles as f64;
            self.kind = None;
        }
    }

    /// Whether it is ready for just these rows.
    pub fn serves(&self, free: &[bool]) -> bool {
        self.kind.is_some() && self.is_current && self.free == free
    }

    /// Returns false if it finds that the free rows are not positive definite.
    pub fn prepare(&mut self, helpers: Helpers, matrix: &Matrix, free: &[bool]) -> bool {
        if self.serves(free) {
            return true;
        }
        // Coarse levels that are wrong in a few rows do no harm.
        if let Some(Kind::Multigrid(multigrid)) = self.kind.as_mut().filter(|_| self.is_current) {
            self.changes += differences(free, &self.free);
            if self.changes < free.len() / 2_000 {
                self.free.copy_from_slice(free);
                multigrid.prepare_smoother(helpers, matrix, Some(free));
                return true;
            }
        }
        self.changes = 0;
        free.clone_into(&mut self.free);
        let kind = match self.kind.take() {
            Some(kind) => kind,
            None => self.choose(helpers, matrix),
        };
        self.is_current = match self.kind.insert(kind) {
            Kind::Cholesky(cholesky) => cholesky.factorise(helpers, matrix, free),
            Kind::Multigrid(multigrid) => {
                multigrid.prepare(helpers, matrix, Some(free));
                true
            }
        };
        self.is_current
    }

    fn choose(&mut self, helpers: Helpers, matrix: &Matrix) -> Kind {
        // Aggregates of one kind of coordinate cannot follow a rotation, so blocks favour a factor.
        let blocks = self.kinds.iter().filter(|&&kind| kind == 0).count();
        let is_likely = matrix.len() <= SMALL || 3 * blocks <= 2 * matrix.len();
        if self.may_factorise && self.ordering.is_none() && (is_likely || self.wasted_cycles > 0.0)
        {
            self.ordering = Ordering::new(matrix, &self.kinds);
        }
        let affordable =
            CYCLE_COST * matrix.entries() as f64 * (USUAL_CYCLES + 4.0 * self.wasted_cycles);
        let cheap = self
            .ordering
            .as_ref()
            .filter(|ordering| ordering.work <= affordable && ordering.fits_in_memory());
        match cheap.map(|ordering| Cholesky::new(matrix, ordering)) {
            Some(cholesky) => Kind::Cholesky(Box::new(cholesky)),
            None => Kind::Multigrid(Multigrid::new(
                helpers,
                matrix,
                &self.kinds,
                self.may_factorise,
            )),
        }
    }

    /// Solves Az = b, perhaps roughly, in the rows that it was prepared for.
    pub fn apply(&mut self, helpers: Helpers, matrix: &Matrix, b: &[f64], z: &mut [f64]) {
        match self.kind.as_mut().expect("it has been prepared") {
            Kind::Multigrid(multigrid) => multigrid.cycle(helpers, matrix, b, z),
            Kind::Cholesky(cholesky) => cholesky.solve(b, z),
        }
    }
}

/// In how many places two lists differ. Counting in bytes lets it take many places at once.
fn differences(a: &[bool], b: &[bool]) -> usize {
    let run = |(a, b): (&[bool], &[bool])| {
        let differ = a.iter().zip(b).map(|(a, b)| u8::from(a != b));
        usize::from(differ.sum::<u8>())
    };
    a.chunks(128).zip(b.chunks(128)).map(run).sum()
}
