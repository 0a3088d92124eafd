//! Sparse regression, through the library and the command line.

#[cfg(feature = "cli")]
mod cli;
mod common;
#[cfg(feature = "cli")]
mod files;
mod folds;
mod hard_cases;
#[cfg(feature = "cli")]
mod kinds;
mod models;
mod paths;
#[cfg(feature = "cli")]
mod peers;
#[cfg(feature = "cli")]
mod program;
mod reference;
mod solver;
#[cfg(feature = "cli")]
mod tables;
