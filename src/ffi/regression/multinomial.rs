//! Using a multinomial model, which has a row of coefficients for each class.

use std::ffi::c_void;

use super::model::{dense, sparse, unplaced};
use crate::ffi::arrays::{
    Base, check_finite, expect_count, fill, optional_room, room, size, slice,
};
use crate::ffi::boundary::{Out, Outcome, Refusal, call, required};
use crate::ffi::model::Model;
use crate::ffi::solver::hand_over;
use crate::regression::{self, Loss, Matrix};

fn multinomial(model: Option<&Model>) -> Outcome<(&regression::Model, Base)> {
    let handle = required(model, "model")?;
    let model = &handle.regression()?.model;
    let refusal = || {
        Refusal::state(format!(
            "the model's loss is {}, and not multinomial",
            model.loss().name()
        ))
    };
    (model.loss() == Loss::Multinomial)
        .then_some((model, handle.base))
        .ok_or_else(refusal)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_multinomial_model_create(
    model: Out<Option<Box<Model>>>,
    base: i32,
    classes: i32,
    features: i32,
    coefficients: *const f64,
    intercepts: *const f64,
) -> i32 {
    hand_over("model", model, || {
        let (base, classes) = (Base::new(base)?, size("classes", classes)?);
        let count = classes.saturating_mul(size("features", features)?);
        // SAFETY: the header's contract.
        let (coefficients, intercepts) = unsafe {
            (
                slice("coefficients", coefficients, count)?,
                slice("intercepts", intercepts, classes)?,
            )
        };
        check_finite("coefficients", coefficients, base)?;
        unplaced(
            base,
            regression::Model::with_intercepts(Loss::Multinomial, coefficients, intercepts)?,
        )
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_multinomial_classes(model: Option<&Model>, classes: Out<i32>) -> i32 {
    call(|| {
        let count = multinomial(model)?.0.intercepts().len();
        required(classes, "classes")?.write(count as i32);
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_multinomial_coefficients(
    model: Option<&Model>,
    coefficients: *mut f64,
    intercepts: *mut f64,
) -> i32 {
    call(|| {
        let (model, _) = multinomial(model)?;
        for (name, out, values) in [
            ("coefficients", coefficients, model.coefficients()),
            ("intercepts", intercepts, model.intercepts().to_vec()),
        ] {
            // SAFETY: the header's contract.
            fill(unsafe { optional_room(name, out, values.len())? }, values);
        }
        Ok(())
    })
}

/// # Safety
/// `probabilities` is null, or has room for a value for each row and class.
unsafe fn predict(
    model: &regression::Model,
    matrix: &Matrix<'_>,
    probabilities: *mut f64,
) -> Outcome {
    expect_count("a row of the matrix", matrix.cols(), model.features())?;
    let len = matrix.rows() * model.intercepts().len();
    // SAFETY: the caller's.
    fill(
        unsafe { room("probabilities", probabilities, len)? },
        model.probabilities(matrix)?,
    );
    Ok(())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_multinomial_predict_dense(
    model: Option<&Model>,
    rows: i32,
    cols: i32,
    stride: i64,
    values: *const c_void,
    value_type: i32,
    probabilities: *mut f64,
) -> i32 {
    // SAFETY: the header's contract.
    call(|| unsafe {
        let (model, _) = multinomial(model)?;
        predict(
            model,
            &dense([rows, cols], stride, (values, value_type))?,
            probabilities,
        )
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_multinomial_predict_sparse(
    model: Option<&Model>,
    rows: i32,
    cols: i32,
    starts: *const c_void,
    start_type: i32,
    row_indices: *const i32,
    values: *const c_void,
    value_type: i32,
    probabilities: *mut f64,
) -> i32 {
    // SAFETY: the header's contract.
    call(|| unsafe {
        let (model, base) = multinomial(model)?;
        let matrix = sparse(
            [rows, cols],
            (starts, start_type),
            row_indices,
            (values, value_type),
            base,
        )?;
        predict(model, &matrix, probabilities)
    })
}
