//! Sharing the work of a global step among the team, where that pays.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use parking_lot::Mutex;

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

/// Runs `job` on each item, whoever is free taking the next, or on this thread if there is only
/// one. Results are in order.
pub(crate) fn each<S: Send, R: Send>(
    team: &Team,
    items: Vec<S>,
    job: impl Fn(S) -> R + Sync,
) -> Result<Vec<R>> {
    if items.len() <= team.len() {
        return each_hand(team, items, |_, item| job(item));
    }
    deal(team, usize::MAX / 2, items, job)
}

/// Runs `job` on each of `0..count`, whoever is free taking the next. Results are in order.
pub(crate) fn jobs<R: Send>(
    team: &Team,
    work: usize,
    count: usize,
    job: impl Fn(usize) -> R + Sync,
) -> Result<Vec<R>> {
    jobs_with(team, vec![(); hands(team, work)], count, |(), index| {
        job(index)
    })
}

/// How many pieces `work` should be cut into, so that a slow worker can take fewer.
pub(crate) fn pieces(team: &Team, work: usize) -> usize {
    match hands(team, work) {
        1 => 1,
        hands => hands * CHUNKS_PER_WORKER / 2,
    }
}

/// As [`jobs`], on items that the jobs consume.
pub(crate) fn deal<S: Send, R: Send>(
    team: &Team,
    work: usize,
    items: Vec<S>,
    job: impl Fn(S) -> R + Sync,
) -> Result<Vec<R>> {
    let items: Vec<_> = items.into_iter().map(Some).map(Mutex::new).collect();
    jobs(team, work, items.len(), |index| {
        let item = items[index].lock().take();
        job(item.expect("each index is dealt once"))
    })
}

/// As [`jobs`], with one of `states` for each worker that takes part. A deterministic team deals
/// the jobs in turn, so that what a state gathers does not depend on timing.
pub(crate) fn jobs_with<S: Send, R: Send>(
    team: &Team,
    mut states: Vec<S>,
    count: usize,
    job: impl Fn(&mut S, usize) -> R + Sync,
) -> Result<Vec<R>> {
    states.truncate(count);
    // A simulation plays one worker after another, and each must pay for starting its state.
    let in_turn = team.is_deterministic() || simulation::is_running();
    // The counter guards no data, so it is relaxed.
    let (hands, next) = (states.len(), AtomicUsize::new(0));
    let done = each_hand(team, states, |hand, mut state| {
        let mut done = Vec::new();
        loop {
            let index = match in_turn {
                true => hand + hands * done.len(),
                false => next.fetch_add(1, Ordering::Relaxed),
            };
            if index >= count {
                return done;
            }
            simulation::next_task();
            done.push((index, job(&mut state, index)));
            super::straggler::lag();
        }
    })?;
    let mut done: Vec<_> = done.into_iter().flatten().collect();
    done.sort_unstable_by_key(|&(index, _)| index);
    Ok(done.into_iter().map(|(_, result)| result).collect())
}

fn each_hand<S: Send, R: Send>(
    team: &Team,
    states: Vec<S>,
    job: impl Fn(usize, S) -> R + Sync,
) -> Result<Vec<R>> {
    match states.len() {
        0 | 1 => Ok(states.into_iter().map(|state| job(0, state)).collect()),
        _ => team.map_with(states, job),
    }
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
