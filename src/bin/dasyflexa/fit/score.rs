//! How well a model predicts some samples.

use dasyflexa::front::{self, Json, grouped, significant};
use dasyflexa::io::Samples;
use dasyflexa::regression::{Loss, Model, area_under_curve};
use dasyflexa::{Peers, Result};

pub struct Score {
    pub samples: usize,
    /// With their JSON names.
    measures: Vec<(&'static str, f64)>,
}

impl Score {
    pub fn new(
        model: &Model,
        samples: &Samples,
        weights: Option<&[f64]>,
        peers: &Peers,
    ) -> Result<Self> {
        let (s, y) = (samples.scores(model, peers)?, &samples.targets);
        let weight = |row: usize| weights.map_or(1.0, |weights| weights[row]);
        let rows = (0..y.len()).filter(|&row| weight(row) > 0.0);
        let total: f64 = rows.clone().map(weight).sum();
        let mean = |term: &dyn Fn(usize) -> f64| {
            rows.clone().map(|i| weight(i) * term(i)).sum::<f64>() / total
        };
        let measures = match model.loss() {
            Loss::Squared => {
                let (centre, error) = (mean(&|i| y[i]), mean(&|i| (y[i] - s[i]).powi(2)));
                let variance = mean(&|i| (y[i] - centre).powi(2));
                vec![("rmse", error.sqrt()), ("r2", 1.0 - error / variance)]
            }
            Loss::Logistic => vec![
                (
                    "accuracy",
                    mean(&|i| f64::from((y[i] > 0.0) == (s[i] > 0.0))),
                ),
                (
                    "log_loss",
                    mean(&|i| (-s[i].abs()).exp().ln_1p() + s[i].max(0.0) - y[i] * s[i]),
                ),
                (
                    "auc",
                    area_under_curve(rows.clone().map(|i| (s[i], y[i] > 0.0, weight(i)))),
                ),
            ],
            Loss::Poisson => {
                if let Some(count) = y.iter().find(|&&count| count < 0.0) {
                    return Err(front::invalid(format!(
                        "a target to score on is {count}, but counts are not negative"
                    )));
                }
                let deviance = |score: &dyn Fn(usize) -> f64| {
                    let log_ratio = |i: usize| {
                        if y[i] > 0.0 {
                            y[i].ln() - score(i)
                        } else {
                            0.0
                        }
                    };
                    2.0 * mean(&|i| y[i] * log_ratio(i) - y[i] + score(i).exp())
                };
                let offset = |i: usize| samples.offsets().get(i).copied().unwrap_or(0.0);
                let level = (mean(&|i| y[i]) / mean(&|i| offset(i).exp())).ln();
                let (own, null) = (deviance(&|i| s[i]), deviance(&|i| level + offset(i)));
                vec![("deviance", own), ("d2", 1.0 - own / null)]
            }
            Loss::Multinomial => {
                let all = |i: usize| s[i..].iter().copied().step_by(y.len());
                let top = |i: usize| all(i).fold(f64::MIN, f64::max);
                let is_right = |i: usize| {
                    let top = top(i);
                    f64::from(all(i).position(|score| score == top) == Some(y[i] as usize))
                };
                let loss = |i: usize| {
                    let top = top(i);
                    let odds: f64 = all(i).map(|score| (score - top).exp()).sum();
                    odds.ln() + top - s[y[i] as usize * y.len() + i]
                };
                vec![("accuracy", mean(&is_right)), ("log_loss", mean(&loss))]
            }
            other => {
                return Err(front::invalid(format!(
                    "the {} loss has no score",
                    other.name()
                )));
            }
        };
        Ok(Self {
            samples: rows.count(),
            measures,
        })
    }

    pub fn describe(&self) -> String {
        let describe = |&(name, value): &(&str, f64)| match name {
            "r2" | "d2" | "auc" if !value.is_finite() => None,
            "accuracy" => Some(format!("accuracy {:.2}%", 100.0 * value)),
            "rmse" => Some(format!("RMSE {}", significant(value, 4))),
            "r2" => Some(format!("R² {value:.3}")),
            "d2" => Some(format!("D² {value:.3}")),
            "auc" => Some(format!("AUC {value:.4}")),
            _ => Some(format!(
                "{} {}",
                name.replace('_', " "),
                significant(value, 4)
            )),
        };
        let parts: Vec<String> = self.measures.iter().filter_map(describe).collect();
        format!("{} on {} samples", parts.join(", "), grouped(self.samples))
    }

    pub fn add_to(&self, json: &mut Json, prefix: &str) {
        for &(name, value) in &self.measures {
            json.insert(format!("{prefix}_{name}"), value.into());
        }
    }
}
