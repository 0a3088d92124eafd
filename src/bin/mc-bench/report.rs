//! The benchmark's figures, as JSON, as a trace file and as a plot.

use std::path::Path;

use dasyflexa::bench::placement;
use dasyflexa::completion::Bias;
use dasyflexa::front::plot::{Axis, Figure, Panel, Series};
use dasyflexa::front::{self, Json};
use dasyflexa::{Method, Result, Sample, Status};
use serde_json::{Value, json};

use crate::counters::EVENTS;
use crate::instance::Instance;
use crate::machine::Machine;
use crate::measure::{Case, Run};

/// One case's outcome.
pub struct Line {
    pub case: Case,
    /// The run of median time, or the slower of the two in the middle.
    pub run: Run,
    /// Every run's time, ascending.
    pub times: Vec<f64>,
    has_diverged: bool,
    /// Bytes a second that as many workers can read.
    pub bandwidth: Option<f64>,
}

impl Line {
    pub fn new(case: Case, mut runs: Vec<Run>, bandwidth: Option<f64>) -> Option<Self> {
        runs.sort_by(|a, b| a.seconds().total_cmp(&b.seconds()));
        let middle = runs.len() / 2;
        Some(Self {
            case,
            times: runs.iter().map(Run::seconds).collect(),
            has_diverged: runs.iter().any(|run| run.report.status == Status::Diverged),
            run: runs.into_iter().nth(middle)?,
            bandwidth,
        })
    }

    pub fn monitor_share(&self) -> f64 {
        self.run.report.seconds.monitor / self.run.report.seconds.solve
    }
}

/// All that is reported. There is at least one line.
pub struct Results<'a> {
    pub machine: &'a Machine,
    pub instance: &'a Instance,
    pub method: Method,
    pub target_objective: Option<f64>,
    pub lines: Vec<Line>,
}

impl Results<'_> {
    pub fn worst_status(&self) -> Status {
        match self.lines.iter().any(|line| line.has_diverged) {
            true => Status::Diverged,
            false => self.last().run.report.status,
        }
    }

    pub fn last(&self) -> &Line {
        &self.lines[self.lines.len() - 1]
    }

    pub fn has_stragglers(&self) -> bool {
        self.lines.iter().any(|line| line.case.straggler.is_some())
    }

    pub fn speedup(&self, line: &Line) -> f64 {
        self.lines[0].run.seconds() / line.run.seconds()
    }

    /// How many times as long a case takes as it does without its straggler.
    pub fn slowdown(&self, line: &Line) -> Option<f64> {
        line.case.straggler?;
        let healthy = Case {
            straggler: None,
            ..line.case
        };
        let healthy = self.lines.iter().find(|other| other.case == healthy)?;
        Some(line.run.seconds() / healthy.run.seconds())
    }

    pub fn entries_per_second(&self, line: &Line) -> Option<f64> {
        Some(self.instance.census.entries as f64 / line.run.sweep_seconds()?)
    }

    /// A sweep's time over the time to read its entries from memory: an index and a value for
    /// each, once by rows and once by columns.
    pub fn streaming_ratio(&self, line: &Line) -> Option<f64> {
        let entry_bytes = 2 * self.instance.value_bytes();
        Some(line.bandwidth? / (2.0 * entry_bytes as f64 * self.entries_per_second(line)?))
    }

    /// The memory that a run took beyond its input and its factors, for each entry.
    pub fn bytes_per_entry(&self, line: &Line) -> Option<f64> {
        let (memory, entries) = (line.run.memory?, self.instance.entries());
        let (rows, cols) = entries.shape();
        let factors = (rows + cols) * line.run.rank * self.instance.value_bytes();
        Some(
            memory.peak.saturating_sub(memory.before + factors as u64) as f64
                / entries.len() as f64,
        )
    }

    /// A counter's count for each entry and sweep.
    pub fn count_per_entry(&self, line: &Line, event: usize) -> Option<f64> {
        let visits = self.instance.entries().len() as f64 * line.run.report.sweeps as f64;
        let count = line.run.counts[event].as_ref().ok()?;
        (visits > 0.0).then(|| count / visits)
    }

    /// The names of the method, the biases and the precision.
    pub fn choices(&self) -> [&'static str; 3] {
        [
            ["tuned", "paper"][usize::from(self.method == Method::Paper)],
            ["none", "full"][usize::from(self.instance.options.bias == Bias::Full)],
            ["f32", "f64"][usize::from(self.instance.value_bytes() == 8)],
        ]
    }

    /// The keys of `dasyflexa complete` for the last case, and every case under `runs`.
    pub fn json(&self) -> Json {
        let (instance, options) = (self.instance, &self.instance.options);
        let ([rows, cols], [method, bias, precision]) =
            (instance.census.occupied(), self.choices());
        let runs: Vec<_> = self.lines.iter().map(|line| self.line_json(line)).collect();
        let mut report = self.line_json(self.last());
        report.extend(object(json!({
            "instance": instance.name,
            "rows": rows,
            "cols": cols,
            "entries": instance.census.entries,
            "rank": self.last().run.rank,
            "lambda": options.lambda,
            "xi": options.xi.or(options.lambda),
            "penalty": options.weighting.name(),
            "bias": bias,
            "implicit": options.implicit,
            "confidence": options.implicit.then(|| options.confidence.unwrap_or(1.0)),
            "precision": precision,
            "method": method,
            "target_objective": self.target_objective,
            "version": env!("CARGO_PKG_VERSION"),
            "machine": self.machine.json(),
            "runs": runs,
        })));
        report
    }

    fn line_json(&self, line: &Line) -> Json {
        let run = &line.run;
        let count =
            |(event, name): (usize, &str)| (name.into(), self.count_per_entry(line, event).into());
        let counts: Json = EVENTS.into_iter().enumerate().map(count).collect();
        let [nodes, caches, cores] = placement::spread(&run.report.cpus);
        let mut report = front::report_json(&run.report, self.instance.load_seconds);
        report.extend(object(json!({
            "schedule": line.case.schedule(),
            "straggler": line.case.straggler,
            "placement": {"cpus": run.report.cpus, "numa_nodes": nodes, "caches": caches, "cores": cores},
            "reached": run.has_reached_target,
            "time_to_target": run.has_reached_target.then(|| run.seconds()),
            "times": line.times,
            "speedup": self.speedup(line),
            "slowdown": self.slowdown(line),
            "seconds_per_sweep": run.sweep_seconds(),
            "entries_per_second": self.entries_per_second(line),
            "monitor_share": line.monitor_share(),
            "peak_memory_bytes": run.memory.map(|memory| memory.peak),
            "bytes_per_entry": self.bytes_per_entry(line),
            "bandwidth_bytes_per_second": line.bandwidth,
            "bandwidth_share": self.streaming_ratio(line).map(f64::recip),
            "streaming_ratio": self.streaming_ratio(line),
            "counts_per_entry": counts,
            "no_hardware_counters": run.counts[0].as_ref().err(),
            "train_rmse": run.train_rmse,
            "test_rmse": run.test_rmse,
            "test_ndcg": run.test_ranking.map(|ranking| ranking.model.ndcg),
            "test_recall": run.test_ranking.map(|ranking| ranking.model.recall),
            "test_precision": run.test_ranking.map(|ranking| ranking.model.precision),
            "popular_ndcg": run.test_ranking.map(|ranking| ranking.popular.ndcg),
        })));
        report
    }

    pub fn write_trace(&self, path: &Path) -> Result<()> {
        front::write_to(path, |out| {
            writeln!(
                out,
                "threads,schedule,straggler,seconds,sweeps,objective,merit,optimality"
            )?;
            for Line { case, run, .. } in &self.lines {
                let name = format!(
                    "{},{},{}",
                    case.threads,
                    case.schedule(),
                    case.straggler.unwrap_or(1.0)
                );
                for at in &run.report.trace {
                    let measures = format!("{:e},{:e},{:e}", at.objective, at.merit, at.optimality);
                    writeln!(out, "{name},{:.6},{},{measures}", at.seconds, at.sweeps)?;
                }
            }
            Ok(())
        })
    }

    pub fn figure(&self) -> Figure {
        let panel = |title: &str, x_label: &str, x: fn(&Run, &Sample) -> f64| {
            let axes = (
                Axis::linear(x_label).including_zero(),
                Axis::log("relative optimality"),
            );
            self.lines
                .iter()
                .fold(Panel::new(title, axes.0, axes.1), |panel, line| {
                    let samples = line.run.report.trace.iter();
                    let points = samples.map(|at| (x(&line.run, at), at.optimality));
                    panel.with(Series::new(&self.label(line.case), points.collect()))
                })
        };
        let mut panels = vec![
            panel("Against time", "seconds, with set-up", |run, at| {
                run.report.seconds.setup + at.seconds
            }),
            panel("Against sweeps", "sweeps", |_, at| at.sweeps as f64),
        ];
        panels.extend(self.speedup_panel());
        Figure::new(&format!("Completing {}", self.instance.name), panels)
    }

    fn speedup_panel(&self) -> Option<Panel> {
        let first = self.lines[0].case;
        let mut points: Vec<_> = (self.lines.iter())
            .filter(|line| {
                Case {
                    threads: first.threads,
                    ..line.case
                } == first
            })
            .map(|line| (line.case.threads as f64, self.speedup(line)))
            .collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        let threads: Vec<_> = points.iter().map(|point| point.0).collect();
        let usable = |threads: f64| threads.min(self.machine.usable_cpus as f64);
        let ideal = threads
            .iter()
            .map(|&n| (n, usable(n) / usable(first.threads as f64)));
        let ideal = Series::new("ideal", ideal.collect()).guide();
        let axes = (
            Axis::log("threads").with_ticks(threads),
            Axis::linear("speed-up"),
        );
        (points.len() > 1).then(|| {
            Panel::new("Scaling", axes.0, axes.1.including_zero())
                .with(ideal)
                .with(Series::new("", points).with_markers().with_colour(6))
        })
    }

    fn label(&self, case: Case) -> String {
        let mut label = format!(
            "{} thread{}",
            case.threads,
            if case.threads == 1 { "" } else { "s" }
        );
        if self.has_stragglers() {
            label += &format!(", {}", case.schedule());
        }
        label
            + &case
                .straggler
                .map_or(String::new(), |factor| format!(", one {factor}× slower"))
    }
}

/// The keys of a `json!({..})`.
pub fn object(value: Value) -> Json {
    match value {
        Value::Object(keys) => keys,
        _ => Json::new(),
    }
}
