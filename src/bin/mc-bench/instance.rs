//! The matrix to complete and the model to fit to it.

use std::path::{Path, PathBuf};
use std::time::Instant;

use clap::{Args, ValueEnum};
use dasyflexa::completion::synthetic::Synthetic;
use dasyflexa::completion::{
    Bias, Entries, Hooks, Model, Options, Precision, Weighting, complete_with,
};
use dasyflexa::front::{self, Census, CompletionArgs, Console, MatrixArgs, grouped};
use dasyflexa::io::{Matrix, SavedCompletion};
use dasyflexa::{Peers, Result, Settings};

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Degrees {
    /// Every row has about as many entries, and so has every column
    Uniform,
    /// Log-normal, as in ratings data
    HeavyTailed,
}

/// The flags that ask for a generated matrix.
#[derive(Args, Default, PartialEq)]
#[command(
    next_help_heading = "Generated matrix (with none of these and no DATA, the paper's matrix and model)"
)]
#[group(id = "generated", multiple = true)]
pub struct GeneratorArgs {
    /// [default: 2200]
    #[arg(long, value_name = "M", value_parser = parse_count)]
    rows: Option<usize>,
    /// [default: 2200]
    #[arg(long, value_name = "N", value_parser = parse_count)]
    cols: Option<usize>,
    /// How many are observed, such as 500000, 500k or 10M [default: a tenth, up to 10M]
    #[arg(long, value_name = "COUNT", value_parser = parse_count)]
    entries: Option<usize>,
    /// The rank of the signal, which has variance 1; 0 leaves only noise [default: 10]
    #[arg(long, value_name = "R")]
    planted_rank: Option<u16>,
    /// Added to every value [default: 0]
    #[arg(long, value_name = "VALUE", value_parser = parse_value, allow_negative_numbers = true)]
    mean: Option<f64>,
    /// The standard deviation of the noise [default: 0.5]
    #[arg(long, value_name = "SIGMA", value_parser = parse_value, allow_negative_numbers = true)]
    noise: Option<f64>,
    /// How the entries are spread over rows and columns [default: uniform]
    #[arg(long, value_enum)]
    degrees: Option<Degrees>,
}

impl GeneratorArgs {
    pub fn is_paper(&self) -> bool {
        *self == Self::default()
    }

    pub fn synthetic(&self, seed: u64, is_implicit: bool) -> Synthetic {
        let paper = Synthetic {
            is_implicit,
            ..Synthetic::paper(seed)
        };
        if self.is_paper() {
            return paper;
        }
        let rows = self.rows.unwrap_or(paper.shape.0);
        let cols = self.cols.unwrap_or(paper.shape.1);
        let tenth = (rows.saturating_mul(cols) / 10).clamp(1, 10_000_000);
        Synthetic {
            shape: (rows, cols),
            entries: self.entries.unwrap_or(tenth),
            rank: self.planted_rank.map_or(10, usize::from),
            mean: self.mean.unwrap_or(0.0),
            noise: self.noise.unwrap_or(0.5),
            is_heavy_tailed: self.degrees == Some(Degrees::HeavyTailed),
            is_implicit,
            seed,
        }
    }

    pub fn name(&self, seed: u64) -> String {
        if self.is_paper() {
            return "the paper's instance".into();
        }
        let matrix = self.synthetic(seed, false);
        let degrees = ["uniform", "heavy-tailed"][usize::from(matrix.is_heavy_tailed)];
        format!("planted rank {}, {degrees} degrees", matrix.rank)
    }
}

/// A count, with k, M or G for its zeros if the user likes.
pub fn parse_count(text: &str) -> Result<usize, &'static str> {
    let units = [(['k', 'K'], 1e3), (['m', 'M'], 1e6), (['g', 'G'], 1e9)];
    let suffixed =
        (units.iter()).find_map(|(names, unit)| Some((text.strip_suffix(*names)?, *unit)));
    let (digits, unit) = suffixed.unwrap_or((text, 1.0));
    let count = digits.parse().map_or(0.0, |count: f64| count * unit);
    let is_valid = (1.0..=1e15).contains(&count) && (count - count.round()).abs() < 1e-3;
    (is_valid.then_some(count.round() as usize))
        .ok_or("it must be a whole number from 1, such as 500000, 500k or 10M")
}

/// Generated values are held in f32.
fn parse_value(text: &str) -> Result<f64, &'static str> {
    let value = text.parse().ok().filter(|value: &f64| value.abs() <= 1e30);
    value.ok_or("it must be a number no larger than 1e30")
}

fn paper_options() -> Options {
    let mut options = Options::default();
    (options.rank, options.lambda) = (Some(4), Some(1.0));
    (options.weighting, options.bias) = (Weighting::Plain, Bias::None);
    options
}

/// Where the matrix comes from, and what to fit to it.
#[derive(Args)]
pub struct InstanceArgs {
    /// Matrix Market, triplets or a wide table, gzipped or not; - is standard input
    #[arg(conflicts_with = "generated")]
    pub data: Option<PathBuf>,
    /// Score each run on this file
    #[arg(long, value_name = "FILE", requires = "data", conflicts_with_all = ["holdout", "generated"])]
    pub test: Option<PathBuf>,
    /// Keep this share of the entries out of the fit, and score each run on it
    #[arg(long, value_name = "FRACTION", value_parser = front::parse_fraction)]
    holdout: Option<f64>,
    /// Start each run from a saved model
    #[arg(
        long,
        value_name = "FILE.npz",
        requires = "data",
        conflicts_with = "generated"
    )]
    pub resume: Option<PathBuf>,
    #[command(flatten)]
    pub generator: GeneratorArgs,
    #[command(flatten)]
    model: CompletionArgs,
    #[command(flatten)]
    reading: MatrixArgs,
}

impl InstanceArgs {
    pub fn scores_or_resumes(&self) -> bool {
        self.test.is_some() || self.holdout.is_some() || self.resume.is_some()
    }
}

enum Source {
    File(Box<Matrix>),
    Generated(Entries<'static>),
}

/// A problem that is ready to be timed.
pub struct Instance {
    pub name: String,
    source: Source,
    /// The entries to fit, if they are not all of the source's.
    training: Option<Entries<'static>>,
    pub test: Option<Entries<'static>>,
    pub start: Option<Model>,
    pub options: Options,
    /// Of the entries to fit, on all ranks.
    pub census: Census,
    pub load_seconds: f64,
}

impl Instance {
    pub fn load(args: &InstanceArgs, seed: u64, console: &Console, peers: &Peers) -> Result<Self> {
        let started = Instant::now();
        let saved = args
            .resume
            .as_ref()
            .map(SavedCompletion::load)
            .transpose()?;
        let mut options = args.model.applied_to(match &saved {
            Some(saved) => saved.model.options().clone(),
            None if args.data.is_none() && args.generator.is_paper() => paper_options(),
            None => Options::default(),
        })?;
        let (mut test, mut start) = (None, None);
        let (name, source) = match &args.data {
            Some(path) => {
                [path]
                    .into_iter()
                    .chain(&args.test)
                    .chain(&args.resume)
                    .try_for_each(|path| front::check_shared_input(path, peers))?;
                let reader = args.reading.reader(None, console).among(peers);
                let reader = reader.for_model(options.implicit, saved.is_none());
                let matrix = reader.read(path)?;
                options.implicit |= saved.is_none() && args.model.is_implied_by(&matrix);
                let reader = reader.for_model(options.implicit, false);
                if let Some(path) = &args.test {
                    let read = reader.read_like(path, &matrix)?;
                    test = Some(read.renumbered(&matrix.row_ids, &matrix.col_ids).0);
                }
                start = saved.map(|saved| saved.aligned_with(&matrix));
                let name = path.file_name().unwrap_or_default().display().to_string();
                (name, Source::File(matrix.into()))
            }
            None => {
                let entries = args
                    .generator
                    .synthetic(seed, options.implicit)
                    .generate()?;
                (
                    args.generator.name(seed),
                    Source::Generated(front::share_of(entries, peers)),
                )
            }
        };
        let mut instance = Self {
            name,
            source,
            training: None,
            test,
            start,
            options: args.model.settled(options, false)?,
            census: Census::default(),
            load_seconds: 0.0,
        };
        if let Some(fraction) = args.holdout {
            let (training, held_out) = instance.entries().split_among(fraction, seed, peers)?;
            (instance.training, instance.test) = (Some(training), Some(held_out));
        }
        instance.census = Census::of(instance.entries(), peers)?;
        instance.load_seconds = started.elapsed().as_secs_f64();
        Ok(instance)
    }

    /// Chooses the penalties as `dasyflexa complete` does, unless they are given.
    pub fn choose_penalties(&mut self, settings: &Settings, console: &Console) -> Result<()> {
        if self.options.lambda.is_some() {
            return Ok(());
        }
        let mut choosing = Settings::default();
        choosing.peers = settings.peers.clone();
        (choosing.seed, choosing.cancel) = (settings.seed, settings.cancel.clone());
        (choosing.pinning, choosing.deterministic) =
            (settings.pinning.clone(), settings.deterministic);
        let mut show = |tried, most| console.tuning(tried, most);
        let mut hooks = Hooks::default();
        hooks.tuning = Some(&mut show);
        let fit = complete_with(self.entries(), &self.options, &choosing, hooks)?;
        self.options = fit.model.options().clone();
        Ok(())
    }

    /// The entries to fit.
    pub fn entries(&self) -> &Entries<'static> {
        self.training.as_ref().unwrap_or(match &self.source {
            Source::File(matrix) => &matrix.entries,
            Source::Generated(entries) => entries,
        })
    }

    /// The size of one number of the iteration.
    pub fn value_bytes(&self) -> usize {
        match self.options.precision {
            Precision::F64 => 8,
            _ => 4,
        }
    }

    pub fn save(&self, model: Model, path: &Path, peers: &Peers) -> Result<()> {
        match &self.source {
            Source::File(matrix) => {
                front::CompletionFile::new(matrix, &model, peers)?.save(&model, path)
            }
            Source::Generated(_) if peers.rank() == 0 => SavedCompletion::new(model).save(path),
            Source::Generated(_) => Ok(()),
        }
    }
}

/// Writes the generated matrix as Matrix Market.
pub fn write_matrix(args: &InstanceArgs, seed: u64, path: &Path) -> Result<()> {
    let generator = &args.generator;
    let entries = generator
        .synthetic(seed, args.model.is_implicit())
        .generate()?;
    let (rows, cols) = entries.shape();
    front::write_to(path, |out| {
        writeln!(out, "%%MatrixMarket matrix coordinate real general")?;
        let (name, count) = (generator.name(seed), entries.len());
        writeln!(
            out,
            "% mc-bench: {name}, seed {seed}, {} entries",
            grouped(count)
        )?;
        writeln!(out, "{rows} {cols} {count}")?;
        // The values were generated in f32, so this is the shortest spelling that loses nothing.
        (entries.iter()).try_for_each(|(row, col, value)| {
            writeln!(out, "{} {} {}", row + 1, col + 1, value as f32)
        })
    })
}
