//! The inputs of a run: its network, if it has one, and its data.

use std::sync::Arc;

use bilevel_core::{Context, Feature, Features, Info, ProblemSettings, SettingError, SingleProcess};
use bilevel_data::{Arrays, Data, Deal, Dealing};
use bilevel_network::{DealKind, Role};

use crate::config::Sections;
use crate::{Config, Error, ErrorKind, agreement};

/// An input that has the columns prepared without the rows' weights, as release 0.1.0 did.
#[derive(Clone, Debug)]
pub(crate) struct UnweightedColumns;

/// The run's context. `features` are all that the problem and the method offer.
pub(crate) fn load(
    sections: &mut Sections,
    problem: &Info,
    problem_settings: &dyn ProblemSettings,
    features: Features,
    config: &Config,
    arrays: Option<Arrays>,
) -> Result<Context, Error> {
    let mut context =
        config.inputs.iter().fold(Context::new(sections.seed), |own, input| (**input).add_to(own));
    let mut dealing = Dealing::new(1, Deal::Even, Arc::new(SingleProcess));
    if let Some(role) = role(sections, problem.kind, features, config)? {
        let settings = sections.network.get_or_insert_default();
        let network = settings
            .connect(role, config.ranks.as_ref(), &context)
            .map_err(|error| error.within("network"))?;
        let deal = match settings.deal() {
            (DealKind::Even, _) => Deal::Even,
            (DealKind::Label, skew) => Deal::Label { skew },
            (DealKind::Files, _) => Deal::Files,
        };
        dealing = Dealing::new(network.graph().nodes(), deal, network.pool());
        context = context.with_input(network);
    }

    if context.input::<UnweightedColumns>().is_some() {
        dealing = dealing.with_unweighted_columns();
    }
    if let Some(arrays) = &arrays {
        arrays.fill_defaults(sections.data.get_or_insert_default());
    }
    let Some(settings) = &mut sections.data else { return Ok(context) };
    if !problem.reads_data {
        return Err(SettingError::at(
            "data",
            "this problem reads no data; remove the table, or choose another problem",
        )
        .into());
    }
    let data = if let Some(arrays) = arrays {
        arrays.load_dealt(settings, sections.seed, &dealing)
    } else {
        settings.anchor(&config.folder);
        let paths = [&settings.file, &settings.train, &settings.validation, &settings.test];
        if let Some(path) = paths.into_iter().flatten().find(|path| path.to_str().is_none()) {
            let fix = "so the run's config cannot record it; rename the folder, or give a path through a link to it";
            return Err(SettingError::at("data", format!("the path {path:?} is not UTF-8, {fix}")).into());
        }
        settings.fill_defaults();
        bilevel_data::load_dealt(settings, sections.seed, config.data_dir.as_deref(), &dealing)
    };
    let mut data = data.map_err(|error| Error::of_loading(&error))?;
    agreement::check_data(config, &data)?;
    data.warnings.iter().for_each(|warning| context.warnings().add(warning));
    if problem_settings.reads_columns() {
        data.train.features.store_by_column();
    }
    Ok(context.with_input(data))
}

/// Refuses a problem that was built without a look at its folds' own training rows, and would fit on all the others.
pub(crate) fn refuse_ignored_folds(context: &Context, problem: &str) -> Result<(), Error> {
    if context.input::<Data>().is_some_and(|data| data.has_unread_fold_training()) {
        let message = format!(
            "problem `{problem}` fits each fold on all rows that it does not hold out, which folds in order of time and \
             listed splits do not allow; use plain folds or validation rows, or a problem that reads \
             `Data::fold_training`"
        );
        return Err(Error::from(SettingError::at("data.split", message)).of_kind(ErrorKind::Unfit));
    }
    Ok(())
}

/// What the run's nodes are for, if it has any.
fn role(
    sections: &Sections,
    problem: &str,
    features: Features,
    config: &Config,
) -> Result<Option<Role>, Error> {
    if config.ranks.is_some() && sections.starts.get() > 1 {
        return Err(SettingError::at(
            "starts",
            "must be 1 under MPI; use `bilevel compare` to deal whole runs out to ranks",
        )
        .into());
    }
    let is_asked_for = sections.network.is_some() || config.ranks.is_some();
    if is_asked_for && !features.contains(Feature::Shards) {
        let message = format!(
            "problem `{problem}` has no {}; run it in one process, without [network]",
            Feature::Shards.phrase()
        );
        return Err(Error::from(SettingError::at("network", message)).of_kind(ErrorKind::Unfit));
    }
    Ok(match (features.contains(Feature::Networked), features.contains(Feature::Copies)) {
        (true, true) => Some(Role::Decentralised),
        (true, false) => Some(Role::Federated),
        (false, _) => is_asked_for.then_some(Role::Sharded),
    })
}
