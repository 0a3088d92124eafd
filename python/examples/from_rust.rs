//! The Rust side of `tools/compare_python.py`: `from_rust CASE FOLDER PARAMETERS…`.
//!
//! It reads the case's arrays, which are raw and in native byte order. For each line of standard input
//! it then solves once, and prints the seconds and the objective.

use std::time::Instant;
use std::{env, fs, io};

use dasyflexa::completion::{self, Entries};
use dasyflexa::graph::{self, Quadratic};
use dasyflexa::penalty::Set;
use dasyflexa::regression::{self, Alpha, Data, Loss, Matrix};
use dasyflexa::{Report, Result, Settings};

fn read<T, const N: usize>(folder: &str, name: &str, decode: fn([u8; N]) -> T) -> Vec<T> {
    let bytes = fs::read(format!("{folder}/{name}")).unwrap_or_default();
    bytes.as_chunks().0.iter().copied().map(decode).collect()
}

fn main() -> Result<()> {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let [case, folder, parameters @ ..] = &arguments[..] else {
        panic!("usage: from_rust CASE FOLDER PARAMETERS…");
    };
    let number = |at: usize| parameters[at].parse::<f64>().expect("a number");
    let shape = (number(0) as usize, number(1) as usize);
    let [values, targets] =
        ["values", "targets"].map(|name| read(folder, name, f64::from_ne_bytes));
    let [rows, cols, starts] =
        ["rows", "cols", "starts"].map(|name| read(folder, name, u32::from_ne_bytes));
    let settings = Settings::default();

    let regress = |loss, matrix| -> Result<Report> {
        let mut options = regression::Options::default();
        (options.loss, options.alpha) = (loss, Alpha::Value(number(2)));
        Ok(regression::fit(&Data::new(matrix, &targets), &options, &settings)?.report)
    };
    let solve = || match &case[..] {
        "lasso" => regress(Loss::Squared, Matrix::dense(shape.0, shape.1, &values)?),
        "logistic" => regress(
            Loss::Logistic,
            Matrix::sparse(shape.0, &starts, &rows, &values)?,
        ),
        "quadratic" => {
            let q = (0..values.len()).map(|at| (rows[at] as usize, cols[at] as usize, values[at]));
            let problem = Quadratic::new(q, &targets)?.with_penalty(Set::interval(0.0, number(2)));
            Ok(graph::solve(&problem, &graph::Options::default(), &settings)?.report)
        }
        _ => {
            let mut options = completion::Options::default();
            (options.lambda, options.implicit) = (Some(number(2)), case == "implicit");
            let entries = Entries::new(shape, &rows, &cols, &values)?;
            Ok(completion::complete(&entries, &options, &settings)?.report)
        }
    };
    for _ in io::stdin().lines() {
        let started = Instant::now();
        let objective = solve()?.objective;
        println!("{} {objective}", started.elapsed().as_secs_f64());
    }
    Ok(())
}
