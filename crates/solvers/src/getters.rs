//! The methods of an estimator that only hand the run one of its parts.

/// Writes `y`, `derived_steps` and, if it is listed, `usual_iterations` in an `impl Estimator`:
/// `getters!(self => y: &self.y, rule: self.rule, usual_iterations: 500);`.
#[macro_export]
macro_rules! getters {
    ($self:ident => y: $y:expr, rule: $rule:expr $(, usual_iterations: $iterations:expr)?) => {
        fn y(&$self) -> &$crate::bilevel_core::Vector {
            $y
        }

        fn derived_steps(&mut $self) -> Option<&mut dyn $crate::bilevel_core::DerivedSteps> {
            Some(&mut $rule)
        }

        $(fn usual_iterations(&$self) -> usize { $iterations })?
    };
}
