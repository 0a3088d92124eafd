//! A Parquet file of flat columns. A null is a gap.

use parquet::errors::ParquetError;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field;

use super::csv::{Lines, put_number, put_text};
use super::{Spelled, damaged};
use crate::Result;
use crate::engine::check_memory;
use crate::error::{ErrorKind, catch_panic};
use crate::io::errors::excerpt;
use crate::io::limits::check_expansion;
use crate::io::text::input::{Conversion, Shape};

const FORMAT: &str = "Parquet file";
/// What pandas calls an index that has no name. It writes it last, and in a CSV first.
const PANDAS_INDEX: &str = "__index_level_0__";

pub(super) fn spell(name: &str, file: Vec<u8>, stored: u64) -> Result<Spelled> {
    let failure = |cause: ParquetError| damaged(name, FORMAT, cause);
    // The reader may panic on a damaged file.
    catch_panic(
        ErrorKind::InvalidInput,
        format!("the reader of {name}"),
        || {
            let reader = SerializedFileReader::new(bytes::Bytes::from(file)).map_err(failure)?;
            let groups = reader.metadata().row_groups().iter();
            let sizes = groups
                .flat_map(|group| group.columns())
                .map(|chunk| chunk.uncompressed_size() as u64);
            let unpacked = sizes.fold(0, u64::saturating_add);
            check_expansion(name, unpacked, stored)?;
            check_memory(unpacked, &format!("reading {name}"))?;

            let fields = reader.metadata().file_metadata().schema().get_fields();
            if let Some(field) = fields.iter().find(|field| !field.is_primitive()) {
                let cause = format!(
                    "its column {} holds lists or records",
                    excerpt(field.name())
                );
                return Err(damaged(name, FORMAT, cause));
            }
            let mut order: Vec<usize> = (0..fields.len()).collect();
            order.sort_by_key(|&at| fields[at].name() != PANDAS_INDEX);
            let (mut lines, mut line) = (Lines::new(name, stored), Vec::new());
            for title in order.iter().map(|&at| fields[at].name()) {
                put_text(&mut line, if title == PANDAS_INDEX { "" } else { title });
                line.push(b',');
            }
            line.pop();
            lines.push(&mut line)?;
            for row in reader.get_row_iter(None).map_err(failure)? {
                let cells = row.map_err(failure)?.into_columns();
                for &at in &order {
                    put_field(&mut line, &cells[at].1);
                    line.push(b',');
                }
                line.pop();
                // A line of nothing but commas would be passed over.
                if line.iter().all(|&byte| byte == b',') {
                    line.extend_from_slice(b"NA");
                }
                lines.push(&mut line)?;
            }
            let conversion = Conversion {
                description: format!("a {FORMAT}"),
                shape: Shape::Columns,
            };
            Ok((lines.into_stream(), conversion))
        },
    )
}

fn put_field(line: &mut Vec<u8>, field: &Field) {
    match field {
        Field::Null => {}
        Field::Double(number) => put_number(line, *number),
        Field::Float(number) => put_number(line, f64::from(*number)),
        Field::Float16(number) => put_number(line, number.to_f64()),
        Field::Str(text) => put_text(line, text),
        Field::Bytes(bytes) => put_text(line, &String::from_utf8_lossy(bytes.data())),
        other => put_text(line, &other.to_string()),
    }
}
