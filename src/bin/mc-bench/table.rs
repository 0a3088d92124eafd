//! The benchmark's figures as text.

use dasyflexa::bench::placement;
use dasyflexa::front::{grouped, significant};

use crate::report::{Line, Results};

/// Columns of right-aligned cells under their headings.
pub struct Table<'a, R> {
    rows: &'a [R],
    columns: Vec<Vec<String>>,
}

impl<'a, R> Table<'a, R> {
    pub fn new(rows: &'a [R]) -> Self {
        Self {
            rows,
            columns: Vec::new(),
        }
    }

    pub fn column(self, heading: &str, cell: impl Fn(&R) -> String) -> Self {
        self.optional(heading, |row| Some(cell(row)))
    }

    /// A column that is left out if all its cells are.
    pub fn optional(mut self, heading: &str, cell: impl Fn(&R) -> Option<String>) -> Self {
        let cells: Vec<_> = self.rows.iter().map(cell).collect();
        if cells.iter().any(Option::is_some) {
            let cells = cells.into_iter().map(|cell| cell.unwrap_or("-".into()));
            self.columns
                .push([heading.to_owned()].into_iter().chain(cells).collect());
        }
        self
    }

    pub fn text(&self) -> String {
        let mut lines = vec![Vec::new(); self.rows.len() + 1];
        for column in &self.columns {
            let width = column
                .iter()
                .map(|cell| cell.chars().count())
                .max()
                .unwrap_or(0);
            for (line, cell) in lines.iter_mut().zip(column) {
                line.push(format!("{cell:>width$}"));
            }
        }
        lines.iter().map(|line| line.join("  ") + "\n").collect()
    }
}

pub fn percent(share: f64) -> String {
    format!("{:.1}%", 100.0 * share)
}

pub fn milliseconds(seconds: f64) -> String {
    format!("{:.1}", 1e3 * seconds)
}

impl Results<'_> {
    pub fn text(&self) -> String {
        let tables = [self.times(), self.costs(), self.places(), self.counters()];
        format!("{}\n{}", self.heading(), tables.join("\n"))
    }

    fn counters<'a>(&'a self) -> String {
        if let Err(cause) = &self.last().run.counts[0] {
            return format!("No cycles, instructions or cache misses were counted: {cause}.\n");
        }
        let headings = ["cycles/entry", "instructions/entry", "cache misses/entry"];
        let add = |table: Table<'a, Line>, (event, heading)| {
            table.optional(heading, |line| {
                Some(significant(self.count_per_entry(line, event)?, 3))
            })
        };
        headings
            .into_iter()
            .enumerate()
            .fold(self.cases(), add)
            .text()
    }

    fn heading(&self) -> String {
        let (instance, options, run) = (self.instance, &self.instance.options, &self.last().run);
        let [rows, cols] = instance.census.occupied().map(grouped);
        let [method, bias, precision] = self.choices();
        let target = match self.target_objective {
            Some(objective) => format!("objective {objective}"),
            None => format!("optimality {:e}", run.report.tolerance),
        };
        let (entries, repeats) = (grouped(instance.census.entries), self.lines[0].times.len());
        let lambda = significant(options.lambda.unwrap_or(0.0), 4);
        let (rank, penalty) = (run.rank, options.weighting.name());
        let terms = match instance.options.implicit {
            true => format!(
                "implicit with confidence {}",
                significant(instance.options.confidence.unwrap_or(1.0), 4)
            ),
            false => format!("bias {bias}"),
        };
        [
            format!("Machine   {}, {}\n", self.machine.summary(), run.report.simd),
            format!("Matrix    {}: {rows} × {cols}, {entries} entries\n", instance.name),
            format!("Model     rank {rank}, lambda {lambda}, penalty {penalty}, {terms}, {precision}, method {method}\n"),
            dasyflexa::front::describe_ranks(&run.report.ranks),
            format!("Target    {target}, certified; times include set-up; median of {repeats}\n"),
        ]
        .concat()
    }

    /// The columns that name each case.
    fn cases(&self) -> Table<'_, Line> {
        Table::new(&self.lines)
            .column("threads", |line| line.run.report.threads.to_string())
            .optional("schedule", |line| {
                (self.has_stragglers() || line.case.is_synchronous)
                    .then(|| line.case.schedule().into())
            })
            .optional("straggler", |line| {
                Some(format!("{}×", line.case.straggler?))
            })
    }

    fn times(&self) -> String {
        self.cases()
            .column("time ms", |line| milliseconds(line.run.seconds()))
            .column("set-up ms", |line| {
                milliseconds(line.run.report.seconds.setup)
            })
            .column("sweeps", |line| grouped(line.run.report.sweeps))
            .optional("M entries/s", |line| {
                Some(format!("{:.1}", self.entries_per_second(line)? / 1e6))
            })
            .column("speed-up", |line| format!("{:.2}", self.speedup(line)))
            .optional("slow-down", |line| {
                Some(format!("{:.2}", self.slowdown(line)?))
            })
            .column("objective", |line| {
                significant(line.run.report.objective, 7)
            })
            .optional("test RMSE", |line| {
                let rmse = (line.run.test_rmse).filter(|_| line.run.test_ranking.is_none());
                Some(significant(rmse?, 5))
            })
            .optional("test NDCG", |line| {
                Some(significant(line.run.test_ranking?.model.ndcg, 4))
            })
            .optional("missed target", |line| {
                (!line.run.has_reached_target).then(|| line.run.report.status.to_string())
            })
            .text()
    }

    fn places(&self) -> String {
        let spread = |level: usize| {
            move |line: &Line| {
                let cpus = &line.run.report.cpus;
                (!cpus.is_empty()).then(|| placement::spread(cpus)[level].to_string())
            }
        };
        self.cases()
            .optional("NUMA nodes", spread(0))
            .optional("caches", spread(1))
            .optional("cores", spread(2))
            .column("CPUs", |line| match &line.run.report.cpus[..] {
                [] => "not pinned".into(),
                cpus => placement::list(cpus),
            })
            .text()
    }

    fn costs(&self) -> String {
        let bounds = |line: &Line| line.run.report.asynchrony;
        self.cases()
            .column("gap/B", |line| {
                format!(
                    "{}/{}",
                    bounds(line).max_update_gap,
                    bounds(line).update_bound
                )
            })
            .column("delay/D", |line| {
                format!("{}/{}", bounds(line).max_delay, bounds(line).delay_bound)
            })
            .column("waiting", |line| percent(bounds(line).wait_share))
            .column("monitor", |line| percent(line.monitor_share()))
            .optional("peak MB", |line| {
                Some(format!("{:.1}", line.run.memory?.peak as f64 / 1e6))
            })
            .optional("bytes/entry", |line| {
                Some(format!("{:.1}", self.bytes_per_entry(line)?))
            })
            .optional("memory GB/s", |line| {
                Some(format!("{:.1}", line.bandwidth? / 1e9))
            })
            .optional("sweep's share", |line| {
                Some(percent(self.streaming_ratio(line)?.recip()))
            })
            .text()
    }
}
