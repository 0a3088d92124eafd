//! Watching and moving another thread of this process. Only Linux allows it.
#![allow(unsafe_code)]

pub(super) use system::Thread;

#[cfg(target_os = "linux")]
mod system {
    use std::fs::File;
    use std::io::Read;
    use std::path::PathBuf;

    /// No method but `current` allocates.
    pub(in crate::engine) struct Thread {
        id: libc::pid_t,
        clock: libc::clockid_t,
        stat: PathBuf,
    }

    impl Thread {
        /// The calling thread, unless its clock is too coarse to show that it is running.
        pub fn current() -> Option<Self> {
            let mut clock = 0;
            // SAFETY: neither call has a precondition, and the second writes only `clock`.
            let (id, failure) = unsafe {
                let id = libc::syscall(libc::SYS_gettid) as libc::pid_t;
                (
                    id,
                    libc::pthread_getcpuclockid(libc::pthread_self(), &mut clock),
                )
            };
            let stat = format!("/proc/self/task/{id}/stat").into();
            let thread = Self { id, clock, stat };
            let moves = |_| thread.cpu_nanoseconds() != thread.cpu_nanoseconds();
            (failure == 0 && (0..3).any(moves)).then_some(thread)
        }

        pub fn cpu_nanoseconds(&self) -> Option<u64> {
            // SAFETY: zeros are a valid `timespec`, and the call writes nothing but that one.
            let (failure, time) = unsafe {
                let mut time: libc::timespec = std::mem::zeroed();
                (libc::clock_gettime(self.clock, &mut time), time)
            };
            (failure == 0).then_some(time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64)
        }

        /// Whether it would run if it had a CPU, and is not asleep or waiting for a disk.
        pub fn is_runnable(&self) -> bool {
            // The state follows a name of at most 15 bytes, in brackets.
            let mut start = [0; 64];
            let len = File::open(&self.stat).and_then(|mut file| file.read(&mut start));
            let mut parts = start[..len.unwrap_or(0)].rsplit(|&byte| byte == b')');
            parts.next().is_some_and(|rest| rest.starts_with(b" R"))
        }

        /// If the kernel refuses, the thread stays where it is.
        pub fn pin(&self, cpu: usize) {
            crate::engine::affinity::allow_thread(self.id, &[cpu]);
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    pub(in crate::engine) enum Thread {}

    impl Thread {
        pub fn current() -> Option<Self> {
            None
        }

        pub fn cpu_nanoseconds(&self) -> Option<u64> {
            match *self {}
        }

        pub fn is_runnable(&self) -> bool {
            match *self {}
        }

        pub fn pin(&self, _cpu: usize) {
            match *self {}
        }
    }
}
