//! The C interface. `include/dasyflexa.h` is its documentation and its safety contract, and
//! `tools/surface/bindings.py` checks that the two agree.
//!
//! Handles and single results are `Option`s of references, which have a C pointer's layout, so
//! only the functions that take arrays or text are `unsafe`. "The header's contract" in a safety
//! comment means that each such pointer is null or leads to as many items as the header says.

#![allow(unsafe_code)]

mod arrays;
mod boundary;
mod codes;
mod completion;
mod environment;
mod graph;
mod model;
#[cfg(feature = "mpi")]
mod mpi;
mod regression;
mod report;
mod settings;
mod solver;
