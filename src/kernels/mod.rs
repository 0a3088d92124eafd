//! SIMD kernels and their dispatch. Nothing here knows of threads.

mod buffer;
pub(crate) mod columns;
pub(crate) mod dense;
mod entry;
mod pages;
mod portable;
pub(crate) mod products;
mod real;
pub(crate) mod rows;
mod simd;
mod table;
#[cfg(test)]
mod tests;
#[cfg(target_arch = "x86_64")]
mod x86;

use buffer::prefetch_at;
pub(crate) use buffer::{Buffer, Word, as_atomics, prefetch, untouched_vec, zeroed_vec};
pub(crate) use entry::{Entry, Row, SLACK};
pub(crate) use pages::{Pager, prefer_huge_pages};
pub(crate) use portable::Portable;
pub(crate) use real::Real;
pub(crate) use simd::{Isa, Kernel, Simd, Vector, entry_points};
pub(crate) use table::{NEAR_BYTES, Table, pack};
#[cfg(target_arch = "x86_64")]
pub(crate) use x86::{Avx2, Avx512};
