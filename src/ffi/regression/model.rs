//! Using a regression model, and viewing the caller's matrices.

use std::ffi::c_void;

use crate::ffi::arrays::{
    Base, Floats, check_finite, expect_count, fill, optional_room, room, size, slice,
};
use crate::ffi::boundary::{Out, Outcome, Refusal, call, decode, required};
use crate::ffi::codes::{
    DFX_I32, DFX_I64, DFX_LOSS_LOGISTIC, DFX_LOSS_MULTINOMIAL, DFX_LOSS_POISSON, DFX_LOSS_SQUARED,
};
use crate::ffi::model::{Fitted, Model};
use crate::ffi::solver::hand_over;
use crate::io::SavedRegression;
use crate::regression::{self, Loss, Matrix, Offsets, Options};

pub(super) fn decode_loss(loss: i32) -> Outcome<Loss> {
    let choices = [
        (DFX_LOSS_SQUARED, Loss::Squared),
        (DFX_LOSS_LOGISTIC, Loss::Logistic),
        (DFX_LOSS_POISSON, Loss::Poisson),
        (DFX_LOSS_MULTINOMIAL, Loss::Multinomial),
    ];
    decode("loss", loss, "a DFX_LOSS_ code", &choices)
}

/// # Safety
/// The array is as `dfx_regression_set_dense` describes, for as long as the result is used.
pub(super) unsafe fn dense<'a>(
    [rows, cols]: [i32; 2],
    stride: i64,
    (values, value_type): (*const c_void, i32),
) -> Outcome<Matrix<'a>> {
    let (rows, cols, stride) = (
        size("rows", rows)?,
        size("cols", cols)?,
        size("stride", stride)?,
    );
    let len =
        (cols.checked_sub(1)).map_or(0, |last| last.saturating_mul(stride).saturating_add(rows));
    // SAFETY: the caller's.
    let values = unsafe { Floats::new("values", values, value_type, len)? };
    Ok(Matrix::dense_with_stride(
        rows,
        cols,
        stride,
        values.matrix_values(),
    )?)
}

/// # Safety
/// The arrays are as `dfx_regression_set_sparse` describes, for as long as the result is used.
pub(super) unsafe fn sparse<'a>(
    [rows, cols]: [i32; 2],
    (starts, start_type): (*const c_void, i32),
    row_indices: *const i32,
    (values, value_type): (*const c_void, i32),
    base: Base,
) -> Outcome<Matrix<'a>> {
    let (rows, cols) = (size("rows", rows)?, size("cols", cols)?);
    let (starts, end): (Offsets, i64) = match start_type {
        DFX_I32 => {
            // SAFETY: the caller's.
            let starts: &[i32] = unsafe { slice("starts", starts.cast(), cols + 1)? };
            (starts.into(), starts[cols].into())
        }
        DFX_I64 => {
            // SAFETY: the caller's.
            let starts: &[i64] = unsafe { slice("starts", starts.cast(), cols + 1)? };
            (starts.into(), starts[cols])
        }
        _ => {
            return Err(Refusal::input(format!(
                "the type of starts is {start_type}, but it must be DFX_I32 or DFX_I64"
            )));
        }
    };
    let count = size(
        "the last start, less the base,",
        end.saturating_sub(base.0.into()),
    )?;
    // SAFETY: the caller's.
    let (indices, values) = unsafe {
        let values = Floats::new("values", values, value_type, count)?;
        (
            slice("row_indices", row_indices, count)?,
            values.matrix_values(),
        )
    };
    Ok(match base.0 {
        0 => Matrix::sparse(rows, starts, indices, values),
        _ => Matrix::sparse_one_based(rows, starts, indices, values),
    }?)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_regression_model_create(
    model: Out<Option<Box<Model>>>,
    base: i32,
    loss: i32,
    features: i32,
    coefficients: *const f64,
    intercept: f64,
) -> i32 {
    hand_over("model", model, || {
        let (base, loss) = (Base::new(base)?, decode_loss(loss)?);
        // SAFETY: the header's contract.
        let coefficients =
            unsafe { slice("coefficients", coefficients, size("features", features)?)? };
        check_finite("coefficients", coefficients, base)?;
        unplaced(base, regression::Model::new(loss, coefficients, intercept)?)
    })
}

/// A handle for a model that no solver made.
pub(super) fn unplaced(base: Base, model: regression::Model) -> Outcome<Model> {
    let options = Options {
        loss: model.loss(),
        ..Options::default()
    };
    let saved = SavedRegression::new(model, None, options)?;
    Ok(Model::unplaced(base, Fitted::Regression(saved)))
}

/// A model with one row of coefficients, which is all that the caller has room for.
fn single(model: &Model) -> Outcome<&regression::Model> {
    let model = &model.regression()?.model;
    let refusal =
        || Refusal::state("this is a multinomial model; use the dfx_multinomial_ functions");
    (model.loss() != Loss::Multinomial)
        .then_some(model)
        .ok_or_else(refusal)
}

#[unsafe(no_mangle)]
extern "C" fn dfx_regression_features(model: Option<&Model>, features: Out<i32>) -> i32 {
    call(|| {
        let model = &required(model, "model")?.regression()?.model;
        required(features, "features")?.write(model.features() as i32);
        Ok(())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_regression_coefficients(
    model: Option<&Model>,
    coefficients: *mut f64,
    intercept: Out<f64>,
) -> i32 {
    call(|| {
        let model = single(required(model, "model")?)?;
        // SAFETY: the header's contract.
        let room = unsafe { optional_room("coefficients", coefficients, model.features())? };
        fill(room, model.coefficients());
        if let Some(intercept) = intercept {
            intercept.write(model.intercept());
        }
        Ok(())
    })
}

/// # Safety
/// `predictions` is null, or has room for a value for each row.
unsafe fn predict(model: &Model, matrix: &Matrix<'_>, predictions: *mut f64) -> Outcome {
    let model = single(model)?;
    expect_count("a row of the matrix", matrix.cols(), model.features())?;
    // SAFETY: the caller's.
    let room = unsafe { room("predictions", predictions, matrix.rows())? };
    fill(room, model.predict(matrix)?);
    Ok(())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_regression_predict_dense(
    model: Option<&Model>,
    rows: i32,
    cols: i32,
    stride: i64,
    values: *const c_void,
    value_type: i32,
    predictions: *mut f64,
) -> i32 {
    call(|| {
        let model = required(model, "model")?;
        // SAFETY: the header's contract.
        unsafe {
            predict(
                model,
                &dense([rows, cols], stride, (values, value_type))?,
                predictions,
            )
        }
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_regression_predict_sparse(
    model: Option<&Model>,
    rows: i32,
    cols: i32,
    starts: *const c_void,
    start_type: i32,
    row_indices: *const i32,
    values: *const c_void,
    value_type: i32,
    predictions: *mut f64,
) -> i32 {
    call(|| {
        let model = required(model, "model")?;
        let (starts, values) = ((starts, start_type), (values, value_type));
        // SAFETY: the header's contract.
        unsafe {
            let matrix = sparse([rows, cols], starts, row_indices, values, model.base)?;
            predict(model, &matrix, predictions)
        }
    })
}
