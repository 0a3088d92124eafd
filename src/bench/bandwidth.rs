//! How fast a team of workers can read main memory.

use std::hint::black_box;
use std::time::Instant;

use crate::engine::{Team, check_memory, usable_cpus};
use crate::kernels::{Isa, Kernel, Real, Simd, Vector, entry_points, zeroed_vec};
use crate::{Result, Settings};

const PASSES: usize = 4;

type Line = <f32 as Real>::Line;

/// The CPUs that a solve with these settings may use.
pub fn cpus(settings: &Settings) -> usize {
    usable_cpus(settings)
}

/// Bytes a second that `workers`, placed as in a solve, read together from `bytes` of memory:
/// the best of a few passes. Each reads what it has touched first.
pub fn read_bandwidth(settings: &Settings, workers: usize, bytes: usize) -> Result<f64> {
    check_memory(bytes, "measuring the memory's bandwidth")?;
    let (simd, team) = (Simd::detect()?, Team::new(settings, workers)?);
    let lines = (bytes / workers / size_of::<Line>()).max(1);
    let buffers = team.map(|_| {
        let mut buffer = zeroed_vec::<Line>(lines);
        // Pages that were never written would all be one page, and that one in the cache.
        bytemuck::cast_slice_mut::<Line, f32>(&mut buffer).fill(1.0);
        buffer
    })?;
    let mut fastest = f64::INFINITY;
    for _ in 0..PASSES {
        let started = Instant::now();
        team.map(|worker| black_box(simd.run(Streaming(&buffers[worker]))))?;
        fastest = fastest.min(started.elapsed().as_secs_f64());
    }
    Ok((workers * lines * size_of::<Line>()) as f64 / fastest)
}

struct Streaming<'a>(&'a [Line]);

impl Kernel for Streaming<'_> {
    type Output = f32;
    entry_points!();

    #[inline(always)]
    fn run<I: Isa>(self, isa: I) -> f32 {
        // Two streams keep more loads in flight than one, and so does a sweep.
        let (front, back) = self.0.split_at(self.0.len() / 2);
        let [mut first, mut second] = [I::F32::splat(isa, 0.0); 2];
        for at in 0..front.len() {
            first = first.add(I::F32::load(isa, &front[at]));
            second = second.add(I::F32::load(isa, &back[at]));
        }
        first.add(second).sum()
    }
}
