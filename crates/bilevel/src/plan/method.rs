//! Chooses an estimator and a driver that fit a problem, or says why the chosen ones do not.

use std::cmp::Reverse;

use bilevel_core::{Configured, DriverSettings, Entry, EstimatorSettings, Family, Feature, Features, Info};
use bilevel_core::{Demand, ProxSettings, SettingError};
use toml::Table;

use crate::config::Sections;
use crate::{Error, ErrorKind};

/// The usual driver for a neural network, whose weights have gradients of very different sizes.
const FOR_EPISODES: &str = "adam";

/// An estimator, a driver and a regularizer that fit a problem and each other.
pub(crate) struct Method {
    pub(crate) estimator: Configured<dyn EstimatorSettings>,
    pub(crate) driver: Configured<dyn DriverSettings>,
    pub(crate) regularizer: Option<Configured<dyn ProxSettings>>,
    /// All that the problem, the estimator and the regularizer offer.
    pub(crate) features: Features,
}

impl Method {
    /// The plugins that the config names, and the most preferred that fit where it names none.
    pub(crate) fn choose(
        sections: &Sections,
        problem: &str,
        offered: Features,
        demands: &[Demand],
    ) -> Result<Self, Error> {
        let regularizer = sections.regularizer.clone().map(Configured::<dyn ProxSettings>::from_table);
        let regularizer = regularizer.transpose().map_err(|error| error.within("regularizer"))?;
        let upper =
            regularizer.as_ref().map_or(Features::of(&[Feature::SmoothUpper]), |prox| prox.info.offers);

        let mut estimators = candidates::<dyn EstimatorSettings>(&sections.estimator)?;
        let problem = format!("problem `{problem}`");
        keep_handling(&mut estimators, offered, demands, &problem)?;
        keep_fitting(&mut estimators, offered, demands, &problem)?;
        // A given step keeps the iterates that it has under `aid`, whose solves end elsewhere within their tolerance.
        let keeps_aid = sections.driver.contains_key("step") && offered.contains(Feature::SmoothLower);
        estimators.sort_by_key(|Configured { info, .. }| {
            let unmet =
                [info.assumes, info.prefers].map(|wanted| wanted.first_missing_from(offered).is_some());
            (unmet, keeps_aid && info.needs.contains(Feature::Direct))
        });
        let mut refusal = None;
        for estimator in estimators {
            let (mut features, mut driver) =
                (offered.union(upper).union(offers_of(&estimator)), sections.driver.clone());
            if let Some(usual) = estimator.alias.and_then(|alias| alias.driver) {
                driver.entry("kind").or_insert(usual.into());
            }
            if offered.contains(Feature::Episodes) {
                // However well an episode is solved, its direction is random.
                features = features.with_if(Feature::Solved, false).with_if(Feature::Anywhere, false);
                driver.entry("kind").or_insert(FOR_EPISODES.into());
            }
            let mut drivers = candidates::<dyn DriverSettings>(&driver)?;
            let regularized = regularizer.as_ref().map(|prox| format!(" with regularizer `{}`", prox.name()));
            let partners =
                format!("estimator `{}` as it is set{}", estimator.name(), regularized.unwrap_or_default());
            let kept = keep_handling(&mut drivers, features, demands, &problem)
                .and_then(|()| keep_fitting(&mut drivers, features, demands, &partners))
                .and_then(|()| keep_searching(&mut drivers, features, &partners));
            match kept {
                Ok(()) => return Ok(Self { estimator, driver: drivers.remove(0), regularizer, features }),
                Err(error) => refusal = refusal.or(Some(error)),
            }
        }
        Err(refusal.expect("at least one estimator fits"))
    }

    /// What the estimator's theory assumes and the problem lacks.
    pub(crate) fn broken_assumption(&self) -> Option<Feature> {
        self.estimator.info.assumes.first_missing_from(self.features)
    }
}

fn offers_of(estimator: &Configured<dyn EstimatorSettings>) -> Features {
    estimator.settings.offers(estimator.info.offers)
}

/// Whether a plugin runs on what is offered, within its theory, and honours what is demanded.
pub(crate) fn suits(info: &Info, offered: Features, demands: &[Demand]) -> bool {
    info.needs.union(info.assumes).first_missing_from(offered).is_none() && unhandled(info, demands).is_none()
}

fn unhandled(info: &Info, demands: &[Demand]) -> Option<Demand> {
    demands.iter().copied().find(|demand| !info.handles.contains(demand))
}

/// The estimator that gives a problem's true y, value and gradient, for refits and checks.
pub(crate) fn reference_estimator(
    offered: Features,
    demands: &[Demand],
) -> Option<Configured<dyn EstimatorSettings>> {
    let mut defaults = candidates::<dyn EstimatorSettings>(&Table::new()).ok()?.into_iter();
    defaults.find(|estimator| {
        suits(&estimator.info, offered, demands) && offers_of(estimator).contains(Feature::Solved)
    })
}

/// The plugin that a table names. If it names none: the defaults that accept its keys, the most preferred first.
fn candidates<F: Family + ?Sized>(table: &Table) -> Result<Vec<Configured<F>>, SettingError> {
    let mut defaults: Vec<_> = F::entries().into_iter().filter(|entry| entry.info().preference > 0).collect();
    defaults.sort_by_key(|entry| Reverse(entry.info().preference));
    let accepting: Vec<_> = defaults.iter().filter_map(|entry| entry.configure(table.clone()).ok()).collect();
    if !accepting.is_empty() {
        return Ok(accepting);
    }
    let knows_the_keys = |entry: &&&Entry<F>| {
        let schema = entry.schema();
        table.keys().all(|key| schema.get("properties").is_some_and(|known| known.get(key).is_some()))
    };
    let named = match defaults.iter().find(knows_the_keys) {
        Some(entry) => entry.configure(table.clone()),
        None => Configured::from_table(table.clone()),
    };
    named.map(|plugin| vec![plugin]).map_err(|error| error.within(F::NOUN))
}

/// Drops the plugins that would overlook a demand. If that leaves none, says so.
fn keep_handling<F: Family + ?Sized>(
    plugins: &mut Vec<Configured<F>>,
    offered: Features,
    demands: &[Demand],
    problem: &str,
) -> Result<(), Error> {
    let fault = |info: &Info| Some(format!("it does not handle {}", unhandled(info, demands)?.phrase()));
    keep(plugins, fault, offered, demands, problem)
}

/// Drops the plugins whose needs are not met. If that leaves none, says so.
fn keep_fitting<F: Family + ?Sized>(
    plugins: &mut Vec<Configured<F>>,
    offered: Features,
    demands: &[Demand],
    partner: &str,
) -> Result<(), Error> {
    let fault = |info: &Info| Some(format!("it needs {}", info.needs.first_missing_from(offered)?.phrase()));
    keep(plugins, fault, offered, demands, partner)
}

/// Beside an estimator with a search of its own, drops the drivers that would not run it.
fn keep_searching(
    drivers: &mut Vec<Configured<dyn DriverSettings>>,
    offered: Features,
    partner: &str,
) -> Result<(), Error> {
    let name = drivers[0].name();
    drivers
        .retain(|driver| driver.info.needs.contains(Feature::Search) || !offered.contains(Feature::Search));
    if !drivers.is_empty() {
        return Ok(());
    }
    let message = format!("`{name}` does not fit {partner}, which moves x itself; leave out [driver]");
    Err(Error::from(SettingError::at("driver.kind", message)).of_kind(ErrorKind::Unfit))
}

/// Drops the plugins that have a fault. If that leaves none, gives the first one's fault, and what would fit.
fn keep<F: Family + ?Sized>(
    plugins: &mut Vec<Configured<F>>,
    fault: impl Fn(&Info) -> Option<String>,
    offered: Features,
    demands: &[Demand],
    partner: &str,
) -> Result<(), Error> {
    let (name, first) = (plugins[0].name(), plugins[0].info);
    plugins.retain(|plugin| fault(&plugin.info).is_none());
    let Some(fault) = fault(&first).filter(|_| plugins.is_empty()) else { return Ok(()) };
    let fitting = fitting::<F>(offered, demands);
    let advice = if fitting.is_empty() {
        "None fits".to_owned()
    } else {
        format!("These fit: {}", fitting.join(", "))
    };
    let error = SettingError::at("kind", format!("`{name}` does not fit {partner}: {fault}. {advice}"));
    Err(Error::from(error).within(F::NOUN).of_kind(ErrorKind::Unfit))
}

/// The kinds of a family that suit what is offered and demanded.
pub(crate) fn fitting<F: Family + ?Sized>(offered: Features, demands: &[Demand]) -> Vec<&'static str> {
    let infos = F::entries().into_iter().map(Entry::info);
    infos.filter(|info| suits(info, offered, demands)).map(|info| info.kind).collect()
}
