//! Standard output, output files, and the spelling of what goes into them.

use std::borrow::Cow;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::write::GzEncoder;

use super::{Json, invalid};
use crate::io::output::{check_writable, write_whole};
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

/// Opened by name, a redirected standard output would be replaced, with what `>>` meant to keep.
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

/// Refuses an output that cannot be written, or that would replace an input or another output.
pub fn check_outputs(outputs: &[&Path], inputs: &[&Path]) -> Result<()> {
    let mut taken: Vec<PathBuf> = inputs.iter().filter_map(|path| resolve(path)).collect();
    for &output in outputs.iter().filter(|&&path| !is_standard_output(path)) {
        check_writable(output)?;
        let resolved = resolve(output);
        if resolved.as_ref().is_some_and(|path| taken.contains(path)) {
            return Err(invalid(format!(
                "writing {} would replace an input or another output; choose another name",
                output.display()
            )));
        }
        taken.extend(resolved);
    }
    Ok(())
}

/// One name for a file that exists or is to come. Devices and pipes have none.
fn resolve(path: &Path) -> Option<PathBuf> {
    if let Ok(existing) = path.canonicalize() {
        return existing.is_file().then_some(existing);
    }
    let absolute = std::path::absolute(path).ok()?;
    Some(
        absolute
            .parent()?
            .canonicalize()
            .ok()?
            .join(path.file_name()?),
    )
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
