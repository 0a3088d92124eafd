//! The targets of a data file: numbers, or classes however they are spelled.

use super::data::Purpose;
use crate::io::errors::{error_at, excerpt};
use crate::io::ids::check_id;
use crate::io::options::Decimal;
use crate::io::text::chunks::append;
use crate::io::text::file_order::{Runs, gather_texts};
use crate::io::text::gap_codes::GapCodes;
use crate::io::text::number::{amount, is_gap, parse_cell};
use crate::regression::{Loss, MAX_CLASSES};
use crate::{Error, Peers, Result};

/// A class, as it was first spelled.
#[derive(Clone)]
struct Class {
    spelling: String,
    /// `1`, `+1` and `1.0` are one class.
    number: Option<f64>,
    line: u64,
}

pub(super) struct Labels<'p> {
    purpose: Purpose<'p>,
    decimal: Option<Decimal>,
    /// The targets, or their places in `classes`.
    values: Vec<f64>,
    /// A parser stops at one too many, and leaves the refusal to the merge, which knows the file's order.
    classes: Vec<Class>,
}

impl<'p> Labels<'p> {
    pub fn new(purpose: Purpose<'p>, decimal: Option<Decimal>) -> Self {
        let mut labels = Self {
            purpose,
            decimal,
            values: Vec::new(),
            classes: Vec::new(),
        };
        let known = purpose.schema().map_or(&[][..], |schema| &schema.classes);
        labels.classes = known
            .iter()
            .map(|spelling| labels.class(spelling, 0))
            .collect();
        labels
    }

    fn class(&self, spelling: &str, line: u64) -> Class {
        Class {
            spelling: spelling.into(),
            number: parse_cell(spelling, self.decimal).ok().flatten(),
            line,
        }
    }

    fn find(&self, class: &Class) -> Option<usize> {
        let is_same = |known: &Class| match known.number {
            Some(number) => class.number == Some(number),
            None => known.spelling == class.spelling,
        };
        self.classes.iter().position(is_same)
    }

    fn has_classes(&self) -> bool {
        match self.purpose {
            Purpose::Training { loss, .. } => loss.has_classes(),
            Purpose::Scoring(schema) | Purpose::Prediction(schema) => !schema.classes.is_empty(),
        }
    }

    /// The most classes that there may be.
    fn most(&self) -> usize {
        match self.purpose {
            Purpose::Training {
                loss: Loss::Logistic,
                ..
            } => 2,
            _ => MAX_CLASSES,
        }
    }

    /// Whether a target is needed, and `text` is none.
    pub fn is_missing(&self, text: &str, codes: &GapCodes) -> bool {
        // A class may well be called `none` or `-`.
        let is_class = || {
            ["none", "null", "-"]
                .iter()
                .any(|name| text.eq_ignore_ascii_case(name))
                || self.classes.iter().any(|class| class.spelling == text)
        };
        !matches!(self.purpose, Purpose::Prediction(_))
            && (codes.matches(text, self.decimal)
                || (is_gap(text) && !(self.has_classes() && is_class())))
    }

    pub fn push(&mut self, text: &str, line: u64) -> Result<(), String> {
        let value = match self.purpose {
            Purpose::Prediction(_) => return Ok(()),
            _ if self.is_missing(text, &GapCodes::NONE) => return Err("the target is missing".into()),
            _ if self.has_classes() => self.place(text, line)?,
            _ => match parse_cell(text, self.decimal) {
                Ok(value) => value.unwrap_or_default(),
                Err(cause) => amount(text, self.decimal).ok_or_else(|| {
                    format!("the target {cause}; for two classes, use --loss logistic, for more, --loss multinomial, and for a gap, --missing")
                })?,
            },
        };
        if value < 0.0
            && matches!(
                self.purpose,
                Purpose::Training {
                    loss: Loss::Poisson,
                    ..
                }
            )
        {
            return Err(format!(
                "the target is {value}, but the Poisson loss needs counts, which are not negative"
            ));
        }
        self.values.push(value);
        Ok(())
    }

    fn place(&mut self, text: &str, line: u64) -> Result<f64, String> {
        if let Some(place) = self.classes.iter().position(|class| class.spelling == text) {
            return Ok(place as f64);
        }
        let class = self.class(text, line);
        if let Some(place) = self.find(&class) {
            return Ok(place as f64);
        } else if self.purpose.schema().is_some() {
            let (text, known) = (excerpt(text), self.list());
            return Err(format!(
                "the label {text} is not one of the model's classes, {known}"
            ));
        } else if self.classes.len() <= self.most() {
            check_id(text).map_err(|cause| format!("the label: {cause}"))?;
            self.classes.push(class);
        }
        Ok((self.classes.len() - 1) as f64)
    }

    fn list(&self) -> String {
        let names: Vec<_> = self
            .classes
            .iter()
            .take(20)
            .map(|class| excerpt(&class.spelling))
            .collect();
        names.join(" and ")
    }

    pub fn merge(&mut self, part: &mut Self, name: &str) -> Result<()> {
        let mut places = Vec::new();
        for class in &part.classes {
            let place = self.find(class).unwrap_or(self.classes.len());
            if place == self.most() {
                let (next, known) = (excerpt(&class.spelling), self.list());
                let cause = match place {
                    2 => format!(
                        "the logistic loss needs two classes, but {next} is a third, after {known}; for more, use --loss multinomial"
                    ),
                    _ => format!(
                        "the multinomial loss takes at most {place} classes, but {next} is one more"
                    ),
                };
                return Err(error_at(name, class.line, cause));
            } else if place == self.classes.len() {
                self.classes.push(class.clone());
            }
            places.push(place as f64);
        }
        if !places.is_empty() {
            (part.values.iter_mut()).for_each(|place| *place = places[*place as usize]);
        }
        append(&mut self.values, &mut part.values, name)
    }

    /// The labels of all ranks, in the file's order.
    pub fn unite(mut self, runs: &Runs, name: &str, peers: &Peers) -> Result<Self> {
        if peers.is_alone() {
            return Ok(self);
        }
        let (spellings, lines): (Vec<_>, Vec<_>) = (self.classes.iter())
            .map(|class| (class.spelling.clone(), class.line))
            .unzip();
        let met = (gather_texts(spellings, peers)?.into_iter()).zip(peers.gather(&lines)?.concat());
        let [mut all, mut others] = [(); 2].map(|()| Self::new(self.purpose, self.decimal));
        others.classes = met
            .map(|(spelling, line)| self.class(&spelling, line))
            .collect();
        others.classes.sort_by_key(|class| class.line);
        all.merge(&mut others, name)?;
        all.merge(&mut self, name)?;
        all.values = runs.sort(peers.gather(&all.values)?.concat(), 1);
        Ok(all)
    }

    /// The targets, and the classes that 0, 1 and so on stand for: ascending as numbers, or else as text.
    pub fn finish(mut self, name: &str) -> Result<(Vec<f64>, Vec<String>)> {
        if let Purpose::Training { loss, .. } = self.purpose {
            if self.classes.len() == 1 {
                let (loss, only) = (loss.name(), self.list());
                return Err(Error::input(format!(
                    "the {loss} loss needs two classes, but {name} has only one: {only}"
                )));
            }
            let mut order: Vec<usize> = (0..self.classes.len()).collect();
            match self
                .classes
                .iter()
                .map(|class| class.number)
                .collect::<Option<Vec<f64>>>()
            {
                Some(numbers) => order.sort_by(|&a, &b| numbers[a].total_cmp(&numbers[b])),
                None => order.sort_by_key(|&place| &self.classes[place].spelling),
            }
            if !order.is_sorted() {
                let mut places = vec![0.0; order.len()];
                (order.iter().enumerate()).for_each(|(new, &old)| places[old] = new as f64);
                (self.values.iter_mut()).for_each(|place| *place = places[*place as usize]);
                self.classes = order.iter().map(|&old| self.classes[old].clone()).collect();
            }
        }
        let spellings = self.classes.into_iter().map(|class| class.spelling);
        Ok((self.values, spellings.collect()))
    }
}
