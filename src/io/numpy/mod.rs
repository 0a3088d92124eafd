//! NumPy's files: one array, and an archive of several.

pub(crate) mod npy;
pub(crate) mod npz;
