//! What a run may ask of the steps that an estimator derives.

use bilevel_linalg::Vector;

/// The rule behind an estimator's derived steps, from [`Estimator::derived_steps`](crate::Estimator::derived_steps).
/// It never changes a step that was given.
pub trait DerivedSteps {
    /// See [`Estimator::back_off`](crate::Estimator::back_off).
    fn back_off(&mut self) -> bool;

    /// Makes the step that it suggests for x slower from now on, and says whether it could. The run calls it after
    /// going back to its best point, when Phi has risen above that.
    fn slow_down(&mut self) -> bool {
        false
    }

    /// The latest derived steps, as the tables `estimator`, `driver` and `tuning` of a config that would give them.
    fn chosen(&self) -> toml::Table {
        toml::Table::new()
    }

    /// See [`Estimator::follow_gradient`](crate::Estimator::follow_gradient).
    fn follow_gradient(&mut self, _share: f64) {}

    /// Whether the step that it suggests for x is derived, and not a setting of the estimator's.
    fn derives_x_step(&self) -> bool {
        true
    }

    /// A factor on the suggested step for each entry of x. Only a driver that will use them may ask.
    fn x_scales(&mut self) -> Option<&Vector> {
        None
    }
}
