//! Choosing an instruction set at run time, and writing a kernel once for all of them.

use std::sync::OnceLock;

use super::Real;

#[cfg(target_arch = "x86_64")]
use super::x86::{Avx2, Avx512};
use crate::{Error, Result};

const FORCING_VARIABLE: &str = "DASYFLEXA_SIMD";

/// An instruction set. A value of the type proves that the CPU has it.
pub(crate) trait Isa: Copy {
    type F32: Vector<Self, f32>;
    type F64: Vector<Self, f64>;
}

/// One cache line of numbers in registers, whatever their width, so that data has one layout.
pub(crate) trait Vector<I, T: Real>: Copy {
    fn splat(isa: I, value: T) -> Self;
    fn load(isa: I, line: &T::Line) -> Self;
    /// Loads a line that other threads may be storing to, as if by relaxed atomic loads of its
    /// words. An ordinary vector load would be a data race, and the compiler does not merge atomic
    /// ones, so the wide versions are assembly. `docs/methods/engine.md` has the argument.
    ///
    /// # Safety
    /// The line must be readable and aligned to its size. Any store that races with this must be
    /// an atomic one of 64 bits.
    #[allow(unsafe_code)]
    unsafe fn load_shared(isa: I, line: *const T::Line) -> Self;
    /// `self.mul_add(load_shared(line), addend)`, or `dot_add` if `IS_DOT`. The compiler cannot
    /// fold assembly into another instruction, so a set may do that by hand.
    ///
    /// # Safety
    /// As for `load_shared`.
    #[allow(unsafe_code)]
    #[inline(always)]
    unsafe fn mul_add_shared<const IS_DOT: bool>(
        self,
        isa: I,
        line: *const T::Line,
        addend: Self,
    ) -> Self {
        // SAFETY: the caller's promise.
        self.mul_add(unsafe { Self::load_shared(isa, line) }, addend)
    }
    fn line(self) -> T::Line;
    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    fn mul(self, other: Self) -> Self;
    /// `self * factor + addend`, fused where the CPU can.
    fn mul_add(self, factor: Self, addend: Self) -> Self;
    /// As `mul_add`, but a product may go to any lane, for a result that will only be summed. That
    /// keeps it in one register.
    #[inline(always)]
    fn dot_add(self, factor: Self, addend: Self) -> Self {
        self.mul_add(factor, addend)
    }
    /// Lanes 0, 2, 4, … of `self`, then those of `next`.
    fn even_lanes(self, next: Self) -> Self;
    /// Each lane's bits shifted up by half its width.
    fn low_halves(self) -> Self;
    /// The sum of the lanes.
    fn sum(self) -> T;
    /// Eight sums of lanes, which share their shuffles.
    fn sums(vectors: [Self; 8]) -> [T; 8];
}

/// A kernel's entry point for each instruction set. Repeat it in an `impl Kernel`, and profiles
/// show that kernel under its own name.
macro_rules! entry_points {
    () => {
        /// # Safety
        /// Always safe, as the token proves the features. Trait methods cannot say so yet.
        #[cfg(target_arch = "x86_64")]
        #[target_feature(enable = "avx512f,avx512vl,avx512dq,avx512bw,avx2,fma")]
        #[allow(unsafe_code)]
        unsafe fn on_avx512(self, isa: $crate::kernels::Avx512) -> Self::Output {
            self.run(isa)
        }

        /// # Safety
        /// As for `on_avx512`.
        #[cfg(target_arch = "x86_64")]
        #[target_feature(enable = "avx2,fma")]
        #[allow(unsafe_code)]
        unsafe fn on_avx2(self, isa: $crate::kernels::Avx2) -> Self::Output {
            self.run(isa)
        }

        #[inline(never)]
        fn on_portable(self) -> Self::Output {
            self.run($crate::kernels::Portable)
        }
    };
}
pub(crate) use entry_points;

/// Code to compile once for each instruction set.
///
/// `run`, and all that it calls, must be `#[inline(always)]`: only inlined code gets the set's
/// instructions. Closures and iterator adaptors around vector operations may be left out of line.
pub(crate) trait Kernel: Sized {
    type Output;
    fn run<I: Isa>(self, isa: I) -> Self::Output;
    entry_points!();
}

/// The instruction set in use.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Simd {
    #[cfg(target_arch = "x86_64")]
    Avx512(Avx512),
    #[cfg(target_arch = "x86_64")]
    Avx2(Avx2),
    Portable,
}

impl Simd {
    /// The best set that the CPU has, unless `DASYFLEXA_SIMD` names another.
    pub fn detect() -> Result<Self> {
        static CHOSEN: OnceLock<Result<Simd>> = OnceLock::new();
        let choose = || Self::named(&std::env::var(FORCING_VARIABLE).unwrap_or_default());
        CHOSEN.get_or_init(choose).clone()
    }

    /// Every set that the CPU has, best first.
    pub fn available() -> Vec<Self> {
        let sets = [
            #[cfg(target_arch = "x86_64")]
            Avx512::detect().map(Self::Avx512),
            #[cfg(target_arch = "x86_64")]
            Avx2::detect().map(Self::Avx2),
            Some(Self::Portable),
        ];
        sets.into_iter().flatten().collect()
    }

    fn named(name: &str) -> Result<Self> {
        let available = Self::available();
        let is_wanted = |simd: &&Self| name.is_empty() || simd.name().eq_ignore_ascii_case(name);
        available.iter().find(is_wanted).copied().ok_or_else(|| {
            let names: Vec<_> = available.iter().map(|simd| simd.name()).collect();
            Error::setting(
                FORCING_VARIABLE,
                name,
                &format!("this CPU offers {}", names.join(", ")),
            )
        })
    }

    pub fn name(self) -> &'static str {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => "avx512",
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => "avx2",
            Self::Portable => "portable",
        }
    }

    #[inline]
    #[allow(unsafe_code)]
    pub fn run<K: Kernel>(self, kernel: K) -> K::Output {
        match self {
            #[cfg(target_arch = "x86_64")]
            // SAFETY: the token's `detect` found every feature that the entry point enables.
            Self::Avx512(isa) => unsafe { kernel.on_avx512(isa) },
            #[cfg(target_arch = "x86_64")]
            // SAFETY: as above.
            Self::Avx2(isa) => unsafe { kernel.on_avx2(isa) },
            Self::Portable => kernel.on_portable(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_can_be_forced_by_name_and_an_unknown_one_is_refused() {
        for simd in Simd::available() {
            assert_eq!(Simd::named(simd.name()).unwrap().name(), simd.name());
        }
        assert!(
            Simd::named("sse9")
                .unwrap_err()
                .to_string()
                .contains("portable")
        );
    }
}
