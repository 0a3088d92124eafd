//! Which samples each fold holds out.

use crate::regression::loss::Datafit;
use crate::regression::{Criterion, Data, Matrix, Options};
use crate::{Error, Result, random};

pub(super) struct Folds {
    /// For each row. One without weight is in no fold.
    pub fold_of: Vec<usize>,
    /// Each fold's rows, and their weight in all.
    pub rows: Vec<Vec<usize>>,
    pub weights: Vec<f64>,
}

impl Folds {
    /// The given folds, or else random ones with the same mix of classes.
    pub fn new(datafit: &Datafit, options: &Options, seed: u64) -> Result<Self> {
        let (len, labels) = (datafit.weights.len(), &datafit.targets.values);
        let mut counted: Vec<usize> = (0..len).filter(|&row| datafit.weights[row] > 0.0).collect();
        let has_classes = datafit.loss.has_classes();
        let class_of = |row: usize| {
            if has_classes {
                labels[row].max(0.0) as usize
            } else {
                0
            }
        };
        let mut fold_of = vec![usize::MAX; len];
        let count = if let Some(given) = &options.fold_ids {
            if given.len() != len {
                let rule = format!("there are {len} samples");
                return Err(Error::setting("the number of fold ids", given.len(), &rule));
            }
            let mut ids: Vec<u32> = counted.iter().map(|&row| given[row]).collect();
            ids.sort_unstable();
            ids.dedup();
            (counted.iter())
                .for_each(|&row| fold_of[row] = ids.partition_point(|&id| id < given[row]));
            ids.len()
        } else {
            random::stream(seed, 1).shuffle(&mut counted);
            counted.sort_by_key(|&row| class_of(row));
            let count = options.folds.min(counted.len());
            (counted.iter().zip((0..count).cycle())).for_each(|(&row, fold)| fold_of[row] = fold);
            count
        };
        let (mut rows, mut weights) = (vec![Vec::new(); count], vec![0.0; count]);
        // For each class: its samples, and the folds that they are in.
        let mut classes: Vec<(usize, Vec<usize>)> = Vec::new();
        for (row, &fold) in fold_of
            .iter()
            .enumerate()
            .filter(|(_, fold)| **fold < count)
        {
            rows[fold].push(row);
            weights[fold] += datafit.weights[row];
        }
        for (fold, rows) in rows.iter().enumerate() {
            for class in rows.iter().map(|&row| class_of(row)) {
                classes.resize(classes.len().max(class + 1), (0, Vec::new()));
                let (samples, folds) = &mut classes[class];
                *samples += 1;
                folds.extend(Some(fold).filter(|fold| folds.last() != Some(fold)));
            }
        }
        for (class, (samples, folds)) in classes.iter().enumerate() {
            check_class(
                has_classes.then_some(class),
                [*samples, folds.len(), count],
                options,
            )?;
        }
        Ok(Self {
            fold_of,
            rows,
            weights,
        })
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// Calls `set_up` on the data in which a fold's rows have no weight.
    pub fn without<'a, T>(
        &self,
        fold: usize,
        (matrix, datafit): (Matrix<'a>, &Datafit),
        set_up: impl FnOnce(&Data<'a, '_>) -> Result<T>,
    ) -> Result<T> {
        let mut weights = datafit.weights.clone();
        self.rows[fold].iter().for_each(|&row| weights[row] = 0.0);
        let mut data = Data::new(matrix, &datafit.targets.values).with_weights(&weights);
        data.offsets = Some(&datafit.offsets[..]).filter(|offsets| !offsets.is_empty());
        set_up(&data)
    }
}

/// Refuses a class, or without classes all the samples, if some fold would lack them.
fn check_class(
    class: Option<usize>,
    [samples, folds, count]: [usize; 3],
    options: &Options,
) -> Result<()> {
    let name = |class| format!("class {class}, counted from 0 in the labels' order,");
    let cause = match class.map(name) {
        None if samples < 2 => "at least two samples; give alpha instead".into(),
        None if folds < 2 => "at least two folds, but all samples have one fold id".into(),
        Some(class) if samples < 2 => {
            format!("at least two samples of each class, but {class} has one; give alpha instead")
        }
        Some(class) if folds < 2 => format!("each class in two folds, but {class} is all in one"),
        Some(class) if folds < count && options.criterion == Criterion::Auc => {
            format!("both classes in every fold for the AUC, but {class} is in {folds} of {count}")
        }
        _ => return Ok(()),
    };
    Err(Error::input(format!("cross-validation needs {cause}")))
}
