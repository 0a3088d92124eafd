//! Sharing the work of a global step among the team, where that pays.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::{Team, simulation};
use crate::Result;

/// Work is counted in sparse entries, which take about a nanosecond each. Less than this is done
/// before the workers would have woken.
const WORTH_WAKING: usize = 100_000;
const CHUNKS_PER_WORKER: usize = 16;

/// How many workers should share `work`.
pub(crate) fn hands(team: &Team, work: usize) -> usize {
    (2 * work / WORTH_WAKING).clamp(1, team.len())
}

/// Runs `job` on each item, one to a worker, or on this thread if there is only one.
pub(crate) fn each<S: Send, R: Send>(
    team: &Team,
    items: Vec<S>,
    job: impl Fn(S) -> R + Sync,
) -> Result<Vec<R>> {
    if items.len() <= 1 {
        return Ok(items.into_iter().map(job).collect());
    }
    team.map_with(items, |_, item| job(item))
}

/// Runs `job` on each of `0..count`, whoever is free taking the next. Results are in order.
pub(crate) fn jobs<R: Send>(
    team: &Team,
    work: usize,
    count: usize,
    job: impl Fn(usize) -> R + Sync,
) -> Result<Vec<R>> {
    // The counter guards no data, so it is relaxed.
    let next = AtomicUsize::new(0);
    let claim = || {
        simulation::next_task();
        Some(next.fetch_add(1, Ordering::Relaxed)).filter(|&index| index < count)
    };
    let done = each(team, vec![(); hands(team, work).min(count)], |()| {
        let results = std::iter::from_fn(claim).map(|index| (index, job(index)));
        results.collect::<Vec<_>>()
    })?;
    let mut done: Vec<_> = done.into_iter().flatten().collect();
    done.sort_unstable_by_key(|&(index, _)| index);
    Ok(done.into_iter().map(|(_, result)| result).collect())
}

/// As [`jobs`], on consecutive ranges that cover `0..len`.
pub(crate) fn ranges<R: Send>(
    team: &Team,
    work: usize,
    len: usize,
    job: impl Fn(Range<usize>) -> R + Sync,
) -> Result<Vec<R>> {
    let hands = hands(team, work);
    let each = if hands == 1 { 1 } else { CHUNKS_PER_WORKER };
    // Ranges that run at once lie far apart, or their workers would fault on the same huge page.
    let mut done = jobs(team, work, hands * each, |index| {
        let chunk = index % hands * each + index / hands;
        let bound = |chunk: usize| len * chunk / (hands * each);
        (chunk, job(bound(chunk)..bound(chunk + 1)))
    })?;
    done.sort_unstable_by_key(|&(chunk, _)| chunk);
    Ok(done.into_iter().map(|(_, result)| result).collect())
}

/// Cuts items into `parts` consecutive ranges of about equal cost. Some may be empty.
pub(crate) fn balanced(
    costs: impl Iterator<Item = usize> + Clone,
    parts: usize,
) -> Vec<Range<usize>> {
    let total: u128 = costs.clone().map(|cost| cost as u128).sum();
    let mut ranges = Vec::with_capacity(parts);
    let (mut start, mut len, mut spent) = (0, 0, 0);
    for cost in costs {
        // An item goes to the part that its middle falls in.
        let middle = (2 * spent + cost as u128) * parts as u128;
        while ranges.len() + 1 < parts && middle > 2 * total * (ranges.len() as u128 + 1) {
            ranges.push(start..len);
            start = len;
        }
        spent += cost as u128;
        len += 1;
    }
    ranges.push(start..len);
    ranges.resize(parts, len..len);
    ranges
}
