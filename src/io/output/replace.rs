//! Giving a regular file new contents, and keeping its owner, its permissions and its other names.

use std::fs::{self, File, Metadata};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::{directory_of, identity, links_from};

/// The new contents, in a temporary file.
pub(super) struct Replacement {
    temporary: NamedTempFile,
    /// The file itself, if the path was a symbolic link.
    target: PathBuf,
    /// The old file, if a rename cannot stand in for it and the contents must be copied into it.
    in_place: Option<File>,
}

impl Replacement {
    pub fn of(path: &Path) -> io::Result<Self> {
        let target = links_from(path).last().unwrap_or_default();
        let old = match fs::metadata(path) {
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => return Err(cause),
            found => found.ok(),
        };
        let names_directory = path.file_name().is_none() || path.to_string_lossy().ends_with('/');
        if names_directory || old.as_ref().is_some_and(Metadata::is_dir) {
            return Err(io::Error::other("it names a directory, not a file"));
        }
        old.iter().try_for_each(check_replaceable)?;
        let mut names = tempfile::Builder::new();
        names.prefix(".dasyflexa-").suffix(".tmp");
        let beside = names.make_in(directory_of(&target), |name| {
            File::options()
                .read(true)
                .write(true)
                .create_new(true)
                .open(name)
        });
        let open_old = || File::options().write(true).open(&target).map(Some);
        let (in_place, temporary) = match (beside, old) {
            (beside, None) => (None, beside?),
            (Ok(beside), Some(old)) => {
                let is_like_old = take_over(beside.as_file(), &old);
                // File systems without permissions refuse this, and lose nothing by it.
                let _ = beside.as_file().set_permissions(old.permissions());
                (if is_like_old { None } else { open_old()? }, beside)
            }
            // A file may be open to a user whose directory is not.
            (Err(cause), Some(_)) if is_forbidden(&cause) => (open_old()?, names.tempfile()?),
            (Err(cause), Some(_)) => return Err(cause),
        };
        Ok(Self {
            temporary,
            target,
            in_place,
        })
    }

    pub fn file(&self) -> &File {
        self.temporary.as_file()
    }

    pub fn commit(self) -> io::Result<()> {
        self.file().sync_all()?;
        if let Some(old) = &self.in_place {
            return copy_into(old, self.temporary);
        }
        match self.temporary.persist(&self.target) {
            Ok(_) => {
                // This makes the rename last. Some file systems refuse it, and the data are safe.
                let _ = File::open(directory_of(&self.target)).and_then(|folder| folder.sync_all());
                Ok(())
            }
            // The file is a mount point, as one that is lent to a container is.
            Err(refusal) if refusal.error.kind() == io::ErrorKind::ResourceBusy => copy_into(
                &File::options().write(true).open(&self.target)?,
                refusal.file,
            ),
            Err(refusal) => Err(refusal.error),
        }
    }
}

fn is_forbidden(cause: &io::Error) -> bool {
    use io::ErrorKind::{PermissionDenied, ReadOnlyFilesystem};
    matches!(cause.kind(), PermissionDenied | ReadOnlyFilesystem)
}

fn check_replaceable(old: &Metadata) -> io::Result<()> {
    if old.permissions().readonly() {
        return Err(io::Error::other("the file is read-only"));
    }
    for (stream, name) in [("output", "/dev/stdout"), ("error", "/dev/stderr")] {
        let log = fs::metadata(name).ok().as_ref().and_then(identity);
        if log.is_some() && log == identity(old) {
            let cause =
                format!("standard {stream} goes to that file; to add to it, write to {name}");
            return Err(io::Error::other(cause));
        }
    }
    Ok(())
}

/// Gives `new` the owner of `old`, and says whether a rename would now lose nothing.
#[cfg(unix)]
fn take_over(new: &File, old: &Metadata) -> bool {
    use std::os::unix::fs::{MetadataExt, fchown};
    let owner = |file: &Metadata| (file.uid(), file.gid());
    let has_owner = new.metadata().is_ok_and(|new| owner(&new) == owner(old))
        || fchown(new, Some(old.uid()), Some(old.gid())).is_ok();
    has_owner && old.nlink() <= 1
}

#[cfg(not(unix))]
fn take_over(_new: &File, _old: &Metadata) -> bool {
    true
}

/// Unlike a rename this takes time. If it is cut short, the temporary file stays, and is whole.
fn copy_into(old: &File, new: NamedTempFile) -> io::Result<()> {
    let (old_len, new_len) = (old.metadata()?.len(), new.as_file().metadata()?.len());
    let copy = |start: u64, end: u64| {
        let (mut from, mut to) = (new.as_file(), old);
        from.seek(SeekFrom::Start(start))?;
        to.seek(SeekFrom::Start(start))?;
        io::copy(&mut from.take(end - start), &mut to)?;
        to.sync_all()
    };
    // The part that needs room goes first, so that a full disk leaves the old contents.
    let common = old_len.min(new_len);
    copy(common, new_len).or_else(|cause| old.set_len(old_len).and(Err(cause)))?;
    let Err(cause) = old.set_len(new_len).and_then(|()| copy(0, common)) else {
        return Ok(());
    };
    let (_, kept) = new.keep()?;
    let message = format!("{cause}; it is damaged, but {} is whole", kept.display());
    Err(io::Error::new(cause.kind(), message))
}
