//! A lock-free asynchronous solver for min Σ f_i(x of a few blocks) + Σ g_i(x_i), where each f_i
//! is smooth and each g_i convex. It implements DAsyFLEXA, from Loris Cannelli, Francisco
//! Facchinei, Gesualdo Scutari and Vyacheslav Kungurtsev, "Asynchronous Optimization over Graphs:
//! Linear Convergence under Error Bound Conditions".
//!
//! Workers update blocks of variables without locks. The default method also stops them all for
//! global steps, often after only a few sweeps over the blocks; [`Method::Paper`] takes none.
//!
//! | Module | For |
//! |---|---|
//! | [`completion`] | A low-rank model of a partly observed matrix |
//! | [`regression`] | The LASSO, the elastic net, the group LASSO and sparse logistic regression |
//! | [`graph`] | Your own problem, with a [`penalty`] or a constraint on each block |
//! | [`io`] | Data files and model files |
//! | [`network`] | A simulated network, and MPI |
//!
//! Data, the problem's options and the shared [`Settings`] go in; a model and a [`Report`] come
//! out. Misuse is an [`Error`], and how a solve ended is its [`Status`].

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod bench;
pub mod completion;
mod engine;
mod error;
mod ffi;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod front;
pub mod graph;
pub mod io;
mod kernels;
pub mod network;
pub mod penalty;
mod random;
pub mod regression;
#[cfg(test)]
mod solves;

pub use engine::{
    Asynchrony, CancelToken, Method, Peers, Pinning, Progress, RankReport, Report, Sample, Seconds,
    Settings, Status,
};
pub use error::{Error, ErrorKind, Result};
