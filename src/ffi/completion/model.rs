//! Using a completion model: its numbers, predictions, recommendations and new rows.

use std::ffi::{CString, c_char, c_void};
use std::mem::MaybeUninit;
use std::sync::OnceLock;

use super::triplets::Triplets;
use crate::completion::{self, Bias, Bounds, Factors, Options, Recommendation, Seen};
use crate::engine::check_memory;
use crate::ffi::arrays::{Base, Floats, check_finite, fill, optional_room, room, size, slice};
use crate::ffi::boundary::{Out, Outcome, call, required};
use crate::ffi::model::{Fitted, Model};
use crate::ffi::solver::hand_over;
use crate::io::SavedCompletion;

const ROWS: usize = 0;
const COLS: usize = 1;

pub(in crate::ffi) struct LowRank {
    pub model: completion::Model,
    seen: Seen,
    value_range: Option<[f64; 2]>,
    bounds: Option<Bounds>,
    /// Of the rows and of the columns. Indices are spelled out only when they are asked for.
    ids: [OnceLock<Vec<CString>>; 2],
}

impl LowRank {
    pub fn new(model: completion::Model, seen: Seen) -> Self {
        let ids = Default::default();
        Self {
            model,
            seen,
            value_range: None,
            bounds: None,
            ids,
        }
    }

    fn ids(&self, side: usize, base: Base) -> &[CString] {
        let count = <[usize; 2]>::from(self.model.shape())[side];
        self.ids[side].get_or_init(|| c_strings((0..count).map(|at| base.number(at).to_string())))
    }

    pub fn to_saved(&self, base: Base) -> SavedCompletion {
        let [row_ids, col_ids] = [ROWS, COLS].map(|side| {
            let ids = self.ids(side, base).iter();
            ids.map(|id| id.to_string_lossy().into_owned()).collect()
        });
        let (model, seen) = (self.model.clone(), self.seen.clone());
        SavedCompletion {
            model,
            row_ids,
            col_ids,
            seen,
            value_range: self.value_range,
            bounds: self.bounds.clone(),
        }
    }
}

impl From<SavedCompletion> for LowRank {
    fn from(saved: SavedCompletion) -> Self {
        Self {
            model: saved.model,
            seen: saved.seen,
            value_range: saved.value_range,
            bounds: saved.bounds,
            ids: [saved.row_ids, saved.col_ids].map(|ids| c_strings(ids).into()),
        }
    }
}

/// Loading has refused ids with a zero byte.
fn c_strings(ids: impl IntoIterator<Item = String>) -> Vec<CString> {
    let ids = ids.into_iter();
    ids.map(|id| CString::new(id).unwrap_or_default()).collect()
}

fn with_low_rank(model: Option<&Model>, body: impl FnOnce(&LowRank, &Model) -> Outcome) -> i32 {
    call(|| {
        let model = required(model, "model")?;
        body(model.completion()?, model)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_completion_model_create(
    model: Out<Option<Box<Model>>>,
    base: i32,
    rows: i32,
    cols: i32,
    rank: i32,
    row_factors: *const f64,
    col_factors: *const f64,
    offset: f64,
    row_biases: *const f64,
    col_biases: *const f64,
) -> i32 {
    hand_over("model", model, || {
        let (base, rank) = (Base::new(base)?, size("rank", rank)?);
        let (rows, cols) = (size("rows", rows)?, size("cols", cols)?);
        let has_bias = offset != 0.0 || !row_biases.is_null() || !col_biases.is_null();
        let options = Options {
            rank: Some(rank),
            bias: if has_bias { Bias::Full } else { Bias::None },
            ..Options::default()
        };
        options.validate()?;
        check_finite("offset", &[offset], base)?;
        check_memory((rows + cols) as u128 * (rank as u128 + 1) * 8, "the model")?;
        let copy = |name, values: *const f64, len| -> Outcome<Vec<f64>> {
            // SAFETY: the header's contract.
            let values = unsafe { slice(name, values, len)? };
            check_finite(name, values, base).map(|()| values.to_vec())
        };
        let biases = |name, values: *const f64, len| match values.is_null() {
            true => Ok(vec![0.0; len]),
            false => copy(name, values, len),
        };
        let rows = Factors {
            values: copy("row_factors", row_factors, rows * rank)?,
            biases: biases("row_biases", row_biases, rows)?,
        };
        let cols = Factors {
            values: copy("col_factors", col_factors, cols * rank)?,
            biases: biases("col_biases", col_biases, cols)?,
        };
        let model = completion::Model {
            scales: None,
            popularity: Vec::new(),
            rank,
            offset,
            rows,
            cols,
            options,
        };
        let fitted = Fitted::Completion(LowRank::new(model, Seen::default()));
        Ok(Model::unplaced(base, fitted))
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_completion_shape(
    model: Option<&Model>,
    rows: Out<i32>,
    cols: Out<i32>,
    rank: Out<i32>,
) -> i32 {
    with_low_rank(model, |LowRank { model, .. }, _| {
        required(rows, "rows")?.write(model.shape().0 as i32);
        required(cols, "cols")?.write(model.shape().1 as i32);
        required(rank, "rank")?.write(model.rank() as i32);
        Ok(())
    })
}

/// # Safety
/// `to` is null, or has room for the values.
unsafe fn copy_out(name: &str, to: *mut f64, values: &[f64]) -> Outcome {
    // SAFETY: the caller's.
    fill(
        unsafe { optional_room(name, to, values.len())? },
        values.iter().copied(),
    );
    Ok(())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_completion_factors(
    model: Option<&Model>,
    row_factors: *mut f64,
    col_factors: *mut f64,
) -> i32 {
    // SAFETY: the header's contract.
    with_low_rank(model, |LowRank { model, .. }, _| unsafe {
        copy_out("row_factors", row_factors, model.row_factors())?;
        copy_out("col_factors", col_factors, model.col_factors())
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_completion_biases(
    model: Option<&Model>,
    offset: *mut f64,
    row_biases: *mut f64,
    col_biases: *mut f64,
) -> i32 {
    // SAFETY: the header's contract.
    with_low_rank(model, |LowRank { model, .. }, _| unsafe {
        copy_out("offset", offset, &[model.offset()])?;
        copy_out("row_biases", row_biases, model.row_biases())?;
        copy_out("col_biases", col_biases, model.col_biases())
    })
}

fn id_of(model: Option<&Model>, side: usize, index: i32, id: Out<*const c_char>) -> i32 {
    with_low_rank(model, |low_rank, &Model { base, .. }| {
        let ids = low_rank.ids(side, base);
        let at = base.position(["row", "col"][side], index, ids.len())?;
        required(id, "id")?.write(ids[at].as_ptr());
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_completion_row_id(
    model: Option<&Model>,
    row: i32,
    id: Out<*const c_char>,
) -> i32 {
    id_of(model, ROWS, row, id)
}

#[unsafe(no_mangle)]
extern "C" fn dfx_completion_col_id(
    model: Option<&Model>,
    col: i32,
    id: Out<*const c_char>,
) -> i32 {
    id_of(model, COLS, col, id)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_completion_predict(
    model: Option<&Model>,
    count: i64,
    row_indices: *const i32,
    col_indices: *const i32,
    predictions: *mut f64,
) -> i32 {
    with_low_rank(model, |LowRank { model, .. }, &Model { base, .. }| {
        let count = size("count", count)?;
        // SAFETY: the header's contract.
        let (rows, cols, predictions) = unsafe {
            (
                slice("row_indices", row_indices, count)?,
                slice("col_indices", col_indices, count)?,
                room("predictions", predictions, count)?,
            )
        };
        let rows = base.positions("row_indices", rows, model.shape().0)?;
        let cols = base.positions("col_indices", cols, model.shape().1)?;
        let pairs = rows.iter().zip(cols.iter());
        fill(
            predictions,
            pairs.map(|(&row, &col)| model.predict(row as usize, col as usize)),
        );
        Ok(())
    })
}

/// Writes each list to `top` slots of `cols` and of `scores`, padded if it is short.
fn write_lists(
    lists: &[Vec<Recommendation>],
    (top, base): (usize, Base),
    cols: &mut [MaybeUninit<i32>],
    scores: &mut [MaybeUninit<f64>],
) {
    let slots = lists
        .iter()
        .flat_map(|list| (0..top).map(|place| list.get(place)));
    fill(
        cols,
        slots
            .clone()
            .map(|slot| slot.map_or(base.0 - 1, |best| base.number(best.col))),
    );
    fill(
        scores,
        slots.map(|slot| slot.map_or(f64::NAN, |best| best.prediction)),
    );
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_completion_similar(
    model: Option<&Model>,
    count: i32,
    col_indices: *const i32,
    top: i32,
    best_cols: *mut i32,
    similarities: *mut f64,
) -> i32 {
    with_low_rank(
        model,
        |LowRank { model, .. }, Model { base, settings, .. }| {
            let (count, top) = (size("count", count)?, size("top", top)?);
            // SAFETY: the header's contract.
            let (cols, best_cols, similarities) = unsafe {
                (
                    slice("col_indices", col_indices, count)?,
                    room("best_cols", best_cols, count.saturating_mul(top))?,
                    optional_room("similarities", similarities, count.saturating_mul(top))?,
                )
            };
            let cols = base.positions("col_indices", cols, model.shape().1)?;
            let cols: Vec<usize> = cols.iter().map(|&col| col as usize).collect();
            write_lists(
                &model.similar(&cols, top, settings)?,
                (top, *base),
                best_cols,
                similarities,
            );
            Ok(())
        },
    )
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_completion_recommend(
    model: Option<&Model>,
    count: i32,
    row_indices: *const i32,
    top: i32,
    best_cols: *mut i32,
    predictions: *mut f64,
) -> i32 {
    with_low_rank(
        model,
        |LowRank { model, seen, .. }, Model { base, settings, .. }| {
            let (count, top) = (size("count", count)?, size("top", top)?);
            // SAFETY: the header's contract.
            let (rows, best_cols, predictions) = unsafe {
                (
                    slice("row_indices", row_indices, count)?,
                    room("best_cols", best_cols, count.saturating_mul(top))?,
                    optional_room("predictions", predictions, count.saturating_mul(top))?,
                )
            };
            // The row after an implicit model's last stands for one that it does not know.
            let known = model.shape().0 + usize::from(model.options().implicit);
            let rows = base.positions("row_indices", rows, known)?;
            let rows: Vec<usize> = rows.iter().map(|&row| row as usize).collect();
            let lists = model.recommend(&rows, top, Some(seen), settings)?;
            write_lists(&lists, (top, *base), best_cols, predictions);
            Ok(())
        },
    )
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_completion_fold_in(
    model: Option<&Model>,
    rows: i32,
    count: i64,
    row_indices: *const i32,
    col_indices: *const i32,
    values: *const c_void,
    weights: *const c_void,
    value_type: i32,
    folded: Out<Option<Box<Model>>>,
) -> i32 {
    hand_over("folded", folded, || {
        let model = required(model, "model")?;
        let (known, base, settings) = (model.completion()?, model.base, model.settings.clone());
        let (shape, count) = (
            (size("rows", rows)?, known.model.shape().1),
            size("count", count)?,
        );
        let (indices, values) = ([row_indices, col_indices], (values, value_type));
        // SAFETY: the header's contract.
        let mut triplets = unsafe { Triplets::new(shape, count, indices, values, base)? };
        if !weights.is_null() {
            // SAFETY: the header's contract.
            let weights = unsafe { Floats::new("weights", weights, value_type, count)? };
            triplets.weights = Some(weights.weights("weights", base)?);
        }
        let entries = triplets.entries();
        let mut new = LowRank::new(
            known.model.fold_in(&entries, &settings)?,
            known.model.seen_in(&entries)?,
        );
        new.ids[COLS] = known.ids[COLS].clone();
        let fitted = Fitted::Completion(new);
        Ok(Model {
            base,
            settings,
            fitted,
        })
    })
}
