//! Sparse regression, through the library and the command line.

#[cfg(feature = "cli")]
mod cli;
mod common;
#[cfg(feature = "cli")]
mod files;
mod hard_cases;
mod paths;
#[cfg(feature = "cli")]
mod peers;
#[cfg(feature = "cli")]
mod program;
mod reference;
mod solver;
#[cfg(feature = "cli")]
mod tables;
