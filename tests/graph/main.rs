//! Users' own problems on graphs, through the public interface.

mod builder;
mod checker;
mod common;
mod failures;
mod prox;
mod robustness;
mod solver;
mod surrogates;
mod theory;
