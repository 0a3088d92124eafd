//! Writes a file whole or not at all, and adds to a pipe, a device or an open descriptor.

mod replace;
mod stream;

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use crate::{Error, ErrorKind, Result};
use replace::Replacement;
use stream::Stream;

/// Linux follows no more, and calls a longer chain a loop.
const MAX_LINKS: usize = 40;

/// Runs `write` on a temporary file, which then takes the place of `path`. If `write` fails, or
/// the process dies in it, `path` still holds what it held. A stream is written to directly.
pub(crate) fn write_whole(
    path: &Path,
    write: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>,
) -> Result<()> {
    let fill = |file: &File| {
        let mut buffer = BufWriter::with_capacity(1 << 18, file);
        write(&mut buffer)?;
        buffer.flush()
    };
    let attempt = || {
        if let Some(stream) = Stream::at(path) {
            return fill(&stream.open()?);
        }
        let replacement = Replacement::of(path)?;
        fill(replacement.file())?;
        replacement.commit()
    };
    attempt().map_err(|cause| write_error(ErrorKind::System, path, &cause))
}

/// Finds out, without touching `path`, whether `write_whole` could write it.
#[cfg(feature = "cli")]
pub(crate) fn check_writable(path: &Path) -> Result<()> {
    let probe = match Stream::at(path) {
        Some(stream) => stream.check(),
        None => Replacement::of(path).map(drop),
    };
    probe.map_err(|cause| write_error(ErrorKind::InvalidSetting, path, &cause))
}

/// Whether `write_whole` adds to `path`, and so cannot seek in it.
pub(crate) fn is_stream(path: &Path) -> bool {
    Stream::at(path).is_some()
}

/// What all the names of a file have in common, where the system tells it.
pub(crate) fn identity(file: &fs::Metadata) -> Option<(u64, u64)> {
    #[cfg(unix)]
    use std::os::unix::fs::MetadataExt;
    #[cfg(unix)]
    return Some((file.dev(), file.ino()));
    #[cfg(not(unix))]
    return Some(file).and(None);
}

fn write_error(kind: ErrorKind, path: &Path, cause: &io::Error) -> Error {
    Error::new(kind, format!("cannot write {}: {cause}", path.display()))
}

/// `path`, and each name that its symbolic links lead to. The last need not exist yet.
fn links_from(path: &Path) -> impl Iterator<Item = PathBuf> {
    let next = |name: &PathBuf| Some(directory_of(name).join(fs::read_link(name).ok()?));
    std::iter::successors(Some(path.to_owned()), next).take(MAX_LINKS + 1)
}

fn directory_of(path: &Path) -> &Path {
    let parent = path.parent().filter(|parent| *parent != Path::new(""));
    parent.unwrap_or(Path::new("."))
}
