//! The system calls behind placement.
#![allow(unsafe_code)]

use std::ffi::{CStr, c_int, c_ulong, c_void};
use std::fs::File;
use std::mem::transmute;
use std::ops::Range;
use std::os::fd::AsRawFd;

use super::MAX_CPUS;

const WORD_BITS: usize = c_ulong::BITS as usize;

pub fn current_cpu() -> Option<usize> {
    // SAFETY: the call has no preconditions.
    usize::try_from(unsafe { libc::sched_getcpu() }).ok()
}

pub fn callers_cpus() -> Vec<usize> {
    cpus_of_thread(0)
}

pub fn cpus_of_all_threads() -> Vec<usize> {
    let threads = super::load::numbered_entries("/proc/self/task".as_ref()).into_iter();
    (threads.flat_map(|thread| cpus_of_thread(thread.cast_signed()))).collect()
}

/// It is empty if the thread has gone.
fn cpus_of_thread(thread: libc::pid_t) -> Vec<usize> {
    read_mask(|words| {
        // SAFETY: the kernel writes no more than the size that it is given.
        unsafe {
            libc::sched_getaffinity(thread, size_of_val(words), words.as_mut_ptr().cast()) == 0
        }
    })
}

/// The kernel refuses to `fill` a mask that is shorter than its own, and does not say how long
/// that is. So this offers ever longer ones, from the C library's 1,024 bits.
pub(super) fn read_mask(fill: impl Fn(&mut [c_ulong]) -> bool) -> Vec<usize> {
    let sizes = (10..=MAX_CPUS.ilog2()).map(|power| (1 << power) / WORD_BITS);
    let mut masks = sizes.map(|words| vec![0; words]);
    let mask = masks.find_map(|mut words| fill(&mut words).then_some(words));
    let words = mask.into_iter().flatten().enumerate();
    let cpus_in = |(at, word): (usize, c_ulong)| {
        let bits = (0..WORD_BITS).filter(move |bit| word >> bit & 1 == 1);
        bits.map(move |bit| at * WORD_BITS + bit)
    };
    words
        .filter(|&(_, word)| word != 0)
        .flat_map(cpus_in)
        .collect()
}

pub(super) fn mask_of(cpus: &[usize]) -> [c_ulong; MAX_CPUS / WORD_BITS] {
    let mut words = [0; _];
    for cpu in cpus.iter().filter(|&&cpu| cpu < MAX_CPUS) {
        words[cpu / WORD_BITS] |= 1 << (cpu % WORD_BITS);
    }
    words
}

/// Thread 0 is the caller. If the kernel refuses, the thread keeps its CPUs. It does not allocate.
pub fn allow_thread(thread: i32, cpus: &[usize]) -> bool {
    let words = mask_of(cpus);
    // SAFETY: the kernel reads no more than the size that it is given.
    unsafe { libc::sched_setaffinity(thread, size_of_val(&words), words.as_ptr().cast()) == 0 }
}

/// An OpenMP runtime binds the main thread before it starts any other, and then only its
/// places tell which CPUs the process was given.
pub fn cpus_of_openmp_places() -> Vec<usize> {
    type Places = unsafe extern "C" fn() -> c_int;
    type CpuCount = unsafe extern "C" fn(c_int) -> c_int;
    type CpuIds = unsafe extern "C" fn(c_int, *mut c_int);
    // SAFETY: each symbol is null, which is `None`, or has the type that OpenMP 4.5 gives it.
    let (Some(places), Some(cpu_count), Some(cpu_ids)) = (unsafe {
        let find = |name: &CStr| libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr());
        (
            transmute::<*mut c_void, Option<Places>>(find(c"omp_get_num_places")),
            transmute::<*mut c_void, Option<CpuCount>>(find(c"omp_get_place_num_procs")),
            transmute::<*mut c_void, Option<CpuIds>>(find(c"omp_get_place_proc_ids")),
        )
    }) else {
        return Vec::new();
    };
    let ask = move || {
        let mut cpus = Vec::new();
        // SAFETY: each place exists, and `ids` has room for its CPUs.
        unsafe {
            for place in 0..places() {
                let mut ids = vec![0; cpu_count(place).try_into().unwrap_or(0)];
                cpu_ids(place, ids.as_mut_ptr());
                cpus.extend(ids.into_iter().flat_map(usize::try_from));
            }
        }
        cpus
    };
    // A runtime that starts lazily may bind the first thread to call it: not the caller, then.
    let asker = std::thread::Builder::new().name("dfx-places".into());
    let answer = asker.spawn(ask).ok().and_then(|asker| asker.join().ok());
    answer.unwrap_or_default()
}

/// Takes, or gives up, a shared lock on some bytes. The lock belongs to this opening of the file,
/// so two openings in one process see each other's.
pub fn share_bytes(file: &File, bytes: Range<usize>, is_held: bool) {
    let kind = if is_held {
        libc::F_RDLCK
    } else {
        libc::F_UNLCK
    };
    lock_call(file, libc::F_OFD_SETLK, kind, bytes);
}

/// Those of `bytes` that one of the locks of the file's other openings covers.
pub fn find_shared_bytes(file: &File, bytes: Range<usize>) -> Option<Range<usize>> {
    // Asking about an exclusive lock needs no right to write.
    let lock = lock_call(file, libc::F_OFD_GETLK, libc::F_WRLCK, bytes.clone())?;
    let start = lock.l_start as usize;
    let end = match lock.l_len {
        0 => bytes.end,
        len => start.saturating_add(len as usize),
    };
    let found = start.max(bytes.start)..end.min(bytes.end);
    (c_int::from(lock.l_type) != libc::F_UNLCK && !found.is_empty()).then_some(found)
}

fn lock_call(file: &File, call: c_int, kind: c_int, bytes: Range<usize>) -> Option<libc::flock> {
    // SAFETY: a `flock` holds only integers.
    let mut lock: libc::flock = unsafe { std::mem::zeroed() };
    (lock.l_type, lock.l_whence) = (kind as _, libc::SEEK_SET as _);
    (lock.l_start, lock.l_len) = (bytes.start as _, bytes.len() as _);
    // SAFETY: the descriptor is open, and both calls take a pointer to a `flock`.
    (unsafe { libc::fcntl(file.as_raw_fd(), call, &raw mut lock) } == 0).then_some(lock)
}
