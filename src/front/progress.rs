//! Progress and warnings, on standard error.

use std::fmt::Display;
use std::io::{IsTerminal, Write};
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use parking_lot::Mutex;

use super::significant;
use crate::io::ReadOptions;
use crate::{Sample, Settings};

use super::ranks::is_silent;

const BAR_STEPS: f64 = 1000.0;
/// A phase that ends sooner than this shows nothing.
const FIRST_DRAW: Duration = Duration::from_millis(150);
const REDRAW: Duration = Duration::from_millis(100);

/// One progress bar, shown only on a terminal, for one phase after another. Clones share it.
#[derive(Clone)]
pub struct Console(Option<Arc<Mutex<Phase>>>);

struct Phase {
    name: &'static str,
    started: Instant,
    next_draw: Instant,
    bar: Option<ProgressBar>,
}

impl Phase {
    fn new(name: &'static str) -> Self {
        let started = Instant::now();
        Self {
            name,
            started,
            next_draw: started + FIRST_DRAW,
            bar: None,
        }
    }
}

impl Drop for Phase {
    fn drop(&mut self) {
        if let Some(bar) = &self.bar {
            bar.finish_and_clear();
        }
    }
}

impl Console {
    pub fn new(quiet: bool) -> Self {
        let is_shown = !quiet && !is_silent() && std::io::stderr().is_terminal();
        Self(is_shown.then(|| Arc::new(Mutex::new(Phase::new("")))))
    }

    /// Shows that `done` of the phase `name`, a share from 0 to 1 if it is known, is over.
    pub fn show(&self, name: &'static str, done: Option<f64>, detail: impl FnOnce() -> String) {
        let Some(mut phase) = self.0.as_ref().map(|phase| phase.lock()) else {
            return;
        };
        if phase.name != name {
            *phase = Phase::new(name);
        }
        let now = Instant::now();
        if now < phase.next_draw {
            return;
        }
        phase.next_draw = now + REDRAW;
        let done = done.filter(|done| *done > 0.0).map(|done| done.min(1.0));
        let elapsed = (now - phase.started).as_secs_f64();
        let left = done.map_or(String::new(), |done| {
            time_left(elapsed * (1.0 / done - 1.0))
        });
        let bar = phase.bar.get_or_insert_with(|| {
            let style = ProgressStyle::with_template("{prefix:8} [{bar:24}] {wide_msg}");
            let style = style.unwrap_or_else(|_| ProgressStyle::default_bar());
            ProgressBar::with_draw_target(Some(BAR_STEPS as u64), ProgressDrawTarget::stderr())
                .with_style(style.progress_chars("=> "))
                .with_prefix(name)
        });
        bar.set_message(left + &detail());
        bar.set_position((done.unwrap_or(0.0) * BAR_STEPS) as u64);
    }

    /// Takes the bar off the screen. Call it before printing.
    pub fn clear(&self) {
        if let Some(phase) = &self.0 {
            *phase.lock() = Phase::new("");
        }
    }

    pub fn warn(&self, message: impl Display) {
        self.say("warning", message);
    }

    /// A line of a summary that has no place on standard output.
    pub fn note(&self, message: impl Display) {
        self.say("note", message);
    }

    fn say(&self, kind: &str, message: impl Display) {
        self.clear();
        if is_silent() {
            return;
        }
        // A closed standard error must not stop the run.
        let _ = writeln!(std::io::stderr(), "{kind}: {message}");
    }

    /// `options`, made to show the progress of reading.
    pub fn loading(&self, mut options: ReadOptions) -> ReadOptions {
        let console = self.clone();
        options.progress = Some(Arc::new(move |bytes, size| {
            let done = size.map(|size| bytes as f64 / size as f64);
            console.show("loading", done, || format!("{} MB", bytes / 1_000_000));
        }));
        options
    }

    /// Shows that `tried` of at most `most` penalties have been tried.
    pub fn tuning(&self, tried: usize, most: usize) {
        let detail = || format!("penalty {tried} of at most {most}");
        self.show("tuning", Some(tried as f64 / most as f64), detail);
    }

    /// A progress callback for a solve. It supposes that the optimality measure falls
    /// geometrically to `tolerance`, unless a limit in `settings` comes first.
    pub fn solving(
        &self,
        settings: &Settings,
        tolerance: f64,
    ) -> impl FnMut(&Sample) -> ControlFlow<()> + use<> {
        let (console, sweep_limit, time_limit) =
            (self.clone(), settings.max_sweeps, settings.time_limit);
        let tolerance = settings.tolerance.unwrap_or(tolerance);
        // The first sweeps fall fastest, so the rate is taken from about the run's last half.
        let mut anchors: Option<[Sample; 2]> = None;
        move |sample| {
            let [older, newer] = anchors.get_or_insert([*sample; 2]);
            if sample.seconds > 2.0 * newer.seconds || sample.seconds < newer.seconds {
                *older = std::mem::replace(newer, *sample);
            }
            let rate =
                (older.optimality / sample.optimality).ln() / (sample.seconds - older.seconds);
            let left = (sample.optimality / tolerance).ln().max(0.0) / rate;
            let shares = [
                (rate > 0.0).then_some(sample.seconds / (sample.seconds + left)),
                sweep_limit.map(|limit| sample.sweeps as f64 / limit as f64),
                time_limit.map(|limit| sample.seconds / limit.as_secs_f64()),
            ];
            console.show(
                "solving",
                shares.into_iter().flatten().reduce(f64::max),
                || {
                    let objective = significant(sample.objective, 6);
                    let (sweeps, optimality) = (sample.sweeps, sample.optimality);
                    format!("sweep {sweeps}, objective {objective}, optimality {optimality:.1e}")
                },
            );
            ControlFlow::Continue(())
        }
    }
}

fn time_left(seconds: f64) -> String {
    match seconds {
        ..100.0 => format!("{:.0} s left, ", seconds.ceil()),
        ..6000.0 => format!("{:.0} min left, ", seconds / 60.0),
        _ => format!("{:.1} h left, ", seconds / 3600.0),
    }
}
