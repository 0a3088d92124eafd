//! Vectors as plain arrays, which the compiler turns into NEON, SSE2 or whatever the target has.
#![allow(unsafe_code)]

use super::{Isa, Vector};

/// The target's baseline instructions.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Portable;

impl Isa for Portable {
    type F32 = [f32; 16];
    type F64 = [f64; 8];
}

/// # Safety
/// As for [`Vector::load_shared`].
#[cfg(target_arch = "aarch64")]
#[inline(always)]
unsafe fn load_words(line: *const u64) -> [u64; 8] {
    use std::arch::aarch64::uint64x2_t;
    let (a, b, c, d);
    // SAFETY: it reads the line and nothing else, and any bits are valid in both types.
    unsafe {
        std::arch::asm!(
            "ldp {a:q}, {b:q}, [{line}]",
            "ldp {c:q}, {d:q}, [{line}, #32]",
            line = in(reg) line,
            a = out(vreg) a,
            b = out(vreg) b,
            c = out(vreg) c,
            d = out(vreg) d,
            options(nostack, readonly, preserves_flags),
        );
        std::mem::transmute::<[uint64x2_t; 4], _>([a, b, c, d])
    }
}

/// # Safety
/// As for [`Vector::load_shared`].
#[cfg(not(target_arch = "aarch64"))]
#[inline(always)]
unsafe fn load_words(line: *const u64) -> [u64; 8] {
    use std::sync::atomic::{AtomicU64, Ordering};
    std::array::from_fn(|word| {
        // SAFETY: each word is readable and aligned. Relaxed, as values of any age will do.
        unsafe { &*line.add(word).cast::<AtomicU64>() }.load(Ordering::Relaxed)
    })
}

macro_rules! array_vector {
    ($float:ty, $lanes:literal) => {
        impl Vector<Portable, $float> for [$float; $lanes] {
            #[inline(always)]
            fn splat(_: Portable, value: $float) -> Self {
                [value; $lanes]
            }

            #[inline(always)]
            fn load(_: Portable, line: &Self) -> Self {
                *line
            }

            #[inline(always)]
            unsafe fn load_shared(_: Portable, line: *const Self) -> Self {
                // SAFETY: the caller's promise.
                bytemuck::cast(unsafe { load_words(line.cast()) })
            }

            #[inline(always)]
            fn line(self) -> Self {
                self
            }

            #[inline(always)]
            fn add(self, other: Self) -> Self {
                std::array::from_fn(|lane| self[lane] + other[lane])
            }

            #[inline(always)]
            fn sub(self, other: Self) -> Self {
                std::array::from_fn(|lane| self[lane] - other[lane])
            }

            #[inline(always)]
            fn low_halves(self) -> Self {
                self.map(|lane| <$float>::from_bits(lane.to_bits() << (256 / $lanes)))
            }

            #[inline(always)]
            fn even_lanes(self, next: Self) -> Self {
                std::array::from_fn(|lane| [self, next][2 * lane / $lanes][2 * lane % $lanes])
            }

            #[inline(always)]
            fn mul(self, other: Self) -> Self {
                std::array::from_fn(|lane| self[lane] * other[lane])
            }

            #[inline(always)]
            fn mul_add(self, factor: Self, addend: Self) -> Self {
                // Without the instruction, `mul_add` is a slow library call.
                if cfg!(any(target_arch = "aarch64", target_feature = "fma")) {
                    std::array::from_fn(|lane| self[lane].mul_add(factor[lane], addend[lane]))
                } else {
                    self.mul(factor).add(addend)
                }
            }

            #[inline(always)]
            fn sum(mut self) -> $float {
                // Halving keeps the additions lane-wise, which a running sum would not.
                let mut half = $lanes / 2;
                while half > 0 {
                    for lane in 0..half {
                        self[lane] += self[lane + half];
                    }
                    half /= 2;
                }
                self[0]
            }

            #[inline(always)]
            fn sums(vectors: [Self; 8]) -> [$float; 8] {
                std::array::from_fn(|index| vectors[index].sum())
            }
        }
    };
}
array_vector!(f32, 16);
array_vector!(f64, 8);
