//! `dasyflexa predict` with a regression model.

use dasyflexa::Result;
use dasyflexa::front::{self, Console, shortest};
use dasyflexa::io::{self, Purpose, SavedRegression};
use dasyflexa::regression::Loss;

use crate::predict::Args;

pub fn predict_samples(args: &Args) -> Result<()> {
    let console = Console::new(args.common.quiet);
    let saved = SavedRegression::load(&args.model)?;
    let reading = console.loading(args.reading.table.read_options(args.common.threads));
    let samples = io::read_samples(&args.data, Purpose::Prediction(&saved.schema), &reading);
    console.clear();
    let samples = samples?;
    samples.warnings.iter().for_each(|text| console.warn(text));
    let (model, matrix) = (&saved.model, samples.matrix()?);
    let predictions = model.predict_with_offsets(&matrix, samples.offsets())?;
    let (classes, labels) = (
        saved.schema.classes(),
        front::csv_cells(saved.schema.classes()),
    );
    if model.loss() == Loss::Multinomial {
        let probabilities = model.probabilities(&matrix)?;
        let names: Vec<String> = classes
            .iter()
            .map(|class| format!("probability_{class}"))
            .collect();
        return front::write_to(&args.common.output, |out| {
            writeln!(out, "prediction,{}", front::csv_cells(&names).join(","))?;
            for (row, &class) in predictions.iter().enumerate() {
                write!(out, "{}", labels[class as usize])?;
                let mut chances = probabilities[row..].iter().step_by(predictions.len());
                chances.try_for_each(|&chance| write!(out, ",{}", shortest(chance)))?;
                writeln!(out)?;
            }
            Ok(())
        });
    }
    front::write_to(&args.common.output, |out| {
        writeln!(
            out,
            "prediction{}",
            if labels.is_empty() {
                ""
            } else {
                ",probability"
            }
        )?;
        predictions
            .iter()
            .try_for_each(|&value| match labels.get(usize::from(value > 0.5)) {
                Some(label) => writeln!(out, "{label},{}", shortest(value)),
                None => writeln!(out, "{}", shortest(value)),
            })
    })
}
