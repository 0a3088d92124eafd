//! Standard output, output files, and the spelling of what goes into them.

use std::borrow::Cow;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::write::GzEncoder;

use super::{Json, invalid};
use crate::io::output::{check_writable, identity, is_stream, write_whole};
use crate::io::text::number::{amount, is_gap, is_number, without_flags};
use crate::{Error, ErrorKind, Result};

/// Writes a file whole or not at all. The path `-` is standard output, and a name that ends in
/// `.gz` is gzipped.
pub fn write_to(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
    if path.extension().is_some_and(|extension| extension == "gz") {
        return write_whole(path, |file| {
            let mut text = BufWriter::new(GzEncoder::new(file, Compression::fast()));
            write(&mut text)?;
            text.into_inner()?.finish().map(drop)
        });
    }
    if !is_standard_output(path) {
        return write_whole(path, |file| write(file));
    }
    let mut out = BufWriter::with_capacity(1 << 16, io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        // A reader that has seen enough, such as `head`, is no failure.
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => Err(Error::new(
            ErrorKind::System,
            format!("cannot write to standard output: {cause}"),
        )),
        _ => Ok(()),
    }
}

fn is_standard_output(path: &Path) -> bool {
    ["-", "/dev/stdout", "/dev/fd/1"]
        .map(Path::new)
        .contains(&path)
}

/// Writes `text` to a file, whole or not at all.
pub fn write_file(path: &Path, text: &str) -> Result<()> {
    write_to(path, |out| out.write_all(text.as_bytes()))
}

/// `print!` that does not panic on a closed pipe.
pub fn print(text: &str) -> Result<()> {
    write_file(Path::new("-"), text)
}

pub fn print_json(report: &Json) -> Result<()> {
    print(&format!("{:#}\n", serde_json::Value::from(report.clone())))
}

/// Refuses an output that cannot be written, or that would change an input or replace another
/// output. Several outputs may add to one stream.
pub fn check_outputs(outputs: &[&Path], inputs: &[&Path]) -> Result<()> {
    let mut taken: Vec<_> = inputs.iter().filter_map(|path| FileId::of(path)).collect();
    let outputs = outputs.iter().filter(|&&path| !is_standard_output(path));
    let (streams, files): (Vec<&Path>, Vec<&Path>) = outputs.partition(|path| is_stream(path));
    for (at, output) in files.iter().chain(&streams).enumerate() {
        check_writable(output)?;
        let file = FileId::of(output);
        if file.as_ref().is_some_and(|file| taken.contains(file)) {
            return Err(invalid(format!(
                "writing {} would replace an input or another output; choose another name",
                output.display()
            )));
        }
        taken.extend(file.filter(|_| at < files.len()));
    }
    Ok(())
}

/// What is the same under every name of a file that exists or is to come.
#[derive(PartialEq)]
enum FileId {
    Inode((u64, u64)),
    Name(PathBuf),
}

impl FileId {
    /// Devices and pipes have none.
    fn of(path: &Path) -> Option<Self> {
        if let Ok(found) = path.metadata() {
            let name = || path.canonicalize().ok().map(Self::Name);
            let file = identity(&found).map(Self::Inode).or_else(name);
            return file.filter(|_| found.is_file());
        }
        let folder = std::path::absolute(path)
            .ok()?
            .parent()?
            .canonicalize()
            .ok()?;
        Some(Self::Name(folder.join(path.file_name()?)))
    }
}

/// An id or a label as a cell between `separator`s. Text that a spreadsheet would run as a
/// formula gets a leading apostrophe; a number such as -3 is left alone.
pub fn csv_text<'a>(text: &'a str, separator: &str) -> Cow<'a, str> {
    let guarded: Cow<'a, str> = match is_formula(text) {
        true => format!("'{text}").into(),
        false => text.into(),
    };
    match text.contains(separator) || text.contains(['"', '\n', '\r', ',', ';', '\t']) {
        true => format!("\"{}\"", guarded.replace('"', "\"\"")).into(),
        false => guarded,
    }
}

/// Each id as a cell of a CSV file.
pub fn csv_cells(ids: &[String]) -> Vec<Cow<'_, str>> {
    ids.iter().map(|id| csv_text(id, ",")).collect()
}

pub(super) fn is_formula(text: &str) -> bool {
    text.starts_with(['=', '+', '-', '@', '\t', '\r'])
        && !is_gap(text)
        && !is_number(without_flags(text))
        && amount(text, None).is_none()
}

/// The shortest text that reads back as `value`.
pub fn shortest(value: f64) -> impl std::fmt::Display {
    serde_json::Value::from(value)
}

/// `value` to so many significant digits, with an exponent only if it is very large or small.
pub fn significant(value: f64, digits: usize) -> String {
    let rounded = format!("{value:.*e}", digits.saturating_sub(1));
    match rounded.parse::<f64>() {
        Ok(value) if value == 0.0 || (1e-4..1e7).contains(&value.abs()) => value.to_string(),
        Ok(value) => format!("{value:e}"),
        Err(_) => rounded,
    }
}

/// A count with its thousands set off: 10,284.
pub fn grouped(count: impl TryInto<u64>) -> String {
    let mut text = count.try_into().unwrap_or(u64::MAX).to_string();
    for at in (1..text.len()).rev().skip(2).step_by(3) {
        text.insert(at, ',');
    }
    text
}
