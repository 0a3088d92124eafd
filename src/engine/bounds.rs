//! From the bounds B and D to the schedule's window W, and back.
//!
//! A ticket commits within W − 1 places of its own number, so with N blocks:
//!
//! - two updates of a block are at most N + 2(W − 1) apart;
//! - at most 2(W − 1) updates commit between an update's first read and its own commit;
//! - a cached gradient was computed up to a sweep before it is read, from values that were late
//!   themselves, which makes N + 3(W − 1) in all, or N − 1 when updates take turns.
//!
//! P ranks of N blocks each, with a lead of S tickets, act as one schedule that deals their
//! tickets in turn. It has P·N blocks and a window of P·S, and the same arithmetic holds.

use super::schedule::{Assignment, Rules};
use super::{Plan, Settings};
use crate::{Error, ErrorKind, Result};

/// Enough slack for a worker at a quarter of the others' speed not to hold them up.
const DEFAULT_WINDOW_PER_WORKER: u64 = 4;
/// One block to work on, and one whose message is under way.
const LEAD_PER_WORKER: u64 = 2;

/// The bounds in force, and the rules that keep them.
#[derive(Clone, Debug)]
pub(super) struct Bounds {
    pub update: u64,
    pub delay: u64,
    pub rules: Rules,
    /// S, which is unlimited for a process alone.
    pub lead: u64,
}

impl Bounds {
    pub fn new(plan: &Plan, settings: &Settings, workers: usize) -> Result<Self> {
        let blocks = plan.blocks as u64;
        let has_phases = !plan.phase_ends.is_empty();
        let phase_ends = if has_phases {
            plan.phase_ends.clone()
        } else {
            vec![plan.blocks]
        };
        let starts = [0].into_iter().chain(phase_ends.iter().copied());
        let lengths = phase_ends
            .iter()
            .zip(starts)
            .map(|(end, start)| end - start);
        let longest_phase = lengths.max().unwrap_or(1) as u64;

        let slack = DEFAULT_WINDOW_PER_WORKER * workers as u64;
        let (usual, widest) = match (settings.deterministic, has_phases) {
            _ if workers == 1 => (1, 1),
            (true, true) => (longest_phase, longest_phase),
            (true, false) => (workers as u64, workers as u64),
            // Two phases that run wholly side by side overshoot, as each answers the other's past.
            (false, true) => (slack.min(longest_phase.div_ceil(2)), longest_phase),
            (false, false) => (slack, blocks),
        };
        let window = allowed_window(plan, settings)?
            .unwrap_or(usual)
            .min(widest)
            .min(blocks);

        let delay = match (plan.caches_gradients, window) {
            (false, _) => 2 * (window - 1),
            (true, 1) => blocks - 1,
            (true, _) => blocks + 3 * (window - 1),
        };
        let assignment = if settings.deterministic {
            Assignment::InRounds {
                blocks_interact: !has_phases,
            }
        } else {
            Assignment::Asynchronous
        };
        Ok(Self {
            // The paper takes D ≤ B.
            update: settings
                .update_bound
                .unwrap_or((blocks + 2 * (window - 1)).max(delay)),
            delay: settings.delay_bound.unwrap_or(delay),
            rules: Rules {
                workers,
                window,
                phase_ends,
                assignment,
                caches_gradients: plan.caches_gradients,
            },
            lead: u64::MAX,
        })
    }

    /// The bounds of one of `ranks`, none of which has more than `most_workers`.
    pub fn among(
        plan: &Plan,
        settings: &Settings,
        workers: usize,
        most_workers: usize,
        ranks: u64,
    ) -> Result<Self> {
        let unbounded = Settings {
            update_bound: None,
            delay_bound: None,
            ..settings.clone()
        };
        // A second worker's slack hides the messages of a rank that has only one.
        let usual = Self::new(plan, &unbounded, most_workers.max(2))?
            .rules
            .window;
        let usual = usual.min(LEAD_PER_WORKER * most_workers as u64);
        let whole = Plan {
            blocks: plan.blocks * ranks as usize,
            ..plan.clone()
        };
        let lead =
            allowed_window(&whole, settings)?.map_or(usual, |window| usual.min(window / ranks));
        let (blocks, slack) = (whole.blocks as u64, ranks * lead.max(1) - 1);
        let delay = if plan.caches_gradients {
            blocks + 3 * slack
        } else {
            2 * slack
        };
        let gap = blocks + 2 * slack;
        if lead == 0 {
            let message = format!(
                "the bounds are too tight: {ranks} ranks with {blocks} blocks in all need an \
                 update bound of at least {gap} and a delay bound of at least {delay}"
            );
            return Err(Error::new(ErrorKind::InvalidSetting, message));
        }
        let mut rules = Self::new(plan, &unbounded, workers)?.rules;
        rules.window = rules.window.min(lead);
        Ok(Self {
            update: settings.update_bound.unwrap_or(gap.max(delay)),
            delay: settings.delay_bound.unwrap_or(delay),
            rules,
            lead,
        })
    }
}

/// The widest window that the user's bounds allow, if there are any.
fn allowed_window(plan: &Plan, settings: &Settings) -> Result<Option<u64>> {
    let blocks = plan.blocks as u64;
    let by_gap = settings
        .update_bound
        .map(|bound| match bound.checked_sub(blocks) {
            Some(spare) => Ok(spare / 2 + 1),
            None => {
                let rule =
                    format!("{blocks} blocks need at least {blocks} updates to have one each");
                Err(Error::setting("the update bound", bound, &rule))
            }
        });
    let by_delay = settings.delay_bound.map(|bound| {
        if !plan.caches_gradients {
            Ok(bound / 2 + 1)
        } else if bound >= blocks - 1 {
            Ok(bound.saturating_sub(blocks) / 3 + 1)
        } else {
            let rule = format!(
                "the gradients that {blocks} blocks cache get {} updates old",
                blocks - 1
            );
            Err(Error::setting("the delay bound", bound, &rule))
        }
    });
    Ok(by_gap
        .transpose()?
        .into_iter()
        .chain(by_delay.transpose()?)
        .min())
}
