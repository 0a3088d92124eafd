//! A pass of coordinate steps over the model, and the products that couple its classes.

use super::{Class, Move, Quadratic};
use crate::kernels::columns::{add_scaled, dot};
use crate::kernels::prefetch;
use crate::random;
use crate::regression::follower::rule::Rule;
use std::ops::Range;

impl Quadratic {
    /// Moves each coordinate to its best response. Returns the errors that it met, as `shares` has.
    pub(super) fn pass(
        &mut self,
        point: &mut Move,
        (room, mixed): (&mut [f32], &mut [f64]),
        rng: &mut random::Rng,
    ) -> [f32; 2] {
        let mut errors = [0.0; 2];
        self.classes
            .iter_mut()
            .for_each(|class| rng.shuffle(&mut class.runs));
        if let [class] = &self.classes[..] {
            self.pass_over(class, &mut point.values, &mut point.image, &mut errors);
            return errors;
        }
        self.mix(&point.image, mixed);
        let (seen, before) = room.split_at_mut(self.rows);
        rng.shuffle(&mut self.order);
        for &index in &self.order {
            let (class, image) = (
                &self.classes[index],
                &mut point.image[index * self.rows..][..self.rows],
            );
            couple(image, &class.couplings, mixed, seen);
            before[..self.rows].copy_from_slice(seen);
            self.pass_over(class, &mut point.values, seen, &mut errors);
            let changes = seen.iter().zip(&*before).zip(&class.couplings);
            for ((own, mixed), ((after, before), &coupling)) in
                image.iter_mut().zip(&mut *mixed).zip(changes)
            {
                let new = *own + (after - before);
                *mixed += f64::from(coupling) * (f64::from(new) - f64::from(*own));
                *own = new;
            }
        }
        errors
    }

    /// One class's part of a pass.
    fn pass_over(
        &self,
        class: &Class,
        values: &mut [f64],
        image: &mut [f32],
        all_errors: &mut [f32; 2],
    ) {
        let (
            simd,
            Class {
                cache,
                sparse,
                runs,
                ..
            },
            mut errors,
        ) = (self.simd, class, *all_errors);
        let mut shift = if self.has_intercept {
            dot(simd, cache.roots(), image)
        } else {
            0.0
        };
        for (turn, run) in runs.iter().enumerate() {
            // The order is random, so the hardware cannot foresee the next runs.
            let [next, later] =
                [1, 2].map(|ahead| runs.get(turn + ahead).unwrap_or(run).start as usize);
            (0..3).for_each(|ahead| prefetch(&self.coordinates, later + ahead));
            let (run, next) = (
                run.start as usize..run.end as usize,
                self.coordinates[next].place(),
            );
            sparse.quads.prefetch(next.start);
            for (coordinate, value) in self.coordinates[run.clone()].iter().zip(&mut values[run]) {
                if coordinate.copy.is_empty() {
                    let slot = &cache.slots[coordinate.place().start];
                    let ahead = cache.words_of(if next.is_empty() {
                        &cache.slots[next.start]
                    } else {
                        slot
                    });
                    let product = cache.column(slot).dot_ahead(simd, image, ahead);
                    let step = coordinate.respond(value, product, &mut shift, &mut errors);
                    if step != 0.0 {
                        cache.column(slot).add_to(simd, step, image);
                    }
                    continue;
                }
                let mut column = sparse.quads.pair(coordinate.place(), image);
                let step = coordinate.respond(value, column.dot(), &mut shift, &mut errors);
                if step != 0.0 {
                    column.add(step);
                }
            }
        }
        add_scaled(simd, -shift, cache.roots(), image);
        *all_errors = errors;
    }

    /// Replaces each of a move's steps by what `change` makes of its place, rule and size.
    #[inline(always)]
    pub(super) fn amend(
        &self,
        direction: &mut Move,
        mut change: impl FnMut(usize, Rule, f64) -> f64,
    ) {
        for (class, image) in self
            .classes
            .iter()
            .zip(direction.image.chunks_exact_mut(self.rows))
        {
            let mut shift = 0.0;
            for at in class.coordinates.clone() {
                let (coordinate, old) = (&self.coordinates[at], direction.values[at]);
                let new = change(at, coordinate.rule, old);
                if new != old {
                    direction.values[at] = new;
                    let step = (new - old) as f32;
                    match coordinate.place() {
                        Range { start, end } if start == end => class
                            .cache
                            .column(&class.cache.slots[start])
                            .add_to(self.simd, step, image),
                        place => class.sparse.quads.pair(place, image).add(step),
                    }
                    shift += step * coordinate.mean;
                }
            }
            add_scaled(self.simd, -shift, class.cache.roots(), image);
        }
    }

    /// The sum over the classes of their couplings times their images.
    fn mix(&self, image: &[f32], mixed: &mut [f64]) {
        mixed.fill(0.0);
        for (class, image) in self.classes.iter().zip(image.chunks_exact(self.rows)) {
            for (sum, (&coupling, &own)) in mixed.iter_mut().zip(class.couplings.iter().zip(image))
            {
                *sum += f64::from(coupling) * f64::from(own);
            }
        }
    }

    /// The vector whose product with any other image is the curvature between the two.
    pub(super) fn bend<'i>(
        &self,
        image: &'i [f32],
        room: &'i mut [f32],
        mixed: &mut [f64],
    ) -> &'i [f32] {
        if self.classes.len() == 1 {
            return image;
        }
        self.mix(image, mixed);
        let parts = image
            .chunks_exact(self.rows)
            .zip(room.chunks_exact_mut(self.rows));
        for (class, (image, out)) in self.classes.iter().zip(parts) {
            couple(image, &class.couplings, mixed, out);
        }
        room
    }
}

/// A class's image, with what the other classes' add to its derivatives.
fn couple(image: &[f32], couplings: &[f32], mixed: &[f64], out: &mut [f32]) {
    for ((out, &own), (&coupling, mixed)) in
        out.iter_mut().zip(image).zip(couplings.iter().zip(mixed))
    {
        let (own, coupling) = (f64::from(own), f64::from(coupling));
        *out = (own - coupling * (mixed - coupling * own)) as f32;
    }
}
