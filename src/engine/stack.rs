//! How much stack a worker gets. Users' callbacks run on workers, and were written for a main
//! thread, where Fortran in particular keeps large arrays on the stack.

use std::sync::LazyLock;

use super::Settings;
use super::memory::system_limit;

/// Rust's default, within which the solver's own code runs.
const LEAST: usize = 2 << 20;
/// The main thread's on most systems.
const USUAL: usize = 8 << 20;
/// Stands for a stack without a limit.
const MOST_UNASKED: usize = 1 << 30;

/// The bytes for each of so many workers. Only those that are touched take memory.
pub(super) fn bytes(settings: &Settings, workers: usize) -> usize {
    // The main thread's stack, and the process's memory if that stack is unusually large.
    static LIMITS: LazyLock<(usize, usize)> = LazyLock::new(|| {
        // Rust programs know this variable as the way to give threads more.
        let asked = std::env::var("RUST_MIN_STACK").ok();
        let asked = asked.and_then(|text| text.parse().ok());
        let stack = main_thread_bytes().max(asked.unwrap_or(0));
        let memory = (stack > USUAL).then(system_limit).flatten();
        (stack, memory.map_or(usize::MAX, |bytes| bytes as usize))
    });
    let inherited = || inherited(LIMITS.0, LIMITS.1, workers);
    settings.stack_bytes.unwrap_or_else(inherited).max(LEAST)
}

/// Untouched stack still counts against a limit on address space, so beyond the usual size the
/// workers together get at most an eighth of the `memory`.
fn inherited(main_thread: usize, memory: usize, workers: usize) -> usize {
    main_thread.min((memory / 8 / workers.max(1)).clamp(USUAL, MOST_UNASKED))
}

#[allow(unsafe_code)]
fn main_thread_bytes() -> usize {
    #[cfg(unix)]
    {
        let mut limit = libc::rlimit {
            rlim_cur: 0,
            rlim_max: 0,
        };
        // SAFETY: the call writes one `rlimit`.
        if unsafe { libc::getrlimit(libc::RLIMIT_STACK, &raw mut limit) } == 0 {
            return limit.rlim_cur.try_into().unwrap_or(usize::MAX);
        }
    }
    USUAL
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unlimited_stack_leaves_room_for_the_data() {
        assert_eq!(inherited(USUAL, 100 << 20, 64), USUAL);
        assert_eq!(inherited(64 << 20, 256 << 30, 64), 64 << 20);
        assert_eq!(inherited(usize::MAX, 256 << 30, 2), 1 << 30);
        assert_eq!(inherited(usize::MAX, 16 << 30, 64), 32 << 20);
    }
}
