//! The tables of a config that belong to no plugin.

// `just builders` makes this file from the registry.

use crate::builder::macros::*;
use crate::builder::value::*;

either! {
    /// The forms of `data.split.train`.
    DataSplitTrain { is(usize), is(f64) }
}

/// The forms of `data.split.validation`.
pub type DataSplitValidation = DataSplitTrain;

/// The forms of `data.split.test`.
pub type DataSplitTest = DataSplitTrain;

table! {
    /// The keys of `data.split`.
    DataSplit {
        /// The rows that the lower problem fits.
        train: into(DataSplitTrain),
        /// The rows that the upper problem scores.
        validation: into(DataSplitValidation),
        /// The rows that only the final report sees; 0 for none.
        test: into(DataSplitTest),
        /// Cross-validate over this many folds of the training rows, in place of `validation`; or "leave-one-out".
        folds: is(usize),
        /// Whether every part and fold has the classes in proportion.
        stratify: is(bool),
        /// A column, such as a patient's number, whose rows of one value stay in one part and one fold. It is no feature.
        groups: into(Text),
        /// A column of dates or numbers. Rows are held out only from models that are fitted on earlier ones, and the
        /// latest are the test rows. It is no feature.
        time: into(Text),
    }
}

table! {
    /// The data, for a problem that reads some.
    Data {
        /// A named set, such as "diabetes", "iris", "wine-quality", "bodyfat", "mnist" or "fashion-mnist".
        name: into(Text),
        /// One file, or a folder of pictures, whose rows `split` shares out.
        file: into(Text),
        /// A file of training rows. Without a `validation` file, `split` takes the validation rows from it.
        train: into(Text),
        /// A file of validation rows.
        validation: into(Text),
        /// A file of test rows.
        test: into(Text),
        /// The column to predict. In .npz and HDF5 files it is an array (default "y").
        target: into(Text),
        /// The array of features in an .npz or HDF5 file (default "X").
        features: into(Text),
        /// The column, or the array, that gives each row a weight.
        weights: into(Text),
        /// The column that identifies each row. It is no feature, and is written beside predictions and suspect rows.
        id: into(Text),
        /// Columns to leave out.
        drop: list_into(Text),
        /// Columns of a table to one-hot encode whatever they hold. Columns of plain words need no mention.
        categorical: list_into(Text),
        /// What to do about missing cells (default "refuse").
        missing: is(bilevel_data::Missing),
        /// How many rows go to training, validation and test (default 60%, 20% and 20%), or a number of folds.
        split: is(DataSplit),
        /// Whether rows are drawn at random, by the run's seed, or taken in the file's order (default true).
        shuffle: is(bool),
        /// How each column is scaled, going by the training rows alone (default "none").
        scale: is(bilevel_data::Scale),
        /// Replaces the scaled columns with all their monomials up to this degree, the constant included.
        polynomial: is(u32),
        /// The format of the files (default: told from their content).
        format: is(bilevel_data::Format),
        /// The encoding of a text file that has no byte-order mark, such as "windows-1251" (default UTF-8).
        encoding: into(Text),
        /// The character between the cells of a CSV file; " " means any run of blanks (default: detected).
        delimiter: is(char),
        /// The decimal mark of a table, "." or "," (default: detected).
        decimal: is(char),
        /// Whether the first row of a table, after `skip_lines`, names the columns (default: detected).
        header: is(bool),
        /// Lines to pass over in every file, counted from 1: a row of units, say, or of totals.
        skip_lines: list(usize),
        /// The sheet of a workbook (default: the first that is not hidden).
        sheet: into(Text),
        /// Whether the array of features has one sample a column (default false).
        transpose: is(bool),
        /// The side to which PNG and JPEG files are scaled (default 28).
        image_size: is(usize),
    }
}

words! {
    /// The choices for `network.topology`.
    NetworkTopologyName {
        /// `"ring"`.
        Ring = "ring",
        /// `"complete"`.
        Complete = "complete",
        /// `"star"`.
        Star = "star",
        /// `"random"`.
        Random = "random",
    }
}

either! {
    /// The forms of `network.topology`.
    NetworkTopology { is(NetworkTopologyName), rows(f64) }
}

words! {
    /// The choices for `network.deal`.
    NetworkDeal {
        /// The rows of a file go to the nodes in turn.
        Even = "even",
        /// The rows are sorted by target and cut into equal runs, so that each node sees few classes.
        Label = "label",
        /// Each node reads files of its own. Their paths in `[data]` have `{node}` in place of its number.
        Files = "files",
    }
}

table! {
    /// The nodes that a decentralised or federated method runs on, or that the rows are sharded over.
    Network {
        /// The number of nodes. Left out, it is that of the matrix, or of the MPI ranks, or 4.
        nodes: is(usize),
        /// Who talks to whom in a decentralised method: "ring", "complete", "star", "random", or a mixing matrix as a
        /// list of rows. The named ones get Metropolis weights. Default: `"ring"`.
        topology: into(NetworkTopology),
        /// The chance of each edge that a random graph has beyond a spanning tree. Default: `0.2`.
        edge_probability: is(f64),
        /// How the rows are dealt out. Default: `"even"`.
        deal: is(NetworkDeal),
        /// The share of the rows that `deal = "label"` deals by label. The others are dealt evenly. Default: `1.0`.
        skew: is(f64),
        /// The steps that a federated client takes in a round: one number, or one for each client. Default: `1`.
        local_steps: into(Counts),
        /// The share of the clients that take part in a federated round. Default: `1.0`.
        participation: is(f64),
    }
}

table! {
    /// When the run stops: at whichever limit comes first.
    Stop {
        /// The most steps. Left out, it is unlimited if `seconds` is given, and else what suits the method. A run whose
        /// steps are tuned then goes on while the upper objective improves.
        iterations: is(usize),
        /// The most time, which is looked at between steps.
        seconds: is(f64),
        /// The run has converged when the hypergradient has fallen to this share of its largest size and x has settled;
        /// 0 turns that off. Left out, it is 1e-6, or about 3e-4 for a problem in single precision. A problem
        /// whose x would overfit has a looser one for runs that set no limit at all.
        tolerance: is(f64),
    }
}

table! {
    /// How the steps that are left out are found.
    Tuning {
        /// Whether a referee solves the lower problem now and then, in a run with steps that are left out. When the upper
        /// objective rises, the run goes back and tries other steps, and it returns its best point. Given steps never change. Default: `true`.
        enabled: is(bool),
        /// Whether steps on y are taken in the problem's own metric. Left out, they are where that is better conditioned
        /// and no step size is given.
        precondition: is(bool),
    }
}

words! {
    /// The choices for `choice.rule`.
    ChoiceRule {
        /// The one with the best mean over the folds.
        Best = "best",
        /// The largest whose mean is within one standard error of the best (Breiman and others 1984). Several
        /// penalties that were searched for grow by one factor.
        OneStandardError = "one-standard-error",
    }
}

either! {
    /// The forms of `choice.candidates`.
    ChoiceCandidates { list(f64), rows(f64) }
}

words! {
    /// The choices for `choice.metric`.
    ChoiceMetric {
        /// The validation loss, which for a squared loss is given as the mean squared error.
        Loss = "loss",
        /// The share of rows whose class is predicted.
        Accuracy = "accuracy",
        /// The area under the ROC curve, which for more than two classes is the mean over each against the rest.
        Auc = "auc",
    }
}

table! {
    /// Which penalties a linear model tries, and which of them it takes.
    Choice {
        /// Which of the penalties that were tried is taken. Default: `"best"`.
        rule: is(ChoiceRule),
        /// The only penalties to try, above 0 and in the units of the result's x. Each is a number, or a list with one
        /// for each entry of x. Left out, the driver searches.
        candidates: into(ChoiceCandidates),
        /// What the validation curve shows, and the rule goes by. A search descends the loss in any case. Default: `"loss"`.
        metric: is(ChoiceMetric),
    }
}

table! {
    /// What the run reports.
    Output {
        /// Whether y and the metrics come from the lower problem solved afresh at the final x, and not from the last
        /// iterate. Default: `true`.
        refit: is(bool),
        /// Whether a linear model is fitted once more, with the tuned penalties, on the training, validation and test rows
        /// together. The coefficients and model.json are then that model's; the errors are those from before. Default: `false`.
        fit_all_rows: is(bool),
        /// Whether the trace gets `phi`, `phi_gradient_norm` and the metrics from the lower problem solved afresh: at the
        /// start, at the end, and at steps spaced geometrically between. That counts toward neither the time nor the
        /// oracle calls, and changes no iterate. Default: `false`.
        measure: is(bool),
        /// Whether the solution, the trace and the tables are also written to run.h5. It needs a build with `hdf5`. Default: `false`.
        hdf5: is(bool),
        /// The time between checkpoints. One is also written when the run ends or is interrupted. Default: `30.0`.
        checkpoint_seconds: is(f64),
    }
}
