//! Families of small problems whose truth is known: the plugins `quadratic`, `log-cosh` and `noisy`.

mod model;
mod noisy;
pub(crate) mod terms;

use bilevel_core::setting::{NonNegative, Numbers};
use bilevel_core::{
    Context, Feature, Features, Info, Plugin, Problem, ProblemSettings, SettingError, register,
};
use model::{Family, Nonlinear};
use noisy::Noisy;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use terms::{Rows, Terms};

/// Declares a family's settings: those of its quadratic part, which `serde` cannot flatten in while it refuses
/// unknown keys, and then its own.
macro_rules! family_settings {
    ($(#[$doc:meta])* $name:ident { $($(#[$own_doc:meta])* $own:ident: $type:ty = $default:expr,)* }) => {
        $(#[$doc])*
        #[derive(Serialize, Deserialize, JsonSchema)]
        #[serde(default, deny_unknown_fields)]
        struct $name {
            /// The size of x. Left out, it is that of `coupling`, or 3.
            x_size: Option<bilevel_core::setting::Count>,
            /// The size of y. Left out, it is that of `hessian` or `coupling`, or 4.
            y_size: Option<bilevel_core::setting::Count>,
            /// The symmetric matrix A, as a list of rows. Left out, it is drawn with eigenvalues from 1 to `condition`.
            hessian: Option<Rows>,
            /// The condition number of a drawn A.
            condition: NonNegative,
            /// The matrix B, with a row for each entry of y. Left out, it is drawn with Frobenius norm 1.
            coupling: Option<Rows>,
            /// The vector c. Left out, it is drawn from [-2, 2].
            offset: Option<Numbers>,
            /// The vector d. Left out, it is drawn from [-2, 2].
            target: Option<Numbers>,
            /// The factor r on the size of x.
            ridge: NonNegative,
            $($(#[$own_doc])* $own: $type,)*
            /// The first x.
            start: Numbers,
            /// The first y.
            start_y: Numbers,
        }

        impl Default for $name {
            fn default() -> Self {
                Self {
                    x_size: None,
                    y_size: None,
                    hessian: None,
                    condition: NonNegative::new(4.0),
                    coupling: None,
                    offset: None,
                    target: None,
                    ridge: NonNegative::new(0.2),
                    $($own: $default,)*
                    start: Numbers::One(0.0),
                    start_y: Numbers::One(0.0),
                }
            }
        }

        impl $name {
            fn terms(&self, context: &Context) -> Result<Terms, SettingError> {
                let Self { x_size, y_size, hessian, condition, coupling, offset, target, ridge, start, start_y, .. } = self;
                terms::Given { x_size, y_size, hessian, condition, coupling, offset, target, ridge, start, start_y }
                    .complete(context.random("family"))
            }
        }
    };
}

family_settings! {
    /// A quadratic problem with a known solution: `f = y.Ay/2 - y.(Bx + c)` and `F = |y - d|^2/2 + r |x|^2/2`.
    ///
    /// Whatever is left out is drawn from the seed.
    Quadratic {}
}

impl Plugin for Quadratic {
    const INFO: Info = Info::new("quadratic", "our own test family").offers(Features::REGULAR);
}
register!(problem, Quadratic);

impl ProblemSettings for Quadratic {
    fn build(&self, context: &Context) -> Result<Box<dyn Problem>, SettingError> {
        Ok(Box::new(Family { terms: self.terms(context)?, nonlinear: None }))
    }
}

family_settings! {
    /// A problem with a nonconvex upper level and known constants. With `lc = ln cosh` summed over entries,
    /// `f = y.Ay/2 - y.(Bx + c) + s lc(y - Cx)` and `F = lc(y - d) + r lc(x) + w sum cos(x)`.
    ///
    /// Whatever is left out is drawn from the seed.
    LogCosh {
        /// The factor s on the lower level's nonlinear term.
        bend: NonNegative = NonNegative::new(0.5),
        /// The matrix C, of the shape of B. Left out, it is drawn with Frobenius norm 1.
        bend_coupling: Option<Rows> = None,
        /// The factor w on the cosines.
        ripple: NonNegative = NonNegative::new(1.0),
    }
}

impl Plugin for LogCosh {
    const INFO: Info = Info::new("log-cosh", "our own test family")
        .offers(Features::REGULAR)
        .example("problem = { start = 0.5 }");
}
register!(problem, LogCosh);

impl ProblemSettings for LogCosh {
    fn build(&self, context: &Context) -> Result<Box<dyn Problem>, SettingError> {
        let terms = self.terms(context)?;
        let shape = terms.coupling.dim();
        let coupling =
            terms::coupling(&self.bend_coupling, "bend_coupling", shape, &mut context.random("bend"))?;
        let nonlinear = Nonlinear { bend: self.bend.get(), coupling, ripple: self.ripple.get() };
        Ok(Box::new(Family { terms, nonlinear: Some(nonlinear) }))
    }
}

family_settings! {
    /// A problem that offers only noisy values: `f = y.Ay/2 - y.(Bx + c) + kappa cos(a.x + k.y) + zeta.y` and
    /// `F = fit(y - d) + r |x|^2/2 + xi.(x, y)`, where zeta and xi are normal noise that the seed of a query fixes.
    ///
    /// `fit(e)` is `|e|^2/2` without a ripple, and else `sum(sqrt(1 + e^2) - 1)`. Whatever is left out is drawn from
    /// the run's seed. The metrics give the truth at the final x.
    NoisyFamily {
        /// The deviation of each entry of zeta and xi.
        noise: NonNegative = NonNegative::new(0.1),
        /// The factor kappa on the cosine. It must leave f strongly convex.
        ripple: NonNegative = NonNegative::new(0.0),
        /// The vector a. Left out, it is drawn with norm 1.
        ripple_x: Option<Numbers> = None,
        /// The vector k. Left out, it is drawn with norm 1.
        ripple_y: Option<Numbers> = None,
    }
}

impl Plugin for NoisyFamily {
    const INFO: Info =
        Info::new("noisy", "our own test family, for the setting of Aghasi and Ghadimi (2024)")
            .offers(Features::REGULAR.with_if(Feature::Gradients, false).with_if(Feature::SecondOrder, false))
            .example("problem = { start = 2.0, ripple = 0.5 }");
}
register!(problem, NoisyFamily);

impl ProblemSettings for NoisyFamily {
    fn build(&self, context: &Context) -> Result<Box<dyn Problem>, SettingError> {
        let (noise, ripple, along) = (self.noise.get(), self.ripple.get(), [&self.ripple_x, &self.ripple_y]);
        Ok(Box::new(Noisy::new(self.terms(context)?, noise, ripple, along, context.random("ripple"))?))
    }
}
