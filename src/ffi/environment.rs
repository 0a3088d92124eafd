//! The floating-point environment within a call.
//!
//! A host may trap on overflow, flush subnormals or round upwards. The solver computes with
//! infinities and assumes the default modes, and new workers inherit the caller's.

/// The default modes apply until this is dropped. It holds the caller's modes and flags.
#[allow(dead_code, reason = "the fields are kept for their `Drop`")]
pub(super) enum DefaultModes {
    #[cfg(all(target_os = "linux", target_arch = "x86_64"))]
    Already(flags::Saved),
    #[cfg(all(
        target_os = "linux",
        any(target_arch = "x86_64", target_arch = "aarch64")
    ))]
    Switched(whole::Saved),
    Unmanaged,
}

impl DefaultModes {
    #[allow(unreachable_code)]
    pub fn enter() -> Self {
        #[cfg(all(target_os = "linux", target_arch = "x86_64"))]
        if let Some(saved) = flags::Saved::if_modes_are_default() {
            return Self::Already(saved);
        }
        #[cfg(all(
            target_os = "linux",
            any(target_arch = "x86_64", target_arch = "aarch64")
        ))]
        return Self::Switched(whole::Saved::switch_to_default());
        Self::Unmanaged
    }
}

#[cfg(all(
    target_os = "linux",
    any(target_arch = "x86_64", target_arch = "aarch64")
))]
mod whole {
    use std::ffi::c_int;

    /// Room for an `fenv_t`, which is 32 bytes on x86-64 and 8 on AArch64.
    #[repr(C, align(16))]
    pub struct Saved([u8; 128]);

    // They are in libm, which the standard library links.
    unsafe extern "C" {
        fn fegetenv(saved: *mut u8) -> c_int;
        fn fesetenv(saved: *const u8) -> c_int;
    }

    /// `FE_DFL_ENV` of glibc and musl on these targets. On POWER it is a real address.
    const DEFAULT: *const u8 = std::ptr::without_provenance(usize::MAX);

    pub fn reset() {
        // SAFETY: Rust expects the default modes.
        unsafe { fesetenv(DEFAULT) };
    }

    impl Saved {
        pub fn switch_to_default() -> Self {
            let mut saved = Self([0; 128]);
            // SAFETY: the buffer is large enough and aligned.
            unsafe { fegetenv(saved.0.as_mut_ptr()) };
            reset();
            saved
        }
    }

    impl Drop for Saved {
        fn drop(&mut self) {
            // SAFETY: `fegetenv` filled the buffer, and no arithmetic of ours follows.
            unsafe { fesetenv(self.0.as_ptr()) };
        }
    }
}

/// Switching the whole x87 environment costs ten times what a setter does, and a host may call one
/// for each of a million blocks. Most hosts have the default modes, so only flags need restoring.
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
mod flags {
    use std::arch::asm;

    /// The six exception flags, in MXCSR and in the x87 status word alike.
    const FLAGS: u32 = 0x3f;
    const DEFAULT_MXCSR: u32 = 0x1f80;
    const DEFAULT_X87_CONTROL: u16 = 0x37f;

    /// The caller's MXCSR.
    pub struct Saved(u32);

    /// MXCSR, and whether the x87 unit has its default modes and no flags.
    fn read() -> (u32, bool) {
        let (mut mxcsr, mut control, mut status) = (0_u32, 0_u16, 0_u16);
        // SAFETY: each instruction only stores a register to a variable of its size.
        unsafe {
            asm!(
                "stmxcsr [{}]", "fnstcw [{}]", "fnstsw [{}]",
                in(reg) &raw mut mxcsr, in(reg) &raw mut control, in(reg) &raw mut status,
                options(nostack, preserves_flags),
            );
        }
        (
            mxcsr,
            control == DEFAULT_X87_CONTROL && u32::from(status) & FLAGS == 0,
        )
    }

    impl Saved {
        pub fn if_modes_are_default() -> Option<Self> {
            let (mxcsr, is_x87_clean) = read();
            (is_x87_clean && mxcsr & !FLAGS == DEFAULT_MXCSR).then(|| Self(mxcsr))
        }
    }

    impl Drop for Saved {
        fn drop(&mut self) {
            let (mxcsr, is_x87_clean) = read();
            if !is_x87_clean {
                super::whole::reset();
            }
            if !is_x87_clean || mxcsr != self.0 {
                // SAFETY: the value was read from this register, and has the default modes.
                unsafe {
                    asm!("ldmxcsr [{}]", in(reg) &raw const self.0, options(nostack, readonly))
                };
            }
        }
    }
}
