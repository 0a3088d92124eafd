//! `dasyflexa._native`: the solver's Rust API on NumPy's arrays. The Python package around it checks
//! the arguments and follows scikit-learn's conventions; `_native.pyi` declares what is here.

mod completion;
mod error;
mod quadratic;
mod regression;
mod regression_file;
mod solving;

#[pyo3::pymodule]
mod _native {
    #[pymodule_export]
    use crate::completion::{Bounds, Factorization, Seen, complete, load_completion};
    #[pymodule_export]
    use crate::quadratic::minimize_quadratic;
    #[pymodule_export]
    use crate::regression::{cross_validate, fit, path};
    #[pymodule_export]
    use crate::regression_file::{
        copy_regression, is_regression, load_regression, save_regression, score_table,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
