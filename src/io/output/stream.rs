//! Outputs that a rename would replace instead of feeding.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use super::{directory_of, links_from};

pub(super) enum Stream<'a> {
    /// One of this process's, by a name such as `/dev/stderr`. It may lead to a job's log.
    Descriptor(i32),
    /// A pipe, a device, or another process's descriptor.
    Named(&'a Path),
}

impl<'a> Stream<'a> {
    pub fn at(path: &'a Path) -> Option<Self> {
        let descriptor = |name: std::path::PathBuf| {
            let number = name.file_name()?.to_str()?.parse().ok()?;
            let folder = directory_of(&name).canonicalize().ok()?;
            let own = Path::new("/proc/self").canonicalize();
            if !folder.ends_with("fd") {
                None
            } else if folder == Path::new("/dev/fd") || own.is_ok_and(|own| folder.starts_with(own))
            {
                Some(Self::Descriptor(number))
            } else {
                folder.starts_with("/proc").then_some(Self::Named(path))
            }
        };
        let is_special =
            || fs::metadata(path).is_ok_and(|found| !found.is_file() && !found.is_dir());
        (links_from(path).find_map(descriptor))
            .or_else(|| is_special().then_some(Self::Named(path)))
    }

    pub fn open(&self) -> io::Result<File> {
        match *self {
            // Opened again by name, it would have an offset of its own, and a socket would refuse.
            Self::Descriptor(number) => system::duplicate_for_writing(number),
            Self::Named(path) => File::options().append(true).open(path),
        }
    }

    /// A named pipe is not opened, as its reader would take the closing for the end of the data.
    #[cfg(feature = "cli")]
    pub fn check(&self) -> io::Result<()> {
        match *self {
            Self::Named(path) if system::is_pipe(path) => system::check_access(path),
            _ => self.open().map(drop),
        }
    }
}

#[cfg(unix)]
#[allow(unsafe_code)]
#[cfg_attr(not(feature = "cli"), allow(dead_code))]
mod system {
    use std::os::fd::FromRawFd;
    use std::os::unix::{ffi::OsStrExt, fs::FileTypeExt};

    use super::*;

    fn succeeded(code: libc::c_int) -> io::Result<libc::c_int> {
        (code >= 0)
            .then_some(code)
            .ok_or_else(io::Error::last_os_error)
    }

    pub fn duplicate_for_writing(number: i32) -> io::Result<File> {
        // SAFETY: the call takes no pointer, and refuses a number that is not open.
        let flags = unsafe { libc::fcntl(number, libc::F_GETFL) };
        if flags < 0 || flags & libc::O_ACCMODE == libc::O_RDONLY {
            let cause = format!("descriptor {number} is not open for writing");
            return Err(io::Error::other(cause));
        }
        // SAFETY: as above, and nothing else owns the new descriptor.
        unsafe {
            succeeded(libc::fcntl(number, libc::F_DUPFD_CLOEXEC, 3))
                .map(|copy| File::from_raw_fd(copy))
        }
    }

    pub fn is_pipe(path: &Path) -> bool {
        fs::metadata(path).is_ok_and(|found| found.file_type().is_fifo())
    }

    pub fn check_access(path: &Path) -> io::Result<()> {
        let name = std::ffi::CString::new(path.as_os_str().as_bytes())?;
        // SAFETY: the name ends in a zero.
        succeeded(unsafe { libc::access(name.as_ptr(), libc::W_OK) }).map(drop)
    }
}

#[cfg(not(unix))]
#[cfg_attr(not(feature = "cli"), allow(dead_code))]
mod system {
    use super::*;

    pub fn duplicate_for_writing(_number: i32) -> io::Result<File> {
        Err(io::ErrorKind::Unsupported.into())
    }

    pub fn is_pipe(_path: &Path) -> bool {
        false
    }

    pub fn check_access(_path: &Path) -> io::Result<()> {
        Ok(())
    }
}
