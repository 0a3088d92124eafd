//! The model handle: loading, saving and what both kinds share.

use std::ffi::{CStr, c_char};
use std::path::PathBuf;

use super::arrays::{Base, text};
use super::boundary::{Out, Outcome, Refusal, call, required};
use super::codes::{DFX_KIND_COMPLETION, DFX_KIND_REGRESSION};
use super::completion::LowRank;
use super::settings::{automatic_if_zero, revise};
use super::solver::hand_over;
use crate::io::numpy::npz::NpzReader;
use crate::io::{SavedCompletion, SavedRegression};
use crate::{Pinning, Settings};

/// `dfx_model`.
pub(super) struct Model {
    pub base: Base,
    /// For the threads that recommend and fold in.
    pub settings: Settings,
    pub fitted: Fitted,
}

pub(super) enum Fitted {
    Completion(LowRank),
    Regression(SavedRegression),
}

impl Model {
    /// A model that no solver has said where to run.
    pub fn unplaced(base: Base, fitted: Fitted) -> Self {
        let pinning = Pinning::Off;
        let settings = Settings {
            pinning,
            ..Settings::default()
        };
        Self {
            base,
            settings,
            fitted,
        }
    }

    pub fn completion(&self) -> Outcome<&LowRank> {
        match &self.fitted {
            Fitted::Completion(model) => Ok(model),
            Fitted::Regression(_) => Err(Refusal::state(
                "this is a regression model, but the call is for a completion model",
            )),
        }
    }

    pub fn regression(&self) -> Outcome<&SavedRegression> {
        match &self.fitted {
            Fitted::Regression(model) => Ok(model),
            Fitted::Completion(_) => Err(Refusal::state(
                "this is a completion model, but the call is for a regression model",
            )),
        }
    }
}

fn to_path(path: &CStr) -> PathBuf {
    #[cfg(unix)]
    return <std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(path.to_bytes()).into();
    #[cfg(not(unix))]
    return path.to_string_lossy().into_owned().into();
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_model_load(
    model: Out<Option<Box<Model>>>,
    base: i32,
    path: *const c_char,
) -> i32 {
    hand_over("model", model, || {
        // SAFETY: the header's contract.
        let (base, path) = (Base::new(base)?, to_path(unsafe { text("path", path)? }));
        let fitted = match NpzReader::open(&path)?.kind()?.as_str() {
            "regression" => Fitted::Regression(SavedRegression::load(path)?),
            _ => Fitted::Completion(SavedCompletion::load(path)?.into()),
        };
        Ok(Model::unplaced(base, fitted))
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn dfx_model_save(model: Option<&Model>, path: *const c_char) -> i32 {
    call(|| {
        // SAFETY: the header's contract.
        let (model, path) = (
            required(model, "model")?,
            to_path(unsafe { text("path", path)? }),
        );
        Ok(match &model.fitted {
            Fitted::Completion(low_rank) => low_rank.to_saved(model.base).save(path),
            Fitted::Regression(saved) => saved.save(path),
        }?)
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_model_destroy(model: Option<&mut Option<Box<Model>>>) -> i32 {
    call(|| required(model, "model").map(|handle| *handle = None))
}

#[unsafe(no_mangle)]
extern "C" fn dfx_model_kind(model: Option<&Model>, kind: Out<i32>) -> i32 {
    call(|| {
        let code = match required(model, "model")?.fitted {
            Fitted::Completion(_) => DFX_KIND_COMPLETION,
            Fitted::Regression(_) => DFX_KIND_REGRESSION,
        };
        required(kind, "kind")?.write(code);
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn dfx_model_set_threads(model: Option<&mut Model>, threads: i32) -> i32 {
    call(|| {
        revise(&mut required(model, "model")?.settings, |settings| {
            automatic_if_zero("threads", threads).map(|threads| settings.threads = threads)
        })
    })
}
