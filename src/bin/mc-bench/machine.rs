//! What the machine is, and how much of its memory this process holds.

use std::collections::HashSet;
use std::fs;

use dasyflexa::Settings;
use dasyflexa::bench::bandwidth;
use serde_json::{Value, json};

const MEBIBYTE: u64 = 1 << 20;

/// Whatever the system does not tell is `None`.
pub struct Machine {
    cpu: Option<String>,
    pub usable_cpus: usize,
    cores: Option<usize>,
    numa_nodes: Option<usize>,
    /// All the last-level caches together.
    cache_bytes: Option<u64>,
    memory_bytes: Option<u64>,
    kernel: Option<String>,
}

impl Machine {
    pub fn describe(settings: &Settings) -> Self {
        let count = |distinct: usize| (distinct > 0).then_some(distinct);
        let caches = distinct_among_cpus("cache/index3/shared_cpu_list");
        let cache = read("/sys/devices/system/cpu/cpu0/cache/index3/size");
        let cache = cache.and_then(|size| size.strip_suffix('K')?.parse::<u64>().ok());
        Self {
            cpu: field("/proc/cpuinfo", "model name"),
            usable_cpus: bandwidth::cpus(settings),
            cores: count(distinct_among_cpus("topology/thread_siblings_list")),
            numa_nodes: count(numbered("/sys/devices/system/node", "node").count()),
            cache_bytes: cache.map(|kibibytes| kibibytes * 1024 * caches as u64),
            memory_bytes: bytes_field("/proc/meminfo", "MemTotal"),
            kernel: read("/proc/sys/kernel/osrelease"),
        }
    }

    /// Enough memory that reading it defeats the caches.
    pub fn uncached_bytes(&self) -> usize {
        (4 * self.cache_bytes.unwrap_or(0)).max(256 * MEBIBYTE) as usize
    }

    pub fn summary(&self) -> String {
        let parts = [
            self.cpu.clone(),
            Some(format!("usable CPUs: {}", self.usable_cpus)),
            self.cores.map(|cores| format!("cores: {cores}")),
            self.numa_nodes.map(|nodes| format!("NUMA nodes: {nodes}")),
            (self.cache_bytes).map(|bytes| format!("L3: {} MiB", bytes / MEBIBYTE)),
            (self.memory_bytes).map(|bytes| format!("memory: {} GiB", bytes / MEBIBYTE / 1024)),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
    }

    pub fn json(&self) -> Value {
        json!({
            "cpu": self.cpu,
            "architecture": std::env::consts::ARCH,
            "usable_cpus": self.usable_cpus,
            "cores": self.cores,
            "numa_nodes": self.numa_nodes,
            "cache_bytes": self.cache_bytes,
            "memory_bytes": self.memory_bytes,
            "os": std::env::consts::OS,
            "kernel": self.kernel,
        })
    }
}

/// The process's resident memory from a moment on.
pub struct MemoryWatch {
    before: Option<u64>,
}

/// Resident bytes.
#[derive(Clone, Copy)]
pub struct Memory {
    pub before: u64,
    pub peak: u64,
}

impl MemoryWatch {
    pub fn start() -> Self {
        release_freed_memory();
        // proc(5): this value resets the peak to what is resident now.
        let is_reset = fs::write("/proc/self/clear_refs", "5").is_ok();
        Self {
            before: bytes_field("/proc/self/status", "VmRSS").filter(|_| is_reset),
        }
    }

    pub fn read(&self) -> Option<Memory> {
        Some(Memory {
            before: self.before?,
            peak: bytes_field("/proc/self/status", "VmHWM")?,
        })
    }
}

/// Memory that the allocator kept from the last run would hide the next run's needs, and spare it
/// the page faults that a user's first solve pays.
#[allow(unsafe_code)]
fn release_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: `malloc_trim` is thread-safe, and touches only memory that is free.
    unsafe {
        libc::malloc_trim(0);
    }
}

fn read(path: &str) -> Option<String> {
    Some(fs::read_to_string(path).ok()?.trim().to_owned())
}

/// The value of the first `name: value` line.
fn field(path: &str, name: &str) -> Option<String> {
    read(path)?.lines().find_map(|line| {
        let (key, value) = line.split_once(':')?;
        (key.trim() == name).then(|| value.trim().to_owned())
    })
}

fn bytes_field(path: &str, name: &str) -> Option<u64> {
    let kibibytes: u64 = field(path, name)?.strip_suffix(" kB")?.parse().ok()?;
    Some(kibibytes * 1024)
}

/// The entries of a directory that are named `prefix` and a number.
fn numbered(directory: &str, prefix: &str) -> impl Iterator<Item = std::path::PathBuf> {
    let entries = fs::read_dir(directory).into_iter().flatten().flatten();
    entries.filter_map(move |entry| {
        let name = entry.file_name();
        name.to_str()?.strip_prefix(prefix)?.parse::<u32>().ok()?;
        Some(entry.path())
    })
}

fn distinct_among_cpus(file: &str) -> usize {
    let cpus = numbered("/sys/devices/system/cpu", "cpu");
    let values = cpus.filter_map(|cpu| fs::read_to_string(cpu.join(file)).ok());
    values.collect::<HashSet<_>>().len()
}
