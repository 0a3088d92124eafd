//! Quadratics with bounds and an ℓ1 penalty.

use dasyflexa::graph::{Options, Quadratic, Solver};
use dasyflexa::penalty::{Penalty, Set};
use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::error::Result;
use crate::regression::{Floats, Indices};
use crate::solving::{Run, report_dict};

/// `penalties` are the l1 weights, the lower bounds and the upper: one of each, or one for each variable.
#[pyfunction]
pub fn minimize_quadratic<'py>(
    py: Python<'py>,
    q: (Indices<'py>, Indices<'py>, Floats<'py>),
    c: Floats<'py>,
    penalties: (Floats<'py>, Floats<'py>, Floats<'py>),
    start: Option<Floats<'py>>,
    run: Run,
) -> Result<(Bound<'py, PyArray1<f64>>, Bound<'py, PyDict>)> {
    let entries =
        q.0.as_slice()?
            .iter()
            .zip(q.1.as_slice()?)
            .zip(q.2.as_slice()?);
    let entries = entries.map(|((&row, &col), &value)| (row as usize, col as usize, value));
    let (l1, lower, upper) = (
        penalties.0.as_slice()?,
        penalties.1.as_slice()?,
        penalties.2.as_slice()?,
    );
    let penalty = |((&l1, &lower), &upper)| Penalty::l1(l1).within(Set::interval(lower, upper));
    let mut penalties = l1.iter().zip(lower).zip(upper).map(penalty);
    let (c, start) = (
        c.as_slice()?,
        start.as_ref().map(|x| x.as_slice()).transpose()?,
    );
    let solution = run.solve(py, |settings| {
        let problem = Quadratic::new(entries, c)?;
        let problem = match penalties.len() {
            1 => problem.with_penalty(penalties.next().unwrap_or_default()),
            _ => problem.with_penalties(penalties.collect())?,
        };
        let mut solver = Solver::new(problem, &Options::default(), settings)?;
        start.map_or(Ok(()), |start| solver.set_point(start))?;
        solver.solve()
    })?;
    let report = report_dict(py, &solution.report)?;
    report.set_item("corrections", solution.corrections)?;
    Ok((PyArray1::from_vec(py, solution.point), report))
}
