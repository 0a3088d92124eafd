//! AVX-512, and AVX2 with FMA.
//!
//! The intrinsics here need one of those sets, and none touches memory. A token is made only by
//! `detect`, and a vector only from a token, so holding either proves that the CPU has the
//! instructions.
#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::mem::transmute;

use bytemuck::cast;

use super::{Isa, Vector};

macro_rules! token {
    ($name:ident, $f32:ident, $f64:ident, $($feature:tt),*) => {
        #[derive(Clone, Copy, Debug)]
        pub(crate) struct $name(());

        impl $name {
            pub fn detect() -> Option<Self> {
                ($(is_x86_feature_detected!($feature))&&*).then_some(Self(()))
            }

        }

        impl Isa for $name {
            type F32 = $f32;
            type F64 = $f64;
        }
    };
}
token!(
    Avx512, Avx512F32, Avx512F64, "avx512f", "avx512vl", "avx512dq", "avx512bw", "avx2", "fma"
);
token!(Avx2, Avx2F32, Avx2F64, "avx2", "fma");

/// A cache line as an array of registers. `$fold` adds them up into 256 bits.
macro_rules! vector {
    (
        $name:ident([$register:ty; $($part:literal),*]) of [$float:ty; $lanes:literal] on $isa:ty:
        $shared:ident, $splat:ident, $add:ident, $sub:ident, $mul:ident, $mul_add:ident,
        $low_halves:ident, $evens:ident, $fold:ident, $sum:ident, $sums:ident
    ) => {
        #[derive(Clone, Copy)]
        pub(crate) struct $name([$register; 64 / size_of::<$register>()]);

        impl Vector<$isa, $float> for $name {
            #[inline(always)]
            fn splat(_: $isa, value: $float) -> Self {
                // SAFETY: see the module's comment.
                Self([unsafe { $splat(value) }; 64 / size_of::<$register>()])
            }

            #[inline(always)]
            fn load(_: $isa, line: &[$float; $lanes]) -> Self {
                // SAFETY: both types are 64 bytes, and any bits are valid in each.
                unsafe { transmute::<[$float; $lanes], Self>(*line) }
            }

            #[inline(always)]
            unsafe fn load_shared(_: $isa, line: *const [$float; $lanes]) -> Self {
                // SAFETY: the caller's promise, and the module's comment.
                unsafe { Self([$($shared::load::<$part>(line.cast())),*]) }
            }

            #[inline(always)]
            unsafe fn mul_add_shared<const IS_DOT: bool>(
                self,
                _: $isa,
                line: *const [$float; $lanes],
                mut addend: Self,
            ) -> Self {
                $(
                    let sum = &mut addend.0[if IS_DOT { 0 } else { $part }];
                    // SAFETY: as in `load_shared`.
                    *sum = unsafe { $shared::mul_add::<$part>(line.cast(), self.0[$part], *sum) };
                )*
                addend
            }

            #[inline(always)]
            fn line(self) -> [$float; $lanes] {
                // SAFETY: as in `load`.
                unsafe { transmute::<Self, [$float; $lanes]>(self) }
            }

            #[inline(always)]
            fn add(self, other: Self) -> Self {
                // SAFETY: see the module's comment.
                unsafe { Self([$($add(self.0[$part], other.0[$part])),*]) }
            }

            #[inline(always)]
            fn sub(self, other: Self) -> Self {
                // SAFETY: see the module's comment.
                unsafe { Self([$($sub(self.0[$part], other.0[$part])),*]) }
            }

            #[inline(always)]
            fn low_halves(self) -> Self {
                // SAFETY: see the module's comment.
                unsafe { Self([$($low_halves(self.0[$part])),*]) }
            }

            #[inline(always)]
            fn even_lanes(self, next: Self) -> Self {
                // SAFETY: see the module's comment.
                unsafe { Self($evens(self.0, next.0)) }
            }

            #[inline(always)]
            fn mul(self, other: Self) -> Self {
                // SAFETY: see the module's comment.
                unsafe { Self([$($mul(self.0[$part], other.0[$part])),*]) }
            }

            #[inline(always)]
            fn mul_add(self, factor: Self, addend: Self) -> Self {
                // SAFETY: see the module's comment.
                unsafe { Self([$($mul_add(self.0[$part], factor.0[$part], addend.0[$part])),*]) }
            }

            #[inline(always)]
            fn dot_add(self, factor: Self, mut addend: Self) -> Self {
                // SAFETY: see the module's comment.
                $(addend.0[0] = unsafe { $mul_add(self.0[$part], factor.0[$part], addend.0[0]) };)*
                addend
            }

            #[inline(always)]
            fn sum(self) -> $float {
                // SAFETY: see the module's comment.
                unsafe { $sum($fold(self.0)) }
            }

            #[inline(always)]
            fn sums([a, b, c, d, e, f, g, h]: [Self; 8]) -> [$float; 8] {
                // SAFETY: see the module's comment.
                unsafe { $sums([a.0, b.0, c.0, d.0, e.0, f.0, g.0, h.0]) }
            }
        }
    };
}
vector!(Avx512F32([__m512; 0]) of [f32; 16] on Avx512:
    shared_512_f32, _mm512_set1_ps, _mm512_add_ps, _mm512_sub_ps, _mm512_mul_ps, _mm512_fmadd_ps,
    low_halves_512_f32, evens_512_f32, fold_512_f32, sum_f32, sums_512_f32);
vector!(Avx512F64([__m512d; 0]) of [f64; 8] on Avx512:
    shared_512_f64, _mm512_set1_pd, _mm512_add_pd, _mm512_sub_pd, _mm512_mul_pd, _mm512_fmadd_pd,
    low_halves_512_f64, evens_512_f64, fold_512_f64, sum_f64, sums_512_f64);
vector!(Avx2F32([__m256; 0, 1]) of [f32; 16] on Avx2:
    shared_256_f32, _mm256_set1_ps, _mm256_add_ps, _mm256_sub_ps, _mm256_mul_ps, _mm256_fmadd_ps,
    low_halves_256_f32, evens_256_f32, fold_256_f32, sum_f32, sums_256_f32);
vector!(Avx2F64([__m256d; 0, 1]) of [f64; 8] on Avx2:
    shared_256_f64, _mm256_set1_pd, _mm256_add_pd, _mm256_sub_pd, _mm256_mul_pd, _mm256_fmadd_pd,
    low_halves_256_f64, evens_256_f64, fold_256_f64, sum_f64, sums_256_f64);

/// The instructions that read register number `PART` of a shared line. They are not `pure`, so the
/// compiler neither repeats one nor takes two to agree.
macro_rules! shared_reads {
    ($name:ident, $features:literal, $class:ident, $register:ident, $mul_add:literal) => {
        mod $name {
            use std::arch::{asm, x86_64::$register};

            /// # Safety
            /// As for `Vector::load_shared`, and the line must have that part.
            #[inline]
            #[target_feature(enable = $features)]
            pub unsafe fn load<const PART: usize>(line: *const u8) -> $register {
                let part;
                // SAFETY: it reads part of the line and nothing else.
                unsafe {
                    asm!(
                        "vmovaps {part}, [{line} + {offset}]",
                        part = out($class) part,
                        line = in(reg) line,
                        offset = const PART * size_of::<$register>(),
                        options(nostack, readonly, preserves_flags),
                    );
                }
                part
            }

            /// # Safety
            /// As for `load`.
            #[inline]
            #[target_feature(enable = $features)]
            pub unsafe fn mul_add<const PART: usize>(
                line: *const u8,
                factor: $register,
                mut sum: $register,
            ) -> $register {
                // SAFETY: as in `load`.
                unsafe {
                    asm!(
                        concat!($mul_add, " {sum}, {factor}, [{line} + {offset}]"),
                        sum = inout($class) sum,
                        factor = in($class) factor,
                        line = in(reg) line,
                        offset = const PART * size_of::<$register>(),
                        options(nostack, readonly, preserves_flags),
                    );
                }
                sum
            }
        }
    };
}
shared_reads!(shared_512_f32, "avx512f", zmm_reg, __m512, "vfmadd231ps");
shared_reads!(shared_512_f64, "avx512f", zmm_reg, __m512d, "vfmadd231pd");
shared_reads!(shared_256_f32, "avx2,fma", ymm_reg, __m256, "vfmadd231ps");
shared_reads!(shared_256_f64, "avx2,fma", ymm_reg, __m256d, "vfmadd231pd");

#[inline]
#[target_feature(enable = "avx512f,avx512dq")]
fn fold_512_f32([line]: [__m512; 1]) -> __m256 {
    _mm256_add_ps(
        _mm512_castps512_ps256(line),
        _mm512_extractf32x8_ps(line, 1),
    )
}

#[inline]
#[target_feature(enable = "avx512f")]
fn fold_512_f64([line]: [__m512d; 1]) -> __m256d {
    _mm256_add_pd(
        _mm512_castpd512_pd256(line),
        _mm512_extractf64x4_pd(line, 1),
    )
}

#[inline]
#[target_feature(enable = "avx2")]
fn fold_256_f32([low, high]: [__m256; 2]) -> __m256 {
    _mm256_add_ps(low, high)
}

#[inline]
#[target_feature(enable = "avx2")]
fn fold_256_f64([low, high]: [__m256d; 2]) -> __m256d {
    _mm256_add_pd(low, high)
}

#[inline]
#[target_feature(enable = "avx2")]
fn sum_f32(eight: __m256) -> f32 {
    let four = _mm_add_ps(
        _mm256_castps256_ps128(eight),
        _mm256_extractf128_ps(eight, 1),
    );
    let two = _mm_add_ps(four, _mm_movehl_ps(four, four));
    _mm_cvtss_f32(_mm_add_ss(two, _mm_movehdup_ps(two)))
}

#[inline]
#[target_feature(enable = "avx2")]
fn sum_f64(four: __m256d) -> f64 {
    let two = _mm_add_pd(_mm256_castpd256_pd128(four), _mm256_extractf128_pd(four, 1));
    _mm_cvtsd_f64(_mm_add_sd(two, _mm_unpackhi_pd(two, two)))
}

/// `array::map` would be compiled without the instruction set.
macro_rules! fold_each {
    ($fold:ident, $lines:ident) => {{
        let [a, b, c, d, e, f, g, h] = $lines;
        [
            $fold(a),
            $fold(b),
            $fold(c),
            $fold(d),
            $fold(e),
            $fold(f),
            $fold(g),
            $fold(h),
        ]
    }};
}

/// Each level halves the lanes of two vectors and packs them into one. None adds neighbouring
/// lanes, as the compiler would make that a horizontal add, which is slower.
#[inline]
#[target_feature(enable = "avx2")]
fn sums_256_f32(lines: [[__m256; 2]; 8]) -> [f32; 8] {
    let [a, b, c, d, e, f, g, h] = fold_each!(fold_256_f32, lines);
    let halves = |x, y| {
        _mm256_add_ps(
            _mm256_blend_ps(x, y, 0xF0),
            _mm256_permute2f128_ps(x, y, 0x21),
        )
    };
    let ones = |x, y| _mm256_add_ps(_mm256_unpacklo_ps(x, y), _mm256_unpackhi_ps(x, y));
    let twos = |x, y| _mm256_add_ps(_mm256_blend_ps(x, y, 0xCC), _mm256_shuffle_ps(x, y, 0x4E));
    cast(halves(
        twos(ones(a, b), ones(c, d)),
        twos(ones(e, f), ones(g, h)),
    ))
}

#[inline]
#[target_feature(enable = "avx2")]
fn sums_256_f64(lines: [[__m256d; 2]; 8]) -> [f64; 8] {
    let [a, b, c, d, e, f, g, h] = fold_each!(fold_256_f64, lines);
    let ones = |x, y| _mm256_add_pd(_mm256_blend_pd(x, y, 0xA), _mm256_shuffle_pd(x, y, 0x5));
    let twos = |x, y| {
        _mm256_add_pd(
            _mm256_blend_pd(x, y, 0xC),
            _mm256_permute2f128_pd(x, y, 0x21),
        )
    };
    cast([twos(ones(a, b), ones(c, d)), twos(ones(e, f), ones(g, h))])
}

#[inline]
#[target_feature(enable = "avx512f,avx512dq")]
fn sums_512_f32([[a], [b], [c], [d], [e], [f], [g], [h]]: [[__m512; 1]; 8]) -> [f32; 8] {
    let ones = |x, y| _mm512_add_ps(_mm512_unpacklo_ps(x, y), _mm512_unpackhi_ps(x, y));
    let twos = |x, y| _mm512_add_ps(_mm512_shuffle_ps(x, y, 0x44), _mm512_shuffle_ps(x, y, 0xEE));
    let low = fold_512_f32([twos(ones(a, b), ones(c, d))]);
    let high = fold_512_f32([twos(ones(e, f), ones(g, h))]);
    cast(_mm256_add_ps(
        _mm256_blend_ps(low, high, 0xF0),
        _mm256_permute2f128_ps(low, high, 0x21),
    ))
}

#[inline]
#[target_feature(enable = "avx512f")]
fn sums_512_f64([[a], [b], [c], [d], [e], [f], [g], [h]]: [[__m512d; 1]; 8]) -> [f64; 8] {
    let ones = |x, y| {
        fold_512_f64([_mm512_add_pd(
            _mm512_unpacklo_pd(x, y),
            _mm512_unpackhi_pd(x, y),
        )])
    };
    let twos = |x, y| {
        _mm256_add_pd(
            _mm256_blend_pd(x, y, 0xC),
            _mm256_permute2f128_pd(x, y, 0x21),
        )
    };
    cast([twos(ones(a, b), ones(c, d)), twos(ones(e, f), ones(g, h))])
}

#[inline]
#[target_feature(enable = "avx512f")]
fn evens_512_f32([a]: [__m512; 1], [b]: [__m512; 1]) -> [__m512; 1] {
    let lanes = _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30);
    [_mm512_permutex2var_ps(a, lanes, b)]
}

#[inline]
#[target_feature(enable = "avx512f")]
fn evens_512_f64([a]: [__m512d; 1], [b]: [__m512d; 1]) -> [__m512d; 1] {
    [_mm512_permutex2var_pd(
        a,
        _mm512_setr_epi64(0, 2, 4, 6, 8, 10, 12, 14),
        b,
    )]
}

#[inline]
#[target_feature(enable = "avx2")]
fn evens_256_f32([a, b]: [__m256; 2], [c, d]: [__m256; 2]) -> [__m256; 2] {
    let evens = |x, y| _mm256_permute4x64_pd(_mm256_castps_pd(_mm256_shuffle_ps(x, y, 0x88)), 0xD8);
    [_mm256_castpd_ps(evens(a, b)), _mm256_castpd_ps(evens(c, d))]
}

#[inline]
#[target_feature(enable = "avx2")]
fn evens_256_f64([a, b]: [__m256d; 2], [c, d]: [__m256d; 2]) -> [__m256d; 2] {
    let evens = |x, y| _mm256_permute4x64_pd(_mm256_unpacklo_pd(x, y), 0xD8);
    [evens(a, b), evens(c, d)]
}

#[inline]
#[target_feature(enable = "avx512f")]
fn low_halves_512_f32(lanes: __m512) -> __m512 {
    _mm512_castsi512_ps(_mm512_slli_epi32(_mm512_castps_si512(lanes), 16))
}

#[inline]
#[target_feature(enable = "avx512f")]
fn low_halves_512_f64(lanes: __m512d) -> __m512d {
    _mm512_castsi512_pd(_mm512_slli_epi64(_mm512_castpd_si512(lanes), 32))
}

#[inline]
#[target_feature(enable = "avx2")]
fn low_halves_256_f32(lanes: __m256) -> __m256 {
    _mm256_castsi256_ps(_mm256_slli_epi32(_mm256_castps_si256(lanes), 16))
}

#[inline]
#[target_feature(enable = "avx2")]
fn low_halves_256_f64(lanes: __m256d) -> __m256d {
    _mm256_castsi256_pd(_mm256_slli_epi64(_mm256_castpd_si256(lanes), 32))
}
