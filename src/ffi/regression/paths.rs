//! Paths and cross-validation: their options, and their results.

use super::solver::{Path, Regression, list, set, with_regression};
use crate::ffi::arrays::{fill, optional_room, size, slice};
use crate::ffi::boundary::{Out, Refusal, decode};
use crate::ffi::codes::{DFX_MEASURE_AUC, DFX_MEASURE_LOSS, DFX_SELECT_1SE, DFX_SELECT_MIN};
use crate::ffi::model::Model;
use crate::ffi::solver::{Solver, hand_over_model};
use crate::regression::{Alpha, Criterion, Selection};

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_regression_set_path(
    solver: Option<&Solver>,
    count: i32,
    alphas: *const f64,
) -> i32 {
    with_regression(solver, |problem, _| {
        let count = size("count", count)?;
        // SAFETY: the header's contract.
        let given = (!alphas.is_null())
            .then(|| unsafe { slice("alphas", alphas, count) })
            .transpose()?;
        (given.into_iter().flatten()).try_for_each(|&alpha| Alpha::Value(alpha).validate())?;
        problem.revise(|options| {
            options.path_length = count;
            Ok(())
        })?;
        problem.path = Some(given.map_or(Path::Usual, |alphas| Path::Given(alphas.to_vec())));
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_regression_get_path_model(
    solver: Option<&Solver>,
    index: i32,
    alpha: Out<f64>,
    model: Out<Option<Box<Model>>>,
) -> i32 {
    hand_over_model(solver, model, |state| {
        let (first, problem) = (i64::from(state.base.0), Regression::of(&mut state.problem)?);
        let place = usize::try_from(i64::from(index) - first).ok();
        let Some(fitted) = place.and_then(|place| problem.path_models.get(place)) else {
            let count = problem.path_models.len();
            return Err(Refusal::input(format!(
                "the index is {index}, but the last solve's path has {count} values, counted from {first}"
            )));
        };
        if let Some(alpha) = alpha {
            alpha.write(fitted.1);
        }
        problem.saved(fitted.clone())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_regression_get_validation(
    solver: Option<&Solver>,
    alphas: *mut f64,
    errors: *mut f64,
    standard_errors: *mut f64,
) -> i32 {
    with_regression(solver, |problem, _| {
        let refusal = || Refusal::state("the last solve did not cross-validate");
        let curve = problem.validation.as_ref().ok_or_else(refusal)?;
        for (name, out, values) in [
            ("alphas", alphas, &curve.alphas),
            ("errors", errors, &curve.losses),
            ("standard_errors", standard_errors, &curve.standard_errors),
        ] {
            // SAFETY: the header's contract.
            fill(
                unsafe { optional_room(name, out, values.len())? },
                values.iter().copied(),
            );
        }
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_regression_set_fold_ids(
    solver: Option<&Solver>,
    count: i32,
    ids: *const i32,
) -> i32 {
    // SAFETY: the header's contract.
    set(
        solver,
        |o| &mut o.fold_ids,
        || unsafe { list("ids", ids, count) },
    )
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_regression_set_l1_ratios(
    solver: Option<&Solver>,
    count: i32,
    l1_ratios: *const f64,
) -> i32 {
    // SAFETY: the header's contract.
    let ratios = || Ok(unsafe { slice("l1_ratios", l1_ratios, size("count", count)?)? }.to_vec());
    set(solver, |o| &mut o.l1_ratios, ratios)
}

#[unsafe(no_mangle)]
extern "C" fn dfx_regression_set_selection(solver: Option<&Solver>, selection: i32) -> i32 {
    let choices = [
        (DFX_SELECT_MIN, Selection::Least),
        (DFX_SELECT_1SE, Selection::OneStandardError),
    ];
    set(
        solver,
        |o| &mut o.selection,
        || decode("selection", selection, "a DFX_SELECT_ code", &choices),
    )
}

#[unsafe(no_mangle)]
extern "C" fn dfx_regression_set_measure(solver: Option<&Solver>, measure: i32) -> i32 {
    let choices = [
        (DFX_MEASURE_LOSS, Criterion::Loss),
        (DFX_MEASURE_AUC, Criterion::Auc),
    ];
    set(
        solver,
        |o| &mut o.criterion,
        || decode("measure", measure, "a DFX_MEASURE_ code", &choices),
    )
}
