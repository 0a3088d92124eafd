//! The shared array that holds blocks and cached gradients.

use std::marker::PhantomData;
use std::sync::atomic::{AtomicU64, Ordering};

use crossbeam::utils::CachePadded;

use super::{Message, Reader};
use crate::kernels::{Buffer, Real, Table, Word, untouched_vec, zeroed_vec};

/// Numbers that any thread may read while their one writer stores.
///
/// Every access is a relaxed 64-bit load or store, or a vector load that stands for several. So
/// there is no data race, and a reader may see a mix of ages: that is the delay model. The
/// schedule, not the board, orders one update after another. Two `f32` share a word, so for them every start and length must be even.
pub(crate) struct Board<T> {
    words: Buffer<Word>,
    real: PhantomData<T>,
}

impl<T: Real> Board<T> {
    const PER_WORD: usize = size_of::<Word>() / size_of::<T>();

    /// A large board's pages are not touched here, so they land on their first writer's NUMA node.
    pub fn zeroed(len: usize) -> Self {
        Self {
            words: zeroed_vec(len.div_ceil(Self::PER_WORD)),
            real: PhantomData,
        }
    }

    /// As `zeroed`, and a large board is not cleared here even if memory has been freed before.
    pub fn untouched(len: usize) -> Self {
        Self {
            words: untouched_vec(len.div_ceil(Self::PER_WORD)),
            real: PhantomData,
        }
    }

    /// Its memory, for touching the pages ahead of their use.
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        self.words.bytes_mut()
    }

    /// Rounds a length up to whole cache lines. Different writers should not share one.
    pub fn padded(len: usize) -> usize {
        len.next_multiple_of(T::LANES)
    }

    /// Copies values from `start` on into private memory, where SIMD may use them.
    #[inline]
    pub fn load(&self, start: usize, values: &mut [T]) {
        let words = self.words_at(start, values.len());
        for (word, values) in words.iter().zip(values.chunks_exact_mut(Self::PER_WORD)) {
            let bytes = word.0.load(Ordering::Relaxed).to_ne_bytes();
            bytemuck::cast_slice_mut(values).copy_from_slice(&bytes);
        }
    }

    /// Publishes values from `start` on.
    #[inline]
    pub fn store(&self, start: usize, values: &[T]) {
        let words = self.words_at(start, values.len());
        for (word, values) in words.iter().zip(values.chunks_exact(Self::PER_WORD)) {
            word.0.store(
                bytemuck::pod_read_unaligned(bytemuck::cast_slice(values)),
                Ordering::Relaxed,
            );
        }
    }

    /// Appends `len` values from `start` on to a message for another rank.
    #[inline]
    pub fn export(&self, start: usize, len: usize, message: &mut Message) {
        let words = self.words_at(start, len).iter();
        (message.words).extend(words.map(|word| word.0.load(Ordering::Relaxed).to_bits()));
    }

    /// Publishes `len` values that another rank exported.
    #[inline]
    pub fn import(&self, start: usize, len: usize, message: &mut Reader<'_>) {
        let words = self.words_at(start, len);
        for (word, &bits) in words.iter().zip(message.words(words.len())) {
            word.0.store(f64::from_bits(bits), Ordering::Relaxed);
        }
    }

    /// The board as factors of `lines` cache lines each, for the kernels to read in place.
    #[inline(always)]
    pub fn table(&self, lines: usize) -> Table<'_, T> {
        Table::shared(&self.words, lines)
    }

    #[inline]
    fn words_at(&self, start: usize, len: usize) -> &[Word] {
        debug_assert!(start.is_multiple_of(Self::PER_WORD) && len.is_multiple_of(Self::PER_WORD));
        &self.words[start / Self::PER_WORD..][..len / Self::PER_WORD]
    }
}

impl Board<f64> {
    #[inline]
    pub fn get(&self, index: usize) -> f64 {
        self.words[index].0.load(Ordering::Relaxed)
    }

    #[inline]
    pub fn set(&self, index: usize, value: f64) {
        self.words[index].0.store(value, Ordering::Relaxed);
    }
}

/// How often each region of a board has been published, so that readers copy only what changed.
pub(crate) struct Versions(Box<[CachePadded<AtomicU64>]>);

impl Versions {
    pub fn new(regions: usize) -> Self {
        Self((0..regions).map(|_| CachePadded::default()).collect())
    }

    /// Call it after storing the region.
    pub fn bump(&self, region: usize) {
        // Release: whoever sees the new version then loads values at least that new.
        self.0[region].fetch_add(1, Ordering::Release);
    }

    /// Call it before loading the region.
    pub fn get(&self, region: usize) -> u64 {
        self.0[region].load(Ordering::Acquire)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicBool;

    use super::*;
    use crate::kernels::{Isa, Kernel, Simd, Vector};

    /// No byte of one is in the same place in the other.
    const VALUES: [f64; 2] = [std::f64::consts::PI, -1e-30];

    /// Reads a line until it has changed often, and counts the values that were never stored.
    struct Reading<'a>(&'a Board<f64>);

    impl Kernel for Reading<'_> {
        type Output = usize;

        #[inline(always)]
        fn run<I: Isa>(self, isa: I) -> usize {
            let (line, mut last) = (self.0.table(1).factor(0), VALUES[0]);
            let (mut reads, mut changes, mut torn) = (0, 0, 0);
            while reads < 300_000 || changes < 3 {
                let values = line.load(isa, 0).line();
                torn += values
                    .iter()
                    .filter(|value| !VALUES.contains(value))
                    .count();
                changes += usize::from(std::mem::replace(&mut last, values[0]) != values[0]);
                reads += 1;
            }
            torn
        }
    }

    #[test]
    fn a_vector_load_sees_another_threads_stores_and_tears_no_word() {
        let (board, is_over) = (Board::zeroed(8), AtomicBool::new(false));
        board.store(0, &[VALUES[0]; 8]);
        let torn: usize = std::thread::scope(|scope| {
            scope.spawn(|| {
                while !is_over.load(Ordering::Relaxed) {
                    VALUES.iter().for_each(|&value| board.store(0, &[value; 8]));
                }
            });
            let sets = Simd::available().into_iter();
            let torn = sets.map(|simd| simd.run(Reading(&board))).sum();
            is_over.store(true, Ordering::Relaxed);
            torn
        });
        assert_eq!(torn, 0);
    }
}
