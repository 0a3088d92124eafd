//! A solve's report as JSON, as lines of a summary, as a trace file and as a plot.

use std::path::Path;

use serde_json::json;

use super::plot::{Axis, Figure, Panel, Series};
use super::{grouped, significant, write_to};
use crate::{RankReport, Report, Result, Sample, Status};

/// A JSON object that keeps its keys in order.
pub type Json = serde_json::Map<String, serde_json::Value>;

/// The keys that every command's report has. A number that is not finite is `null`.
pub fn report_json(report: &Report, load_seconds: f64) -> Json {
    let (seconds, asynchrony) = (&report.seconds, &report.asynchrony);
    let seconds = json!({
        "load": load_seconds,
        "setup": seconds.setup,
        "solve": seconds.solve,
        "monitor": seconds.monitor,
        "global_steps": seconds.global_steps,
        "certificates": seconds.certificates,
    });
    let asynchrony = json!({
        "blocks": asynchrony.blocks,
        "update_bound": asynchrony.update_bound,
        "max_update_gap": asynchrony.max_update_gap,
        "delay_bound": asynchrony.delay_bound,
        "max_delay": asynchrony.max_delay,
        "wait_share": asynchrony.wait_share,
        "global_steps": asynchrony.global_steps,
    });
    let keys = [
        ("status", report.status.name().into()),
        ("objective", report.objective.into()),
        ("merit", report.merit.into()),
        ("optimality", report.optimality.into()),
        ("tolerance", report.tolerance.into()),
        ("sweeps", report.sweeps.into()),
        ("threads", report.threads.into()),
        ("pinned", report.pinned.into()),
        ("simd", report.simd.into()),
        ("seconds", seconds),
        ("asynchrony", asynchrony),
    ];
    let of_rank = |rank: &RankReport| {
        json!({
            "threads": rank.threads,
            "messages": rank.messages,
            "bytes": rank.bytes,
            "ghost_bytes": rank.ghost_bytes,
        })
    };
    let ranks =
        (!report.ranks.is_empty()).then(|| ("ranks", report.ranks.iter().map(of_rank).collect()));
    let keys = keys.into_iter().chain(ranks);
    keys.map(|(key, value)| (key.to_owned(), value)).collect()
}

/// The lines of a summary that say how the solve went. Their labels take 10 characters.
pub fn describe_solve(report: &Report, load_seconds: f64) -> String {
    let outcome = match report.status {
        Status::Converged => "converged",
        Status::SweepLimit => "stopped at the sweep limit",
        Status::TimeLimit => "stopped at the time limit",
        Status::Interrupted => "interrupted",
        Status::Diverged => "diverged",
        Status::Stalled => "stalled",
    };
    let plural = |count: u64| if count == 1 { "" } else { "s" };
    let (sweeps, threads, bounds) = (report.sweeps, report.threads, &report.asynchrony);
    let [load, setup, solve] =
        [load_seconds, report.seconds.setup, report.seconds.solve].map(|s| format!("{s:.3} s"));
    [
        format!(
            "Solve     {outcome} after {} sweep{}: objective {}, optimality {:.1e} (tolerance {:e})\n",
            grouped(sweeps),
            plural(sweeps),
            significant(report.objective, 7),
            report.optimality,
            report.tolerance,
        ),
        format!(
            "Workers   {threads} thread{} ({} pinned, {}), {} block{}, largest gap {} of {}, largest delay {} of {}, {} global step{}\n",
            plural(threads as u64),
            report.pinned,
            report.simd,
            bounds.blocks,
            plural(bounds.blocks as u64),
            bounds.max_update_gap,
            bounds.update_bound,
            bounds.max_delay,
            bounds.delay_bound,
            bounds.global_steps,
            plural(bounds.global_steps),
        ),
        describe_ranks(&report.ranks),
        format!("Time      {load} loading, {setup} setting up, {solve} solving\n"),
    ]
    .concat()
}

/// A summary's line on the traffic, if the solve was across ranks.
pub fn describe_ranks(ranks: &[RankReport]) -> String {
    let Some(busiest) = ranks.iter().max_by_key(|rank| rank.bytes) else {
        return String::new();
    };
    let (count, [messages, bytes]) = (ranks.len(), [busiest.messages, busiest.bytes].map(grouped));
    format!("Ranks     {count}, of which the busiest sent {messages} messages and {bytes} bytes\n")
}

/// Writes the monitor's samples as CSV.
pub fn write_trace(path: &Path, report: &Report) -> Result<()> {
    write_to(path, |out| {
        writeln!(out, "seconds,sweeps,objective,merit,optimality")?;
        report.trace.iter().try_for_each(|sample| {
            let (seconds, sweeps, objective) = (sample.seconds, sample.sweeps, sample.objective);
            let (merit, optimality) = (sample.merit, sample.optimality);
            writeln!(
                out,
                "{seconds:.6},{sweeps},{objective:e},{merit:e},{optimality:e}"
            )
        })
    })
}

/// The objective and the optimality measure against time.
pub fn trace_figure(report: &Report, title: &str) -> Figure {
    let curve = |measure: fn(&Sample) -> f64| {
        let points = report.trace.iter().map(|at| (at.seconds, measure(at)));
        Series::new("", points.collect())
    };
    let time = || Axis::linear("seconds").including_zero();
    let objectives = || report.trace.iter().map(|sample| sample.objective);
    let (low, high) = (objectives().reduce(f64::min), objectives().reduce(f64::max));
    let objective_axis = match low.zip(high) {
        Some((low, high)) if low > 0.0 && high > 20.0 * low => Axis::log("objective V"),
        _ => Axis::linear("objective V"),
    };
    let objective =
        Panel::new("Objective", time(), objective_axis).with(curve(|sample| sample.objective));
    let end = report.trace.last().map_or(0.0, |sample| sample.seconds);
    let tolerance = [0.0, end].map(|seconds| (seconds, report.tolerance));
    let optimality = Panel::new("Convergence", time(), Axis::log("relative optimality"))
        .with(curve(|sample| sample.optimality))
        .with(Series::new("tolerance", tolerance.into()).guide());
    Figure::new(title, vec![objective, optimality])
}
