//! The results as tables and as JSON.

use dasyflexa::bench::paper::Algorithm;
use dasyflexa::front::{Json, grouped, significant};
use dasyflexa::network::Traffic;
use serde_json::{Value, json};

use super::Args;
use super::compare::{Comparison, Entrant, Ratios, describe};
use super::delay::Links;
use super::plan::{Shape, spell};
use crate::table::Table;

fn largest(entrant: &Entrant, of: fn(&Traffic) -> u64) -> u64 {
    let values = entrant.runs.iter().map(|run| of(&run.traffic));
    values.max().unwrap_or(0)
}

fn whole(count: f64) -> u64 {
    count.round() as u64
}

pub fn text(args: &Args, comparisons: &[Comparison], delays: &[Links]) -> String {
    let mut sections: Vec<_> = comparisons.iter().map(comparison_text).collect();
    if !comparisons.is_empty() {
        let note = "A message is one scalar. A ratio is the rival's cost over DAsyFLEXA's, to the target or\n\
                    else to the least error that both reached.\n";
        sections.push(note.into());
    }
    if !delays.is_empty() {
        let table = Table::new(delays)
            .column("loss", |links| format!("{:.0}%", 100.0 * links.loss))
            .column("latency", |links| format!("0 to {}", links.most_latency))
            .column("D", |links| grouped(whole(links.delay())))
            .column("result", |links| describe(links.entrant.ending()).into())
            .column("iterations", |links| grouped(whole(links.iterations())));
        let shape = args.scale.delayed_lasso();
        let (size, table) = ([shape.rows, shape.cols].map(grouped), table.text());
        let size = size.join(" × ");
        sections.push(format!("LASSO, {size}, on slow and lossy links\n{table}"));
    }
    let place = args.out.display();
    sections.push(format!(
        "The network is simulated. The figures are in {place}.\n"
    ));
    sections.join("\n")
}

fn comparison_text(comparison: &Comparison) -> String {
    let (target, ours) = (
        comparison.experiment.shape.target(),
        &comparison.entrants[0],
    );
    let (problem, measure) = match comparison.experiment.shape {
        Shape::Lasso(..) => ("LASSO", "relative error"),
        Shape::Completion(_) => ("Completion", "‖x̂ − x‖∞"),
    };
    let ratio = |of: fn(Ratios) -> f64| {
        move |entrant: &Entrant| Some(significant(of(entrant.ratios_to(ours, target)?), 3))
    };
    let table = Table::new(&comparison.entrants)
        .column("algorithm", |entrant| spell(entrant.algorithm).1.into())
        .column("parameters", |entrant| {
            let (values, kind) = (spell(entrant.algorithm).2, entrant.parameters());
            match entrant.is_on_edge_of_grid() {
                true => format!("{values} ({kind}, on the grid's edge)"),
                false => format!("{values} ({kind})"),
            }
        })
        .column("runs", |entrant| entrant.runs.len().to_string())
        .column("result", |entrant| describe(entrant.ending()).into())
        .column("error", |entrant| {
            format!("{:.1e}", entrant.end(target).error)
        })
        .column("V", |entrant| significant(entrant.end(target).objective, 7))
        .column("iterations", |entrant| {
            grouped(whole(entrant.end(target).iterations))
        })
        .optional("ratio", ratio(|ratios| ratios.iterations))
        .column("messages/agent", |entrant| {
            format!("{:.2e}", entrant.end(target).messages_per_agent)
        })
        .optional("ratio", ratio(|ratios| ratios.messages))
        .column("CPU s", |entrant| {
            format!("{:.3}", entrant.end(target).seconds)
        })
        .optional("ratio", ratio(|ratios| ratios.seconds));
    format!(
        "{problem}, {}: to a {measure} of {target:e}\n{}; B = {}, D = {}\n{}",
        comparison.experiment.title,
        comparison.facts,
        largest(ours, |traffic| traffic.max_update_gap),
        largest(ours, |traffic| traffic.max_delay),
        table.text()
    )
}

/// `runs` has one experiment for each problem, and `other_runs` the rest.
pub fn json(args: &Args, comparisons: &[Comparison], delays: &[Links]) -> Json {
    let runs = |is_main: bool| -> Value {
        let chosen = comparisons
            .iter()
            .filter(|each| each.experiment.is_main == is_main);
        chosen
            .flat_map(|each| each.entrants.iter().map(|entrant| run_json(each, entrant)))
            .collect()
    };
    let delays = delays.iter().map(|links| {
        json!({
            "loss": links.loss,
            "largest_latency": links.most_latency,
            "max_delay": whole(links.delay()),
            "reached": links.entrant.has_reached(),
            "iterations": whole(links.iterations()),
        })
    });
    let fields = [
        ("scale", args.scale.name().into()),
        ("simulated", true.into()),
        ("runs", runs(true)),
        ("other_runs", runs(false)),
        ("delays", delays.collect()),
    ];
    fields
        .map(|(key, value)| (key.to_owned(), value))
        .into_iter()
        .collect()
}

fn run_json(comparison: &Comparison, entrant: &Entrant) -> Value {
    let (target, (algorithm, _, values)) = (
        comparison.experiment.shape.target(),
        spell(entrant.algorithm),
    );
    let (end, is_ours) = (
        entrant.end(target),
        entrant.algorithm == Algorithm::Dasyflexa,
    );
    let ratios = entrant.ratios_to(&comparison.entrants[0], target);
    json!({
        "problem": comparison.experiment.shape.problem(),
        "instance": comparison.experiment.name,
        "algorithm": algorithm,
        "parameters": entrant.parameters(),
        "values": values,
        "on_grid_edge": entrant.is_on_edge_of_grid(),
        "realisations": entrant.runs.len(),
        "target": target,
        "reached": entrant.has_reached(),
        "ending": describe(entrant.ending()),
        "error": end.error,
        "objective": end.objective,
        "iterations": whole(end.iterations),
        "messages_per_agent": end.messages_per_agent,
        "cpu_seconds": end.seconds,
        "max_update_gap": largest(entrant, |traffic| traffic.max_update_gap),
        "max_delay": is_ours.then(|| largest(entrant, |traffic| traffic.max_delay)),
        "ratios": ratios.map(|ratios| json!({
            "iterations": ratios.iterations,
            "messages": ratios.messages,
            "cpu_seconds": ratios.seconds,
        })),
    })
}
