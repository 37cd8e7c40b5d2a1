//! The problems, for the builder.

// `just builders` makes this file from the registry.

use crate::builder::macros::*;
use crate::builder::value::*;

either! {
    /// The forms of `command.x.start`.
    CommandXTableStart { is(f64), list(f64), rows(f64) }
}

/// The forms of `command.x.min`.
pub type CommandXTableMin = CommandXTableStart;

/// The forms of `command.x.max`.
pub type CommandXTableMax = CommandXTableStart;

table! {
    /// The keys of `command.x`.
    CommandXTable {
        /// The first value. Left out, it is 0, or the nearest bound.
        start: into(CommandXTableStart),
        /// The least value. Left out, there is none.
        min: into(CommandXTableMin),
        /// The greatest value. Left out, there is none.
        max: into(CommandXTableMax),
        /// The number of entries of a vector, or the rows and the columns of a matrix.
        size: into(Counts),
    }
}

either! {
    /// The forms of `command.x`.
    CommandX { is(f64), list(f64), rows(f64), is(CommandXTable) }
}

/// The forms of `command.y.start`.
pub type CommandYTableStart = CommandXTableStart;

/// The forms of `command.y.min`.
pub type CommandYTableMin = CommandXTableStart;

/// The forms of `command.y.max`.
pub type CommandYTableMax = CommandXTableStart;

/// The keys of `command.y`.
pub type CommandYTable = CommandXTable;

either! {
    /// The forms of `command.y`.
    CommandY { is(f64), list(f64), rows(f64), is(CommandYTable) }
}

plugin! {
    /// A black box whose values, which may be noisy, come from your own program in any language.
    ///
    /// The program is started once. For each line `{"format": 1, "queries": [{"level": "upper", "x": [..], "y": [..],
    /// "seed": 7}, ..]}` on its standard input it prints one line, a JSON list with a number for each query.
    ///
    /// Source: your own problem.
    Command = "command": IsProblem {
        /// The program and its arguments, such as `["python3", "model.py"]`. No shell reads them. Required.
        command: list_into(Text),
        /// The folder in which it runs, relative to the config. Default: `"."`.
        folder: into(Text),
        /// The most seconds that one reply may take. The first reply's include the program's start. Default: `60.0`.
        timeout: is(f64),
        /// The upper variables by name, each as `{ start, min, max, size }` or as its start alone. Required.
        x: named(CommandX),
        /// The lower variables, in the same form but without bounds. Required.
        y: named(CommandY),
        /// The first x as one flat list. Left out, each variable has its own start.
        start: into(Numbers),
    }
}

words! {
    /// The choices for `elastic-net.loss`.
    ElasticNetLoss {
        /// `|A y - b|^2 / (2 n)`.
        Squared = "squared",
        /// The mean absolute residual, for noise with outliers.
        L1 = "l1",
        /// The root of the mean squared residual.
        L2 = "l2",
        /// The largest absolute residual, for bounded noise.
        Linf = "linf",
        /// The mean cross-entropy of classes.
        Logistic = "logistic",
        /// Half the mean Poisson deviance, for counts. The model predicts the exponential of its score.
        Poisson = "poisson",
        /// Half the squared error up to `huber_threshold`, and linear beyond it, for targets with outliers.
        Huber = "huber",
        /// The mean pinball loss of `quantile`.
        Quantile = "quantile",
    }
}

words! {
    /// The choices for `elastic-net.class_weights`.
    ElasticNetClassWeightsName {
        /// Every class has the same total weight in the training rows.
        Balanced = "balanced",
    }
}

either! {
    /// The forms of `elastic-net.class_weights`.
    ElasticNetClassWeights { is(ElasticNetClassWeightsName), is(toml::Table) }
}

words! {
    /// The choices for `elastic-net.synthetic.design`.
    ElasticNetSyntheticDesign {
        /// Normal columns of norm 1, and a few coefficients of size 1 to 10: the outline of Xiao and others (2026), with our numbers.
        Spikes = "spikes",
        /// Normal entries, and a run of ones at the start of each third of the coefficients (Liu and others 2024).
        Blocks = "blocks",
    }
}

words! {
    /// The choices for `elastic-net.synthetic.noise`.
    ElasticNetSyntheticNoise {
        /// Standard normal.
        Normal = "normal",
        /// Laplace, of scale 1.
        Laplace = "laplace",
        /// Uniform from -1 to 1.
        Uniform = "uniform",
    }
}

table! {
    /// The keys of `elastic-net.synthetic`.
    ElasticNetSynthetic {
        /// Which paper's data is drawn. Default: `"spikes"`.
        design: is(ElasticNetSyntheticDesign),
        /// The number of features. Left out, it is 250 for `spikes` and 600 for `blocks`.
        features: is(usize),
        /// The number of true coefficients that are not 0. Left out, it is 5 for `spikes` and 150 for `blocks`.
        nonzeros: is(usize),
        /// The number of training rows. Left out, it is 100.
        train: is(usize),
        /// The number of validation rows. Left out, it is 30 for `spikes` and 100 for `blocks`.
        validation: is(usize),
        /// The number of test rows. Left out, it is 100.
        test: is(usize),
        /// The law of the noise. Left out, it is `laplace` for the `l1` loss, `uniform` for `linf`, and else `normal`.
        noise: is(ElasticNetSyntheticNoise),
        /// The factor on the noise. Left out, it is 0.001 for `spikes`, and makes it half the signal for `blocks`.
        noise_level: is(f64),
    }
}

plugin! {
    /// The elastic net, `loss + l1 |y|_1 + l2 |y|^2 / 2`, with x = (l1, l2) tuned on validation rows or folds.
    ///
    /// The search runs over the penalties' logarithms, which is what a step size or a regularizer acts on.
    ///
    /// Source: Zou and Hastie (2005); Xiao and others (2026), equations 26 and 27.
    ElasticNet = "elastic-net": IsProblem {
        /// The share of l1 in l1 + l2, above 0. x is then that sum alone, which is scikit-learn's alpha. Left out,
        /// both are tuned.
        l1_ratio: is(f64),
        /// Whether every coefficient but the intercept is kept from falling below 0. Default: `false`.
        nonnegative: is(bool),
        /// The loss of the training rows. Validation rows are judged by the same, but by squared error for a norm. Default: `"squared"`.
        loss: is(ElasticNetLoss),
        /// The error at which the `huber` loss turns from squared to linear, in the target's units. Left out, it is
        /// 1.345 robust deviations of a first fit's errors.
        huber_threshold: is(f64),
        /// The quantile that the `quantile` loss predicts, between 0 and 1. Left out, it is the median.
        quantile: is(f64),
        /// Factors on each class's losses, in training and in validation: "balanced", or a table of label = weight.
        class_weights: into(ElasticNetClassWeights),
        /// Whether the model has an intercept, which is not penalised. Default: `true`.
        intercept: is(bool),
        /// The names of columns that are not penalised. That of a categorical one stands for all its levels.
        unpenalized: list_into(Text),
        /// The first penalties. Left out, they are a tenth of those that set every coefficient to 0.
        start: into(Numbers),
        /// The least penalties to try. Left out, they are too small to make much difference.
        min: into(Numbers),
        /// The greatest penalties to try. Left out, they set every coefficient to 0.
        max: into(Numbers),
        /// Data to draw from the run's seed, in place of a `[data]` table.
        synthetic: is(ElasticNetSynthetic),
    }
}

/// The forms of `formula.x.start`.
pub type FormulaXTableStart = CommandXTableStart;

/// The forms of `formula.x.min`.
pub type FormulaXTableMin = CommandXTableStart;

/// The forms of `formula.x.max`.
pub type FormulaXTableMax = CommandXTableStart;

/// The keys of `formula.x`.
pub type FormulaXTable = CommandXTable;

either! {
    /// The forms of `formula.x`.
    FormulaX { is(f64), list(f64), rows(f64), is(FormulaXTable) }
}

/// The forms of `formula.y.start`.
pub type FormulaYTableStart = CommandXTableStart;

/// The forms of `formula.y.min`.
pub type FormulaYTableMin = CommandXTableStart;

/// The forms of `formula.y.max`.
pub type FormulaYTableMax = CommandXTableStart;

/// The keys of `formula.y`.
pub type FormulaYTable = CommandXTable;

either! {
    /// The forms of `formula.y`.
    FormulaY { is(f64), list(f64), rows(f64), is(FormulaYTable) }
}

table! {
    /// The keys of `formula.constants`.
    FormulaConstantsTable {
        /// A table or an array of numbers. It is a vector if it has one column, and else a matrix.
        file: into(Text),
        /// The columns of that file to take, by name. Left out, it is all of them. Default: `[]`.
        columns: list_into(Text),
        /// A part of `[data]`: "train" or "validation", a dot, and "features", "target", "one_hot" or "weights".
        data: into(Text),
    }
}

either! {
    /// The forms of `formula.constants`.
    FormulaConstants { is(f64), list(f64), rows(f64), is(FormulaConstantsTable) }
}

plugin! {
    /// A problem that is typed in as formulas, with constraints if it has any, and differentiated automatically.
    ///
    /// A formula has + - * / and ^, the matrix product @, the transpose ', lists \[a, b\], entries v\[1\] and ranges v\[1:3\],
    /// the constants pi and e, and the functions abs, sqrt, exp, expm1, log, log2, log10, log1p, sin, cos, tan, asin,
    /// acos, atan, sinh, cosh, tanh, sigmoid, softplus, pow, min, max, sum, mean, dot, norm, logsumexp and column.
    /// sum(A, 2) has an entry for each row of A and sum(A, 1) one for each column, and likewise mean and logsumexp.
    ///
    /// Source: your own problem.
    Formula = "formula": IsProblem {
        /// F, which x minimises. Required.
        upper: into(Text),
        /// f, which y minimises. It should be smooth in y: a term such as an l1 penalty belongs in `prox`. Required.
        lower: into(Text),
        /// The upper variables by name, each as `{ start, min, max, size }` or as its start alone. Required.
        x: named(FormulaX),
        /// The lower variables, in the same form. Required.
        y: named(FormulaY),
        /// What the leader must keep and the follower does not see. Each is two formulas joined by `<=`, `>=` or `==`.
        upper_constraints: list_into(Text),
        /// What the follower keeps as it minimises, in the same form.
        lower_constraints: list_into(Text),
        /// Named numbers, vectors, and matrices as lists of rows. One may also come from a file, as `{ file = "A.csv" }`,
        /// or from `[data]`, as `{ data = "train.features" }`.
        constants: named(FormulaConstants),
        /// A nonsmooth term g on all of y, written like a `[regularizer]`. Its `weight` may be a formula in x.
        prox: into(toml::Table),
        /// The first x as one flat list. Left out, each variable has its own start.
        start: into(Numbers),
    }
}

either! {
    /// The forms of `group-lasso.groups`.
    GroupLassoGroups { is(usize), rows(usize), rows(&str), rows(String), list(usize), list(&str), list(String) }
}

/// The choices for `group-lasso.loss`.
pub type GroupLassoLoss = ElasticNetLoss;

/// The choices for `group-lasso.class_weights`.
pub type GroupLassoClassWeightsName = ElasticNetClassWeightsName;

either! {
    /// The forms of `group-lasso.class_weights`.
    GroupLassoClassWeights { is(GroupLassoClassWeightsName), is(toml::Table) }
}

/// The choices for `group-lasso.synthetic.design`.
pub type GroupLassoSyntheticDesign = ElasticNetSyntheticDesign;

/// The choices for `group-lasso.synthetic.noise`.
pub type GroupLassoSyntheticNoise = ElasticNetSyntheticNoise;

/// The keys of `group-lasso.synthetic`.
pub type GroupLassoSynthetic = ElasticNetSynthetic;

plugin! {
    /// The group lasso, `|A y - b|^2 / (2 n) + sum x_j |y_(j)|`, which keeps or drops whole groups of features.
    ///
    /// The search runs over the penalties' logarithms, which is what a step size or a regularizer acts on.
    ///
    /// Source: Yuan and Lin (2006); Liu and others (2024), equation 19.
    GroupLasso = "group-lasso": IsProblem {
        /// A number of equal groups of neighbouring features; or a list of groups, each of names or of places counted
        /// from 0; or a label for each feature. Left out, the levels of each categorical column are a group.
        groups: into(GroupLassoGroups),
        /// Whether each group has a penalty of its own. If not, there is one, times the root of each group's size. Default: `true`.
        per_group: is(bool),
        /// Whether the training rows set how the groups' penalties differ, so that validation rows tune only their
        /// common factor x. A group's is the lower, the more its features correlate with the target. Default: `false`.
        shrink: is(bool),
        /// The loss of the training rows. Validation rows are judged by the same, but by squared error for a norm. Default: `"squared"`.
        loss: is(GroupLassoLoss),
        /// The error at which the `huber` loss turns from squared to linear, in the target's units. Left out, it is
        /// 1.345 robust deviations of a first fit's errors.
        huber_threshold: is(f64),
        /// The quantile that the `quantile` loss predicts, between 0 and 1. Left out, it is the median.
        quantile: is(f64),
        /// Factors on each class's losses, in training and in validation: "balanced", or a table of label = weight.
        class_weights: into(GroupLassoClassWeights),
        /// Whether the model has an intercept, which is not penalised. Default: `true`.
        intercept: is(bool),
        /// The names of columns that are not penalised. That of a categorical one stands for all its levels.
        unpenalized: list_into(Text),
        /// The first penalties. Left out, they are a tenth of those that set every coefficient to 0.
        start: into(Numbers),
        /// The least penalties to try. Left out, they are too small to make much difference.
        min: into(Numbers),
        /// The greatest penalties to try. Left out, they set every coefficient to 0.
        max: into(Numbers),
        /// Data to draw from the run's seed, in place of a `[data]` table.
        synthetic: is(GroupLassoSynthetic),
    }
}

words! {
    /// The choices for `hyper-cleaning.model`.
    HyperCleaningModel {
        /// Multinomial logistic regression.
        Linear = "linear",
        /// Two dense layers, as in equation 24 of Liu, Liu, Yao, Zeng and Zhang (2024). The lower level is not convex.
        Network = "network",
    }
}

words! {
    /// The choices for `hyper-cleaning.activation`.
    HyperCleaningActivation {
        /// `1 / (1 + exp(-z))`.
        Sigmoid = "sigmoid",
        /// `tanh(z)`.
        Tanh = "tanh",
        /// `z sigmoid(z)`, a smooth rectifier.
        Swish = "swish",
    }
}

words! {
    /// The choices for `hyper-cleaning.precision`.
    HyperCleaningPrecision {
        /// Single precision, which is faster and good for about four digits.
        F32 = "f32",
        /// Double precision.
        F64 = "f64",
    }
}

words! {
    /// The choices for `hyper-cleaning.judge`.
    HyperCleaningJudge {
        /// Logistic regressions on five folds of the training and validation rows together, with a tuned penalty. They
        /// take a few times as long as the run.
        Folds = "folds",
        /// The cleaned model itself, which costs next to nothing, but has seen the labels that it judges.
        Model = "model",
    }
}

plugin! {
    /// Finds wrong labels. The run folder's suspects.csv lists the training rows by `score`, the estimated probability
    /// that the label is wrong.
    ///
    /// With validation rows, whose labels must be right, it weights each training row so that a softmax model does well on
    /// them. Row i has the weight sigmoid(x_i). With no `[stop]` table the default method stops early, at a tolerance of
    /// 0.2, before the weights overfit the validation rows.
    ///
    /// With `folds` no label need be trusted. x is then the penalty of a logistic regression, and each row is judged by
    /// the fold that holds it out.
    ///
    /// Source: Chen, Kailkhura and Zhou (2023), equation 9.
    HyperCleaning = "hyper-cleaning": IsProblem {
        /// The model that is trained on the weighted rows. Default: `"linear"`.
        model: is(HyperCleaningModel),
        /// The network's number of hidden units. Left out, it is 64.
        hidden_units: is(usize),
        /// The network's activation. Left out, it is `swish`.
        activation: is(HyperCleaningActivation),
        /// The factor on the squared norm of the model's coefficients (rho). Under `folds` it is tuned instead. Default: `0.001`.
        ridge: is(f64),
        /// Whether each class has an intercept, which is not penalised. Default: `true`.
        intercept: is(bool),
        /// The share of training labels to change to another class at random, for an experiment. The metrics then say
        /// how well those rows were found. Default: `0.0`.
        corrupt: is(f64),
        /// The first x, where there are validation rows. Default: `0.0`.
        start: into(Numbers),
        /// The float type of the products with the data. Default: `"f64"`.
        precision: is(HyperCleaningPrecision),
        /// What scores the rows, where there are validation rows. Left out, it is `model` for the network, and for large
        /// data with many rows to a column and as many validation rows as training rows. Else it is `folds`.
        judge: is(HyperCleaningJudge),
    }
}

plugin! {
    /// Learns linear features that many small regression tasks share. x maps the columns to `rank` features, and each
    /// task fits its own ridge head y on them: `f = sum |A x y - b|^2 / (2 n) + ridge |y|^2 / 2` over the tasks, and F is
    /// the same loss on held-out rows.
    ///
    /// The tasks are drawn from the seed around a true subspace. `subspace_distance` is the root mean square sine of the
    /// angles between that and the columns of x.
    ///
    /// Source: Ma (2024), section 2.3; the linear instance is our own.
    HyperRepresentation = "hyper-representation": IsProblem {
        /// The number of tasks. Default: `8`.
        tasks: is(usize),
        /// The rows of each task in each of its training, validation and test splits (n). Default: `10`.
        rows: is(usize),
        /// The number of columns. Default: `6`.
        features: is(usize),
        /// The number of learnt features, which is also the dimension of the true subspace. Default: `2`.
        rank: is(usize),
        /// The penalty on the heads. Default: `0.1`.
        ridge: is(f64),
        /// The deviation of the noise on the targets. Default: `0.1`.
        noise: is(f64),
        /// The first x, a table of `features` by `rank`, row after row. Left out, it is drawn with columns of length
        /// about 1.
        start: into(Numbers),
    }
}

/// The choices for `lasso.loss`.
pub type LassoLoss = ElasticNetLoss;

/// The choices for `lasso.class_weights`.
pub type LassoClassWeightsName = ElasticNetClassWeightsName;

either! {
    /// The forms of `lasso.class_weights`.
    LassoClassWeights { is(LassoClassWeightsName), is(toml::Table) }
}

/// The choices for `lasso.synthetic.design`.
pub type LassoSyntheticDesign = ElasticNetSyntheticDesign;

/// The choices for `lasso.synthetic.noise`.
pub type LassoSyntheticNoise = ElasticNetSyntheticNoise;

/// The keys of `lasso.synthetic`.
pub type LassoSynthetic = ElasticNetSynthetic;

plugin! {
    /// The lasso, `|A y - b|^2 / (2 n) + x |y|_1`, with the penalty x tuned on validation rows or folds.
    ///
    /// The search runs over the penalties' logarithms, which is what a step size or a regularizer acts on.
    ///
    /// Source: Tibshirani (1996); tuned as in Bertrand and others (2022).
    Lasso = "lasso": IsProblem {
        /// Whether every coefficient but the intercept is kept from falling below 0. Default: `false`.
        nonnegative: is(bool),
        /// The loss of the training rows. Validation rows are judged by the same, but by squared error for a norm. Default: `"squared"`.
        loss: is(LassoLoss),
        /// The error at which the `huber` loss turns from squared to linear, in the target's units. Left out, it is
        /// 1.345 robust deviations of a first fit's errors.
        huber_threshold: is(f64),
        /// The quantile that the `quantile` loss predicts, between 0 and 1. Left out, it is the median.
        quantile: is(f64),
        /// Factors on each class's losses, in training and in validation: "balanced", or a table of label = weight.
        class_weights: into(LassoClassWeights),
        /// Whether the model has an intercept, which is not penalised. Default: `true`.
        intercept: is(bool),
        /// The names of columns that are not penalised. That of a categorical one stands for all its levels.
        unpenalized: list_into(Text),
        /// The first penalties. Left out, they are a tenth of those that set every coefficient to 0.
        start: into(Numbers),
        /// The least penalties to try. Left out, they are too small to make much difference.
        min: into(Numbers),
        /// The greatest penalties to try. Left out, they set every coefficient to 0.
        max: into(Numbers),
        /// Data to draw from the run's seed, in place of a `[data]` table.
        synthetic: is(LassoSynthetic),
    }
}

plugin! {
    /// A problem with a nonconvex upper level and known constants. With `lc = ln cosh` summed over entries,
    /// `f = y.Ay/2 - y.(Bx + c) + s lc(y - Cx)` and `F = lc(y - d) + r lc(x) + w sum cos(x)`.
    ///
    /// Whatever is left out is drawn from the seed.
    ///
    /// Source: our own test family.
    LogCosh = "log-cosh": IsProblem {
        /// The size of x. Left out, it is that of `coupling`, or 3.
        x_size: is(usize),
        /// The size of y. Left out, it is that of `hessian` or `coupling`, or 4.
        y_size: is(usize),
        /// The symmetric matrix A, as a list of rows. Left out, it is drawn with eigenvalues from 1 to `condition`.
        hessian: rows(f64),
        /// The condition number of a drawn A. Default: `4.0`.
        condition: is(f64),
        /// The matrix B, with a row for each entry of y. Left out, it is drawn with Frobenius norm 1.
        coupling: rows(f64),
        /// The vector c. Left out, it is drawn from \[-2, 2\].
        offset: into(Numbers),
        /// The vector d. Left out, it is drawn from \[-2, 2\].
        target: into(Numbers),
        /// The factor r on the size of x. Default: `0.2`.
        ridge: is(f64),
        /// The factor s on the lower level's nonlinear term. Default: `0.5`.
        bend: is(f64),
        /// The matrix C, of the shape of B. Left out, it is drawn with Frobenius norm 1.
        bend_coupling: rows(f64),
        /// The factor w on the cosines. Default: `1.0`.
        ripple: is(f64),
        /// The first x. Default: `0.0`.
        start: into(Numbers),
        /// The first y. Default: `0.0`.
        start_y: into(Numbers),
    }
}

/// The choices for `logistic.class_weights`.
pub type LogisticClassWeightsName = ElasticNetClassWeightsName;

either! {
    /// The forms of `logistic.class_weights`.
    LogisticClassWeights { is(LogisticClassWeightsName), is(toml::Table) }
}

/// The choices for `logistic.precision`.
pub type LogisticPrecision = HyperCleaningPrecision;

plugin! {
    /// Logistic regression, `mean cross-entropy + sum x_j |y_j|^2 / 2`, with the penalties x tuned on validation rows or
    /// folds. More than two classes get a softmax.
    ///
    /// The search runs over the penalties' logarithms, which is what a step size or a regularizer acts on.
    ///
    /// Source: Pedregosa (2016).
    Logistic = "logistic": IsProblem {
        /// Whether the loss is summed over the rows, and not averaged. x is then scikit-learn's 1/C, in every fold and
        /// in the final fit. Default: `false`.
        summed: is(bool),
        /// Factors on each class's losses, in training and in validation: "balanced", or a table of label = weight.
        class_weights: into(LogisticClassWeights),
        /// Whether each feature has a penalty of its own. Default: `false`.
        per_feature: is(bool),
        /// Whether the penalties of `per_feature` are kept from overfitting the validation rows. The evidence in each
        /// fold's training rows then sets their ratios, and the search tunes their common level. Default: `false`.
        shrink: is(bool),
        /// Whether each class has a penalty of its own, where there are more than two. Default: `false`.
        per_class: is(bool),
        /// Whether the model has an intercept, which is not penalised. Default: `true`.
        intercept: is(bool),
        /// The names of the columns that are not penalised. Default: `[]`.
        unpenalized: list_into(Text),
        /// Whether no coefficient may be below 0. An intercept may. Default: `false`.
        nonnegative: is(bool),
        /// The first penalties, above 0. Left out, they are a tenth of the features' variance.
        start: into(Numbers),
        /// The float type of the products with the data. Default: `"f64"`.
        precision: is(LogisticPrecision),
    }
}

plugin! {
    /// A lower level with many solutions: `F = |x - y2|^2/2 + |y1 - 1|^2/2` and `f = |y1|^2/2 - x.y1`, for `y = (y1, y2)`.
    ///
    /// The solution is x = y1 = y2 = 1. A method that takes the lower solution for unique ends at x = 1/2.
    ///
    /// Source: Liu, Liu, Yao, Zeng and Zhang (2024), equation 16.
    MerelyConvex = "merely-convex": IsProblem {
        /// The size of x, and of each half of y. Default: `10`.
        size: is(usize),
        /// The first x. Default: `0.0`.
        start: into(Numbers),
        /// The first y. Default: `0.0`.
        start_y: into(Numbers),
    }
}

plugin! {
    /// A problem that offers only noisy values: `f = y.Ay/2 - y.(Bx + c) + kappa cos(a.x + k.y) + zeta.y` and
    /// `F = fit(y - d) + r |x|^2/2 + xi.(x, y)`, where zeta and xi are normal noise that the seed of a query fixes.
    ///
    /// `fit(e)` is `|e|^2/2` without a ripple, and else `sum(sqrt(1 + e^2) - 1)`. Whatever is left out is drawn from
    /// the run's seed. The metrics give the truth at the final x.
    ///
    /// Source: our own test family, for the setting of Aghasi and Ghadimi (2024).
    Noisy = "noisy": IsProblem {
        /// The size of x. Left out, it is that of `coupling`, or 3.
        x_size: is(usize),
        /// The size of y. Left out, it is that of `hessian` or `coupling`, or 4.
        y_size: is(usize),
        /// The symmetric matrix A, as a list of rows. Left out, it is drawn with eigenvalues from 1 to `condition`.
        hessian: rows(f64),
        /// The condition number of a drawn A. Default: `4.0`.
        condition: is(f64),
        /// The matrix B, with a row for each entry of y. Left out, it is drawn with Frobenius norm 1.
        coupling: rows(f64),
        /// The vector c. Left out, it is drawn from \[-2, 2\].
        offset: into(Numbers),
        /// The vector d. Left out, it is drawn from \[-2, 2\].
        target: into(Numbers),
        /// The factor r on the size of x. Default: `0.2`.
        ridge: is(f64),
        /// The deviation of each entry of zeta and xi. Default: `0.1`.
        noise: is(f64),
        /// The factor kappa on the cosine. It must leave f strongly convex. Default: `0.0`.
        ripple: is(f64),
        /// The vector a. Left out, it is drawn with norm 1.
        ripple_x: into(Numbers),
        /// The vector k. Left out, it is drawn with norm 1.
        ripple_y: into(Numbers),
        /// The first x. Default: `0.0`.
        start: into(Numbers),
        /// The first y. Default: `0.0`.
        start_y: into(Numbers),
    }
}

plugin! {
    /// A supplier sets the price x of each period, and a customer answers with the use y:
    /// `f = x.y + (y - d).A(y - d)/2` and `F = |y|^2/2 - (x - c).y`.
    ///
    /// With no settings there are two periods, and the best prices are (10, 8). A `box` regularizer caps them.
    ///
    /// Source: our own instance of section 2.1 of Ma (2024).
    Pricing = "pricing": IsProblem {
        /// The number n of periods. Left out, it is the size of `discomfort`, `demand` or `cost`, or 2.
        size: is(usize),
        /// The positive definite matrix A, as a list of rows: the customer's cost of departing from the preferred use.
        /// Left out, it is the identity plus 2/n in every entry.
        discomfort: rows(f64),
        /// The preferred use d. Left out, it is 6 and 3 by turns.
        demand: into(Numbers),
        /// The unit cost of supply c. Default: `3.0`.
        cost: into(Numbers),
        /// The first x. Default: `0.0`.
        start: into(Numbers),
        /// The first y. Default: `0.0`.
        start_y: into(Numbers),
    }
}

plugin! {
    /// A quadratic problem with a known solution: `f = y.Ay/2 - y.(Bx + c)` and `F = |y - d|^2/2 + r |x|^2/2`.
    ///
    /// Whatever is left out is drawn from the seed.
    ///
    /// Source: our own test family.
    Quadratic = "quadratic": IsProblem {
        /// The size of x. Left out, it is that of `coupling`, or 3.
        x_size: is(usize),
        /// The size of y. Left out, it is that of `hessian` or `coupling`, or 4.
        y_size: is(usize),
        /// The symmetric matrix A, as a list of rows. Left out, it is drawn with eigenvalues from 1 to `condition`.
        hessian: rows(f64),
        /// The condition number of a drawn A. Default: `4.0`.
        condition: is(f64),
        /// The matrix B, with a row for each entry of y. Left out, it is drawn with Frobenius norm 1.
        coupling: rows(f64),
        /// The vector c. Left out, it is drawn from \[-2, 2\].
        offset: into(Numbers),
        /// The vector d. Left out, it is drawn from \[-2, 2\].
        target: into(Numbers),
        /// The factor r on the size of x. Default: `0.2`.
        ridge: is(f64),
        /// The first x. Default: `0.0`.
        start: into(Numbers),
        /// The first y. Default: `0.0`.
        start_y: into(Numbers),
    }
}

words! {
    /// The choices for `ridge.loss`.
    RidgeLoss {
        /// Half the squared error.
        Squared = "squared",
        /// Half the Poisson deviance, for counts. The model predicts the exponential of its score.
        Poisson = "poisson",
        /// Half the squared error up to `huber_threshold`, and linear beyond it, for targets with outliers.
        Huber = "huber",
        /// The pinball loss of `quantile`.
        Quantile = "quantile",
    }
}

/// The choices for `ridge.precision`.
pub type RidgePrecision = HyperCleaningPrecision;

plugin! {
    /// Ridge regression, `|A y - b|^2 / (2 n) + sum x_j y_j^2 / 2`, with the penalties x tuned on validation rows or folds.
    ///
    /// The search runs over the penalties' logarithms, which is what a step size or a regularizer acts on.
    ///
    /// Source: Pedregosa (2016).
    Ridge = "ridge": IsProblem {
        /// Whether the loss is summed over the rows, and not averaged. x is then scikit-learn's alpha, in every fold and
        /// in the final fit. Default: `false`.
        summed: is(bool),
        /// The loss of a row, in training and in validation. Default: `"squared"`.
        loss: is(RidgeLoss),
        /// The error at which the `huber` loss turns from squared to linear, in the target's units. Left out, it is 1.345
        /// robust deviations of a first fit's errors.
        huber_threshold: is(f64),
        /// The quantile that the `quantile` loss predicts, between 0 and 1. Left out, it is the median.
        quantile: is(f64),
        /// Whether each feature has a penalty of its own. Default: `false`.
        per_feature: is(bool),
        /// Whether the penalties of `per_feature` are kept from overfitting the validation rows. The evidence in each
        /// fold's training rows then sets their ratios, and the search tunes their common level. Default: `false`.
        shrink: is(bool),
        /// Whether each class has a penalty of its own, where there are more than two. Default: `false`.
        per_class: is(bool),
        /// Whether the model has an intercept, which is not penalised. Default: `true`.
        intercept: is(bool),
        /// The names of the columns that are not penalised. Default: `[]`.
        unpenalized: list_into(Text),
        /// Whether no coefficient may be below 0. An intercept may. Default: `false`.
        nonnegative: is(bool),
        /// The first penalties, above 0. Left out, they are a tenth of the features' variance.
        start: into(Numbers),
        /// The float type of the products with the data. Default: `"f64"`.
        precision: is(RidgePrecision),
    }
}

plugin! {
    /// A nonconvex lower level and one x: `F = (x - a)^2 + sum (y_i - a - b_i)^2` and `f = sum sin(x + y_i - b_i)`.
    ///
    /// Each valley of the sine holds a local solution. The distances are from the best, in the valley nearest to 2a.
    ///
    /// Source: Liu, Liu, Yao, Zeng and Zhang (2024), equation 17.
    Sine = "sine": IsProblem {
        /// The size of y. Left out, it is that of `offset`, or 1.
        size: is(usize),
        /// The number a. Default: `2.0`.
        target: is(f64),
        /// The vector b, which the paper calls c. Default: `2.0`.
        offset: into(Numbers),
        /// The first x. Default: `2.0`.
        start: into(Numbers),
        /// The first y. Default: `4.0`.
        start_y: into(Numbers),
    }
}

/// The choices for `sparse-logistic.loss`.
pub type SparseLogisticLoss = ElasticNetLoss;

/// The choices for `sparse-logistic.class_weights`.
pub type SparseLogisticClassWeightsName = ElasticNetClassWeightsName;

either! {
    /// The forms of `sparse-logistic.class_weights`.
    SparseLogisticClassWeights { is(SparseLogisticClassWeightsName), is(toml::Table) }
}

/// The choices for `sparse-logistic.synthetic.design`.
pub type SparseLogisticSyntheticDesign = ElasticNetSyntheticDesign;

/// The choices for `sparse-logistic.synthetic.noise`.
pub type SparseLogisticSyntheticNoise = ElasticNetSyntheticNoise;

/// The keys of `sparse-logistic.synthetic`.
pub type SparseLogisticSynthetic = ElasticNetSynthetic;

plugin! {
    /// Logistic regression with the lasso's penalty, `mean cross-entropy + x |y|_1`.
    ///
    /// For another penalty, give `loss = "logistic"` to `weighted-lasso`, `elastic-net` or `group-lasso`.
    ///
    /// The search runs over the penalties' logarithms, which is what a step size or a regularizer acts on.
    ///
    /// Source: tuned as in Bertrand and others (2022).
    SparseLogistic = "sparse-logistic": IsProblem {
        /// Whether more than two classes get a softmax. If not, each is fitted against the rest. Default: `false`.
        multinomial: is(bool),
        /// The share r of the lasso's term in the penalty `x (r |y|_1 + (1 - r) |y|^2 / 2)`, above 0. Left out, it is 1.
        l1_ratio: is(f64),
        /// Whether the loss is summed over the rows, and not averaged. x is then scikit-learn's 1/C, in every fold and
        /// in the final fit. Default: `false`.
        summed: is(bool),
        /// Whether every coefficient but the intercept is kept from falling below 0. Default: `false`.
        nonnegative: is(bool),
        /// The loss of the training rows. Validation rows are judged by the same, but by squared error for a norm. Default: `"logistic"`.
        loss: is(SparseLogisticLoss),
        /// The error at which the `huber` loss turns from squared to linear, in the target's units. Left out, it is
        /// 1.345 robust deviations of a first fit's errors.
        huber_threshold: is(f64),
        /// The quantile that the `quantile` loss predicts, between 0 and 1. Left out, it is the median.
        quantile: is(f64),
        /// Factors on each class's losses, in training and in validation: "balanced", or a table of label = weight.
        class_weights: into(SparseLogisticClassWeights),
        /// Whether the model has an intercept, which is not penalised. Default: `true`.
        intercept: is(bool),
        /// The names of columns that are not penalised. That of a categorical one stands for all its levels.
        unpenalized: list_into(Text),
        /// The first penalties. Left out, they are a tenth of those that set every coefficient to 0.
        start: into(Numbers),
        /// The least penalties to try. Left out, they are too small to make much difference.
        min: into(Numbers),
        /// The greatest penalties to try. Left out, they set every coefficient to 0.
        max: into(Numbers),
        /// Data to draw from the run's seed, in place of a `[data]` table.
        synthetic: is(SparseLogisticSynthetic),
    }
}

plugin! {
    /// A strongly convex lower level: `F = |x - z|^2/2 + |y|^2/2` and `f = |y|^2/2 - x.y`. The solution is x = y = z/2.
    ///
    /// Source: Liu, Liu, Yao, Zeng and Zhang (2024), equation 22.
    StronglyConvex = "strongly-convex": IsProblem {
        /// The size of x and of y. Left out, it is that of `target`, or 10.
        size: is(usize),
        /// The vector z. Default: `1.0`.
        target: into(Numbers),
        /// The first x. Default: `0.0`.
        start: into(Numbers),
        /// The first y. Default: `0.0`.
        start_y: into(Numbers),
    }
}

/// The choices for `svm.class_weights`.
pub type SvmClassWeightsName = ElasticNetClassWeightsName;

either! {
    /// The forms of `svm.class_weights`.
    SvmClassWeights { is(SvmClassWeightsName), is(toml::Table) }
}

/// The choices for `svm.precision`.
pub type SvmPrecision = HyperCleaningPrecision;

plugin! {
    /// A linear support vector machine, `mean hinge + sum x_j |y_j|^2 / 2`, with the penalties x tuned by the hinge loss
    /// of validation rows or folds. More than two classes get the hinge of Crammer and Singer (2001).
    ///
    /// Both hinges are rounded off, as `s ln(1 + exp(t / s))` for `max(t, 0)`.
    ///
    /// The search runs over the penalties' logarithms, which is what a step size or a regularizer acts on.
    ///
    /// Source: Ma (2024), equation 2.2; the rounding of the hinge is our own.
    Svm = "svm": IsProblem {
        /// The width over which the hinge is rounded off (s). It adds at most 0.7 s to the loss of two classes. Default: `0.1`.
        smoothing: is(f64),
        /// Factors on each class's losses, in training and in validation: "balanced", or a table of label = weight.
        class_weights: into(SvmClassWeights),
        /// Whether each feature has a penalty of its own. Default: `false`.
        per_feature: is(bool),
        /// Whether the penalties of `per_feature` are kept from overfitting the validation rows. The evidence in each
        /// fold's training rows then sets their ratios, and the search tunes their common level. Default: `false`.
        shrink: is(bool),
        /// Whether each class has a penalty of its own, where there are more than two. Default: `false`.
        per_class: is(bool),
        /// Whether the model has an intercept, which is not penalised. Default: `true`.
        intercept: is(bool),
        /// The names of the columns that are not penalised. Default: `[]`.
        unpenalized: list_into(Text),
        /// Whether no coefficient may be below 0. An intercept may. Default: `false`.
        nonnegative: is(bool),
        /// The first penalties, above 0. Left out, they are a tenth of the features' variance.
        start: into(Numbers),
        /// The float type of the products with the data. Default: `"f64"`.
        precision: is(SvmPrecision),
    }
}

plugin! {
    /// A nonsmooth lower level: `F = sum y_i`, `f = |y - a|^2/2` and `g = sum x_i |y_i|`, with x in \[0, 1\].
    ///
    /// Where a_i \< 0 the solution has x_i = 0, and elsewhere any x_i from a_i up. The distance is from that set.
    ///
    /// Source: Liu, Liu, Yao, Zeng and Zhang (2024), equation 18.
    ToyLasso = "toy-lasso": IsProblem {
        /// The size n of x and of y. Left out, it is that of `target`, or 10.
        size: is(usize),
        /// The vector a. Left out, it is 1/n in the first half and -1/n in the second.
        target: into(Numbers),
        /// The first x. Default: `0.0`.
        start: into(Numbers),
        /// The first y. Default: `0.0`.
        start_y: into(Numbers),
    }
}

/// The choices for `weighted-lasso.loss`.
pub type WeightedLassoLoss = ElasticNetLoss;

/// The choices for `weighted-lasso.class_weights`.
pub type WeightedLassoClassWeightsName = ElasticNetClassWeightsName;

either! {
    /// The forms of `weighted-lasso.class_weights`.
    WeightedLassoClassWeights { is(WeightedLassoClassWeightsName), is(toml::Table) }
}

/// The choices for `weighted-lasso.synthetic.design`.
pub type WeightedLassoSyntheticDesign = ElasticNetSyntheticDesign;

/// The choices for `weighted-lasso.synthetic.noise`.
pub type WeightedLassoSyntheticNoise = ElasticNetSyntheticNoise;

/// The keys of `weighted-lasso.synthetic`.
pub type WeightedLassoSynthetic = ElasticNetSynthetic;

plugin! {
    /// The lasso with a penalty for each feature, `|A y - b|^2 / (2 n) + sum x_j |y_j|`.
    ///
    /// Without `shrink`, so many penalties can overfit the validation rows; judge the result by the test error.
    ///
    /// The search runs over the penalties' logarithms, which is what a step size or a regularizer acts on.
    ///
    /// Source: Zou (2006); tuned as in Bertrand and others (2022).
    WeightedLasso = "weighted-lasso": IsProblem {
        /// Whether the training rows set how the penalties differ, so that validation rows tune only their common
        /// factor x. A feature's is the lower, the more it correlates with the target. Default: `false`.
        shrink: is(bool),
        /// Whether every coefficient but the intercept is kept from falling below 0. Default: `false`.
        nonnegative: is(bool),
        /// The loss of the training rows. Validation rows are judged by the same, but by squared error for a norm. Default: `"squared"`.
        loss: is(WeightedLassoLoss),
        /// The error at which the `huber` loss turns from squared to linear, in the target's units. Left out, it is
        /// 1.345 robust deviations of a first fit's errors.
        huber_threshold: is(f64),
        /// The quantile that the `quantile` loss predicts, between 0 and 1. Left out, it is the median.
        quantile: is(f64),
        /// Factors on each class's losses, in training and in validation: "balanced", or a table of label = weight.
        class_weights: into(WeightedLassoClassWeights),
        /// Whether the model has an intercept, which is not penalised. Default: `true`.
        intercept: is(bool),
        /// The names of columns that are not penalised. That of a categorical one stands for all its levels.
        unpenalized: list_into(Text),
        /// The first penalties. Left out, they are a tenth of those that set every coefficient to 0.
        start: into(Numbers),
        /// The least penalties to try. Left out, they are too small to make much difference.
        min: into(Numbers),
        /// The greatest penalties to try. Left out, they set every coefficient to 0.
        max: into(Numbers),
        /// Data to draw from the run's seed, in place of a `[data]` table.
        synthetic: is(WeightedLassoSynthetic),
    }
}

#[cfg(feature = "neural")]
pub use super::neural::*;
