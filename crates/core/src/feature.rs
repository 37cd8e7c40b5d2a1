//! What one part of a run offers and another needs.

use crate::{Convexity, Form, Level, Problem};

/// The most variables and rows of a small problem: with bounds alone, with rows, and with linear-quadratic form.
const SMALL: [usize; 3] = [24, 80, 160];

macro_rules! features {
    ($($owner:literal { $($variant:ident, $name:literal, $phrase:literal;)* })*) => {
        /// Something that one part of a run offers, and another may need.
        $(
            #[doc = concat!("\n# Offered by ", $owner, "\n")]
            $(#[doc = concat!("- [`", stringify!($variant), "`](Self::", stringify!($variant), "): ", $phrase)])*
        )*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Feature {
            $($(#[doc = concat!("Offered by ", $owner, ": ", $phrase, ".")] $variant,)*)*
        }

        impl Feature {
            const ALL: &[Self] = &[$($(Self::$variant,)*)*];

            /// Its name in lists and in JSON.
            pub fn name(self) -> &'static str {
                match self { $($(Self::$variant => $name,)*)* }
            }

            /// A phrase that can follow "needs".
            pub fn phrase(self) -> &'static str {
                match self { $($(Self::$variant => $phrase,)*)* }
            }
        }
    };
}

features! {
    "a problem" {
        Values, "values", "values of both objectives";
        Gradients, "gradients", "gradients of both objectives";
        SecondOrder, "second-order", "Hessian-vector products";
        SearchableLower, "searchable-lower", "a lower level that is cheap enough to solve from many starts";
        SmoothLower, "smooth-lower", "a smooth lower level without constraints";
        ConvexLower, "convex-lower", "a convex lower level";
        StronglyConvexLower, "strongly-convex-lower", "a strongly convex lower level";
        Structure, "structure", "a linear model's loss and penalty as the lower level";
        Residuals, "residuals", "a loss of the residuals `A y - b`";
        Episodes, "episodes", "a new episode for each step";
        Shards, "shards", "rows that can be dealt out to the nodes of a network";
    }
    "an estimator" {
        Direction, "direction", "a direction for x";
        Solved, "solved", "values and gradients that are solved to a tolerance, not for a fixed number of steps";
        Penalized, "penalized", "a y that descends the upper objective too, and so chooses among lower solutions";
        Anywhere, "anywhere", "a lower solver that runs to a tolerance at any x, however badly conditioned";
        Kinks, "kinks", "the value and the slope of a validation curve with kinks, as sparse models have";
        Networked, "networked", "a program for each node of a network";
        Copies, "copies", "a copy of x on each node of a network";
    }
    "a regularizer, or the lack of one" {
        SmoothUpper, "smooth-upper", "no regularizer other than a box";
    }
    "a problem with constraints" {
        Constraints, "constraints", "smooth functions under constraints, or formulas with bounds";
        Small, "small", "few variables and constraints";
        CurvedLower, "curved-lower", "a constrained lower level that is not a linear program";
        LinearQuadratic, "linear-quadratic", "linear constraints, and objectives that are linear or convex quadratics";
    }
    "an estimator that moves x itself" {
        Search, "search", "a search of its own over x and y together";
    }
    "a problem of a size that can be factored" {
        Direct, "direct", "a linear model that is small enough to be solved by factorisations";
    }
}

/// A set of [`Feature`]s.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Features(u64);

impl Features {
    /// What a smooth, strongly convex problem with second-order products offers.
    pub const REGULAR: Self = Self::of(&[
        Feature::Values,
        Feature::Gradients,
        Feature::SecondOrder,
        Feature::SmoothLower,
        Feature::ConvexLower,
        Feature::StronglyConvexLower,
    ]);

    /// All that a problem with constraints may turn out to offer once it is built.
    pub const CONSTRAINED: Self =
        Self::of(&[Feature::Constraints, Feature::Small, Feature::CurvedLower, Feature::LinearQuadratic]);

    /// The set of the given features.
    pub const fn of(features: &[Feature]) -> Self {
        match features {
            [] => Self(0),
            [first, rest @ ..] => Self::of(rest).with(*first),
        }
    }

    /// What a built problem offers. A shape that is not known gets the benefit of the doubt.
    pub fn of_problem(problem: &dyn Problem) -> Self {
        let convexity = problem.convexity();
        let is_free = problem.y_bounds().is_none() && problem.constraints(Level::Lower).is_none();
        (problem.form().map_or_else(Self::default, |form| Self::of_form(problem, form)))
            .with_if(Feature::Values, problem.values().is_some() || problem.noisy_values().is_some())
            .with_if(Feature::Gradients, problem.gradients().is_some())
            .with_if(Feature::SecondOrder, problem.second_order().is_some())
            .with_if(Feature::SearchableLower, problem.is_searchable())
            .with_if(Feature::Structure, problem.sparse_models().is_some())
            .with_if(
                Feature::Residuals,
                problem.sparse_models().is_some_and(|own| own.loss().is_of_residuals()),
            )
            .with_if(Feature::Direct, problem.direct().is_some())
            .with_if(Feature::Episodes, problem.episodes().is_some())
            .with_if(Feature::Shards, problem.shards().is_some())
            .with_if(Feature::SmoothLower, problem.lower_term().is_none() && is_free)
            .with_if(Feature::ConvexLower, convexity != Convexity::Nonconvex)
            .with_if(
                Feature::StronglyConvexLower,
                matches!(convexity, Convexity::Strong | Convexity::Unknown),
            )
    }

    fn of_form(problem: &dyn Problem, form: Form) -> Self {
        let levels = [Level::Upper, Level::Lower].into_iter().filter_map(|level| problem.constraints(level));
        let rows: usize = levels.map(|own| own.relations().len()).sum();
        let most = if rows == 0 { SMALL[0] } else { SMALL[1 + usize::from(form.is_linear_quadratic)] };
        Self::of(&[Feature::Constraints])
            .with_if(Feature::Small, problem.start_x().len() + problem.start_y().len() + rows <= most)
            .with_if(Feature::CurvedLower, !form.is_lower_linear)
            .with_if(Feature::LinearQuadratic, form.is_linear_quadratic)
    }

    /// This set with one more feature.
    #[must_use]
    pub const fn with(self, feature: Feature) -> Self {
        self.with_if(feature, true)
    }

    /// This set with a feature put in or taken out.
    #[must_use]
    pub const fn with_if(self, feature: Feature, present: bool) -> Self {
        let bit = 1 << feature as u32;
        Self(if present { self.0 | bit } else { self.0 & !bit })
    }

    /// The features of either set.
    #[must_use]
    pub const fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// Whether the set holds a feature.
    pub const fn contains(self, feature: Feature) -> bool {
        self.0 & (1 << feature as u32) != 0
    }

    /// The first of these features that `offered` lacks.
    pub fn first_missing_from(self, offered: Self) -> Option<Feature> {
        self.iter().find(|&feature| !offered.contains(feature))
    }

    /// The features of the set.
    pub fn iter(self) -> impl Iterator<Item = Feature> {
        Feature::ALL.iter().copied().filter(move |&feature| self.contains(feature))
    }
}
