//! The factors that a row's entries point into, whole or packed to half their size.
//!
//! A table may lie on the board, where other threads store to it while the kernels read. So no
//! reference to its numbers is ever made, and every read is a [`Vector::load_shared`].
#![allow(unsafe_code)]

use std::marker::PhantomData;

use super::{Entry, Isa, Real, Vector, Word, prefetch_at};

/// How many entries the kernels take at a time.
pub(super) const BATCH: usize = 8;
/// A table larger than this does not stay in a core's own cache.
pub(crate) const NEAR_BYTES: usize = 512 << 10;
/// One larger than this does not stay in the last cache either, and its misses take as long as
/// about a hundred entries do. So its factors are asked for this many entries earlier.
const DISTANT_BYTES: usize = 12 << 20;
const DISTANT_LEAD: usize = 64;

/// Factors, one after another, each of `lines` cache lines.
#[derive(Clone, Copy)]
pub(crate) struct Table<'a, T: Real> {
    stored: Lines<'a, T>,
    pub lines: usize,
    /// Whether each two lines are stored as one, by [`pack`]. Only for `f32` and even `lines`.
    pub is_packed: bool,
    /// Whether it is read a small part at a time, which stays in the last cache.
    is_tiled: bool,
}

/// Cache lines that stay readable for `'a`, and that nobody writes meanwhile but by atomic stores
/// of whole words.
#[derive(Clone, Copy)]
pub(crate) struct Lines<'a, T: Real> {
    first: *const T::Line,
    len: usize,
    borrow: PhantomData<&'a [Word]>,
}

impl<T: Real> Lines<'_, T> {
    #[inline(always)]
    fn of<S>(items: &[S]) -> Self {
        let first = items.as_ptr().cast::<T::Line>();
        assert!(items.is_empty() || first.addr().is_multiple_of(size_of::<T::Line>()));
        Self {
            first,
            len: size_of_val(items) / size_of::<T::Line>(),
            borrow: PhantomData,
        }
    }

    #[inline(always)]
    pub fn load<I: Isa>(self, isa: I, line: usize) -> T::Vector<I> {
        assert!(line < self.len);
        // SAFETY: the line is one of these, and `of` checked that they are aligned.
        unsafe { Vector::load_shared(isa, self.first.add(line)) }
    }

    /// See [`Vector::mul_add_shared`].
    #[inline(always)]
    pub fn mul_add<I: Isa, const IS_DOT: bool>(
        self,
        isa: I,
        line: usize,
        factor: T::Vector<I>,
        addend: T::Vector<I>,
    ) -> T::Vector<I> {
        assert!(line < self.len);
        // SAFETY: as in `load`.
        unsafe { factor.mul_add_shared::<IS_DOT>(isa, self.first.add(line), addend) }
    }
}

impl<'a, T: Real> Table<'a, T> {
    /// Private factors, which must start on a cache line.
    #[inline(always)]
    pub fn new(factors: &'a [T::Line], lines: usize) -> Self {
        Self {
            stored: Lines::of(factors),
            lines,
            is_packed: false,
            is_tiled: false,
        }
    }

    /// Factors that other threads may be writing.
    #[inline(always)]
    pub fn shared(words: &'a [Word], lines: usize) -> Self {
        Self {
            stored: Lines::of(words),
            lines,
            is_packed: false,
            is_tiled: false,
        }
    }

    /// The same table, with `lines` restated so that the compiler knows it.
    #[inline(always)]
    pub fn with_lines(self, lines: usize) -> Self {
        Self { lines, ..self }
    }

    #[inline(always)]
    pub fn with_packing(self, is_packed: bool) -> Self {
        Self { is_packed, ..self }
    }

    #[inline(always)]
    pub fn in_tiles(self) -> Self {
        Self {
            is_tiled: true,
            ..self
        }
    }

    #[inline(always)]
    pub fn bytes(&self) -> usize {
        self.stored.len * size_of::<T::Line>()
    }

    /// A factor as it is stored.
    #[inline(always)]
    pub fn factor(&self, index: usize) -> Lines<'a, T> {
        let (stride, len) = (self.stride(), self.stored.len);
        // The common strides are known at compile time, and then cost one comparison.
        assert!(match stride {
            1 => index < len,
            2 => index < len / 2,
            _ => (index as u128 + 1) * stride as u128 <= len as u128,
        });
        Lines {
            first: self.stored.first.wrapping_add(index * stride),
            len: stride,
            borrow: PhantomData,
        }
    }

    #[inline(always)]
    pub(super) fn lines_per_stored(&self) -> usize {
        1 << usize::from(self.is_packed)
    }

    #[inline(always)]
    pub(super) fn factors_of(&self, batch: &[Entry<T>; BATCH]) -> [Lines<'a, T>; BATCH] {
        let mut factors = [self.factor(batch[0].other()); BATCH];
        for k in 1..BATCH {
            factors[k] = self.factor(batch[k].other());
        }
        factors
    }

    #[inline(always)]
    pub(super) fn is_far(&self) -> bool {
        self.bytes() > NEAR_BYTES
    }

    /// How many entries beyond the next chunk a pass should prefetch for.
    #[inline(always)]
    pub(super) fn lead(&self) -> usize {
        DISTANT_LEAD * usize::from(self.bytes() > DISTANT_BYTES && !self.is_tiled)
    }

    #[inline(always)]
    pub fn prefetch(&self, entries: &[Entry<T>]) {
        for entry in entries {
            for line in 0..self.stride() {
                prefetch_at((self.stored.first).wrapping_add(entry.other() * self.stride() + line));
            }
        }
    }

    #[inline(always)]
    fn stride(&self) -> usize {
        self.lines / self.lines_per_stored()
    }
}

/// Stores two lines of `f32` bits in one, each number to about one part in 256.
///
/// A lane holds two bfloat16. The low one is read with a shift. The high one is read as it stands,
/// with the low one as the tail of its mantissa, so it is rounded with that tail in place.
#[inline]
pub(crate) fn pack([high, low]: &[[u32; 16]; 2]) -> [u32; 16] {
    const SIGN: u32 = 1 << 31;
    const HALF: u32 = 1 << 15;
    /// 2⁻⁴⁰. With a zero above it, the tail would be a subnormal number, which is slow.
    const LEAST: u32 = (127 - 40) << 23;
    std::array::from_fn(|lane| {
        let tail = low[lane].wrapping_add(HALF) >> 16;
        let magnitude = ((high[lane] & !SIGN) as i32).max(LEAST as i32) as u32;
        (high[lane] & SIGN) | ((magnitude + HALF - tail) & 0x7FFF_0000) | tail
    })
}
