//! Lines and dots in the plane, as SVG.

use super::Outcome;

const SIZE: f64 = 720.0;
const MARGIN: f64 = 40.0;

type Point = [f64; 2];

/// Up to `most_files` plain arguments, and the file that `--svg FILE` names.
pub fn arguments(most_files: usize) -> Outcome<(Vec<String>, Option<String>)> {
    let (mut files, mut drawing, mut words) = (Vec::new(), None, std::env::args().skip(1));
    while let Some(word) = words.next() {
        match word.as_str() {
            "--svg" => drawing = Some(words.next().ok_or("--svg needs a file")?),
            _ if !word.starts_with('-') && files.len() < most_files => files.push(word),
            _ => {
                return Err(
                    format!("{word} was not expected; the only option is --svg FILE").into(),
                );
            }
        }
    }
    Ok((files, drawing))
}

/// The least and the greatest.
pub fn extent(values: impl IntoIterator<Item = f64>) -> (f64, f64) {
    let widen = |(low, high): (f64, f64), x: f64| (low.min(x), high.max(x));
    values.into_iter().fold((f64::MAX, f64::MIN), widen)
}

#[derive(Default)]
pub struct Drawing(Vec<(Point, Point, &'static str, f64)>);

impl Drawing {
    pub fn line(&mut self, from: Point, to: Point, colour: &'static str, width: f64) {
        self.0.push((from, to, colour, width));
    }

    pub fn dot(&mut self, at: Point, colour: &'static str, width: f64) {
        self.line(at, at, colour, width);
    }

    pub fn save(&self, path: &str, caption: &str) -> Outcome {
        let along = |axis: usize| {
            extent(
                self.0
                    .iter()
                    .flat_map(|(from, to, ..)| [from[axis], to[axis]]),
            )
        };
        let ((left, right), (bottom, top)) = (along(0), along(1));
        let scale = (SIZE - 2.0 * MARGIN) / (right - left).max(top - bottom);
        let place = |[x, y]: Point| {
            format!(
                "{:.1} {:.1}",
                MARGIN + scale * (x - left),
                MARGIN + scale * (top - y)
            )
        };
        let height = (scale * (top - bottom) + 2.0 * MARGIN).round();
        let mut text = format!(
            "<svg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 {SIZE} {height}' stroke-linecap='round'>\n\
             <rect width='{SIZE}' height='{height}' fill='white'/>\n\
             <text x='{MARGIN}' y='22' font-family='sans-serif' font-size='14'>{caption}</text>\n"
        );
        for &(from, to, colour, width) in &self.0 {
            let (from, to) = (place(from), place(to));
            text +=
                &format!("<path d='M{from}L{to}' stroke='{colour}' stroke-width='{width:.1}'/>\n");
        }
        std::fs::write(path, text + "</svg>\n").map_err(|cause| format!("{path}: {cause}"))?;
        println!("drew {path}");
        Ok(())
    }
}
