//! The path and the validation curve, as a plot and as a table; and the coefficients.

use std::collections::BTreeMap;
use std::path::Path;

use dasyflexa::Result;
use dasyflexa::front::plot::{Axis, Figure, Panel, Series};
use dasyflexa::front::{self, csv_text, shortest};
use dasyflexa::regression::{Criterion, Validation};

use super::report::Outcome;

/// Only the features that enter first are drawn, and only the very first are named.
const DRAWN: usize = 100;
const NAMED: usize = 6;

/// Writes `--trace`, `--plot`, `--path-file` and `--coefficients`, if they were asked for.
pub fn write_files(outcome: &Outcome<'_>) -> Result<()> {
    let (args, report) = (outcome.args, &outcome.fit.report);
    let title = format!(
        "Fitting {}",
        args.data.file_name().unwrap_or_default().display()
    );
    let table = (args.path_file.iter()).try_for_each(|file| write_path(file, outcome));
    let table = table
        .and((args.coefficients.iter()).try_for_each(|file| write_coefficients(file, outcome)));
    if outcome.path.is_empty() {
        return table.and(args.run.write_trace_and_plot(report, &title));
    }
    let trace = args
        .run
        .trace
        .iter()
        .try_for_each(|file| front::write_trace(file, report));
    let plot = args.run.plot.iter().try_for_each(|file| {
        let mut panels = vec![coefficients(outcome), sizes(outcome)];
        panels.extend(outcome.fit.validation.as_ref().map(validation));
        Figure::new(&title, panels).save(file)
    });
    table.and(trace).and(plot)
}

fn write_path(file: &Path, outcome: &Outcome<'_>) -> Result<()> {
    let inputs = outcome.inputs;
    let cell = |class: Option<&str>| {
        class.map_or(String::new(), |class| format!("{},", csv_text(class, ",")))
    };
    front::write_to(file, |out| {
        writeln!(
            out,
            "alpha,{}feature,coefficient",
            cell(inputs.class(0).map(|_| "class"))
        )?;
        for fit in outcome.path {
            let alpha = shortest(fit.alpha);
            for (row, &intercept) in fit.model.intercepts().iter().enumerate() {
                writeln!(
                    out,
                    "{alpha},{}(intercept),{}",
                    cell(inputs.class(row)),
                    shortest(intercept)
                )?;
            }
            for &(index, value) in fit.model.nonzeros() {
                let (class, name) = inputs.names(index);
                writeln!(
                    out,
                    "{alpha},{}{},{}",
                    cell(class),
                    csv_text(&name, ","),
                    shortest(value)
                )?;
            }
        }
        Ok(())
    })
}

/// A line for the intercept and for each feature, with a column for each class if there are several.
fn write_coefficients(file: &Path, outcome: &Outcome<'_>) -> Result<()> {
    let (model, schema) = (&outcome.fit.model, &outcome.inputs.samples.schema);
    let (coefficients, intercepts) = (model.coefficients(), model.intercepts());
    front::write_to(file, |out| {
        match intercepts.len() {
            1 => writeln!(out, "feature,coefficient")?,
            _ => writeln!(
                out,
                "feature,{}",
                front::csv_cells(schema.classes()).join(",")
            )?,
        }
        write!(out, "(intercept)")?;
        (intercepts.iter()).try_for_each(|&value| write!(out, ",{}", shortest(value)))?;
        for feature in 0..model.features() {
            write!(out, "\n{}", csv_text(&schema.name(feature), ","))?;
            let mut values = coefficients[feature..].iter().step_by(model.features());
            values.try_for_each(|&value| write!(out, ",{}", shortest(value)))?;
        }
        writeln!(out)
    })
}

fn coefficients(outcome: &Outcome<'_>) -> Panel {
    let (mut order, mut curves) = (Vec::new(), BTreeMap::new());
    let zeros: Vec<_> = outcome.path.iter().map(|fit| (fit.alpha, 0.0)).collect();
    for (step, fit) in outcome.path.iter().enumerate() {
        for (feature, value) in Outcome::ranked(&fit.model) {
            if order.len() < DRAWN && !curves.contains_key(&feature) {
                order.push(feature);
                curves.insert(feature, zeros.clone());
            }
            curves
                .entry(feature)
                .and_modify(|curve| curve[step].1 = value);
        }
    }
    let title = match order.len() {
        DRAWN => format!("The first {DRAWN} coefficients to enter"),
        _ => "Coefficients".to_owned(),
    };
    let mut panel = Panel::new(
        &title,
        Axis::log("alpha"),
        Axis::linear("coefficient").including_zero(),
    );
    for (rank, feature) in order.into_iter().enumerate() {
        let points = curves.remove(&feature).unwrap_or_default();
        panel = panel.with(match rank {
            ..NAMED => Series::new(&outcome.label(feature), points),
            _ => Series::new("", points).guide(),
        });
    }
    panel
}

fn sizes(outcome: &Outcome<'_>) -> Panel {
    let points = (outcome.path.iter()).map(|fit| (fit.alpha, fit.model.nonzeros().len() as f64));
    Panel::new(
        "Features chosen",
        Axis::log("alpha"),
        Axis::linear("nonzeros").including_zero(),
    )
    .with(Series::new("", points.collect()))
}

fn validation(search: &Validation) -> Panel {
    let curve = |errors: f64| -> Vec<(f64, f64)> {
        let losses = (search.losses.iter().zip(&search.standard_errors))
            .map(|(loss, error)| loss + errors * error);
        search.alphas.iter().copied().zip(losses).collect()
    };
    let title = format!("{}-fold cross-validation", search.folds);
    let best = vec![(search.alpha(), search.losses[search.chosen])];
    Panel::new(
        &title,
        Axis::log("alpha"),
        Axis::linear(match search.criterion {
            Criterion::Auc => "1 − held-out AUC ± standard error",
            _ => "held-out loss ± standard error",
        }),
    )
    .with(Series::new("", curve(-1.0)).guide())
    .with(Series::new("", curve(1.0)).guide())
    .with(Series::new("", curve(0.0)))
    .with(Series::new("chosen alpha", best).with_markers())
}
