//! Zeroed memory that starts on a cache line and, when large, lies on huge pages.
#![allow(unsafe_code)]

use std::alloc::{self, Layout};
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;
use std::sync::atomic::AtomicU64;

use atomic_float::AtomicF64;
use bytemuck::{Pod, Zeroable};

use super::pages::{HUGE_PAGE, prefer_huge_pages};

/// Two lines, as the adjacent-line prefetcher fetches them in pairs.
const ALIGNMENT: usize = 128;

/// The unit of the board: one `f64`, or the bits of two `f32`.
#[repr(transparent)]
pub(crate) struct Word(pub AtomicF64);

// SAFETY: `AtomicF64` has the representation of `f64`, for which all zeros is 0.0.
unsafe impl Zeroable for Word {}

/// An aligned slice that owns its memory. Its items are never dropped.
pub(crate) struct Buffer<T> {
    items: NonNull<[T]>,
    /// The allocation that `items` lies in, and its bytes.
    block: Option<(NonNull<u8>, usize, Source)>,
}

/// Where a buffer's memory comes from.
#[derive(Clone, Copy)]
enum Source {
    Allocator,
    #[cfg(target_os = "linux")]
    System,
}

impl Source {
    /// Zeros, or null. The layout's size must not be zero, and its alignment must be one.
    unsafe fn take(self, layout: Layout) -> *mut u8 {
        match self {
            // SAFETY: the size is not zero.
            Self::Allocator => unsafe { alloc::alloc_zeroed(layout) },
            #[cfg(target_os = "linux")]
            Self::System => {
                let (none, access) = (std::ptr::null_mut(), libc::PROT_READ | libc::PROT_WRITE);
                let kind = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
                // SAFETY: a new anonymous mapping at no fixed address changes no other memory.
                match unsafe { libc::mmap(none, layout.size(), access, kind, -1, 0) } {
                    libc::MAP_FAILED => std::ptr::null_mut(),
                    block => block.cast(),
                }
            }
        }
    }

    /// `block` must have been taken from this source with this layout, and be used no more.
    unsafe fn give_back(self, block: *mut u8, layout: Layout) {
        match self {
            // SAFETY: the caller promises that.
            Self::Allocator => unsafe { alloc::dealloc(block, layout) },
            #[cfg(target_os = "linux")]
            // SAFETY: as above.
            Self::System => _ = unsafe { libc::munmap(block.cast(), layout.size()) },
        }
    }
}

// SAFETY: a buffer owns its items, as a `Vec` does.
unsafe impl<T: Send> Send for Buffer<T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for Buffer<T> {}

/// `len` zeros. A large buffer's pages usually stay untouched until they are first written.
pub(crate) fn zeroed_vec<T: Zeroable>(len: usize) -> Buffer<T> {
    zeros_from(Source::Allocator, len)
}

/// As [`zeroed_vec`], but a large buffer never has recycled memory, which the allocator would clear
/// on this one thread.
pub(crate) fn untouched_vec<T: Zeroable>(len: usize) -> Buffer<T> {
    #[cfg(target_os = "linux")]
    if len.saturating_mul(size_of::<T>()) >= HUGE_PAGE / 2 {
        return zeros_from(Source::System, len);
    }
    zeroed_vec(len)
}

fn zeros_from<T: Zeroable>(source: Source, len: usize) -> Buffer<T> {
    const { assert!(align_of::<T>() <= ALIGNMENT) };
    let bytes = len.saturating_mul(size_of::<T>());
    let alignment = if bytes >= HUGE_PAGE / 2 {
        HUGE_PAGE
    } else {
        ALIGNMENT
    };
    // An over-aligned layout would make the allocator clear the memory itself, touching every
    // page, so the buffer starts at an offset into an ordinary allocation.
    let layout = Layout::array::<u8>(bytes.saturating_add(2 * alignment))
        .expect("callers check sizes before they allocate");
    // SAFETY: the layout's size is not zero, and it is of bytes.
    let block = NonNull::new(unsafe { source.take(layout) })
        .unwrap_or_else(|| alloc::handle_alloc_error(layout));
    // SAFETY: the allocation is new, zeroed and of that size.
    let all = unsafe { std::slice::from_raw_parts_mut(block.as_ptr(), layout.size()) };
    let start = block.addr().get().wrapping_neg() % alignment;
    // A last huge page is used if the buffer fills half of it.
    prefer_huge_pages(&mut all[start..start + bytes + alignment / 2]);
    let first = NonNull::from(&mut all[start..]).cast();
    Buffer {
        items: NonNull::slice_from_raw_parts(first, len),
        block: Some((block, layout.size(), source)),
    }
}

/// Lets several threads fill one array at scattered places.
pub(crate) fn as_atomics<T: Pod>(items: &mut [T]) -> &[AtomicU64] {
    let words: &mut [u64] = bytemuck::cast_slice_mut(items);
    assert!(words.as_ptr().cast::<AtomicU64>().is_aligned());
    // SAFETY: `AtomicU64` has the size and valid bits of `u64`, and its alignment was checked.
    // The exclusive borrow keeps every plain access away for as long as the atomics live.
    unsafe { std::slice::from_raw_parts(words.as_mut_ptr().cast(), words.len()) }
}

impl Buffer<Word> {
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: any bytes are a valid word, and the exclusive borrow keeps atomic access away.
        unsafe {
            std::slice::from_raw_parts_mut(self.as_mut_ptr().cast(), size_of_val::<[Word]>(self))
        }
    }
}

impl<T> Default for Buffer<T> {
    fn default() -> Self {
        Self {
            items: NonNull::slice_from_raw_parts(NonNull::dangling(), 0),
            block: None,
        }
    }
}

impl<T> Deref for Buffer<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        // SAFETY: the items are aligned, lie in the buffer's own allocation, and began as zeros,
        // which are a valid `T`.
        unsafe { self.items.as_ref() }
    }
}

impl<T> DerefMut for Buffer<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as in `deref`, and the borrow is exclusive.
        unsafe { self.items.as_mut() }
    }
}

impl<T> Drop for Buffer<T> {
    fn drop(&mut self) {
        if let Some((block, bytes, source)) = self.block {
            let layout = Layout::array::<u8>(bytes).expect("it was allocated");
            // SAFETY: the source gave this block for this layout.
            unsafe { source.give_back(block.as_ptr(), layout) };
        }
    }
}

/// Asks for the cache line of `items[index]`. An index out of range is harmless.
#[inline(always)]
pub(crate) fn prefetch<T>(items: &[T], index: usize) {
    prefetch_at(items.as_ptr().wrapping_add(index));
}

#[inline(always)]
pub(super) fn prefetch_at<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE is part of x86-64, and a prefetch neither reads memory nor faults.
    unsafe {
        std::arch::x86_64::_mm_prefetch(address.cast(), std::arch::x86_64::_MM_HINT_T0);
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: a prefetch neither reads memory nor faults.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = address;
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A line that straddles two of the cache's costs two misses.
    #[test]
    fn items_larger_than_the_allocator_aligns_still_start_on_a_line() {
        let lens = [0, 1, 3, 100, 40_000].into_iter();
        for (len, mut lines) in lens
            .flat_map(|len| [zeroed_vec::<[f32; 16]>, untouched_vec].map(|make| (len, make(len))))
        {
            assert_eq!((lines.as_ptr().addr() % ALIGNMENT, lines.len()), (0, len));
            assert!(lines.iter().all(|line| *line == [0.0; 16]));
            lines.fill([1.0; 16]);
        }
    }
}
