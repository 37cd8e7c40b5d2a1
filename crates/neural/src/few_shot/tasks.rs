//! Which classes are seen in training, and drawing tasks from them.

use std::collections::BTreeSet;

use bilevel_core::setting::unknown;
use bilevel_core::{Context, Random, SettingError};
use bilevel_data::Data;

use super::heads::Shape;
use super::settings::{FewShot, Unseen};
use crate::images::{Images, View};

const SYMMETRIES: usize = 8;

impl Unseen {
    fn among(&self, mut groups: Vec<&str>, random: &mut Random) -> Result<Vec<String>, SettingError> {
        match self {
            Self::Share(share @ 0.0..=1.0) => {
                random.shuffle(&mut groups);
                groups.truncate((share * groups.len() as f64).ceil() as usize);
                Ok(groups.into_iter().map(String::from).collect())
            }
            Self::Share(_) => {
                Err(SettingError::at("unseen", "must be a share from 0 to 1, or a list of names"))
            }
            Self::Names(names) => match names.iter().find(|name| !groups.contains(&name.as_str())) {
                Some(name) => Err(SettingError::at("unseen", unknown("group", name, &groups))),
                None => Ok(names.clone()),
            },
        }
    }
}

pub(super) struct Tasks {
    /// The images of each class of the training and of the test.
    seen: Vec<Vec<usize>>,
    unseen: Vec<Vec<usize>>,
    /// Each group, and whether it is unseen.
    pub(super) groups: Vec<(String, bool)>,
    symmetries: usize,
    shift: usize,
    context: Context,
}

impl Tasks {
    pub(super) fn new(
        data: &Data,
        images: &Images,
        settings: &FewShot,
        context: &Context,
    ) -> Result<Self, SettingError> {
        let group_of = |&label: &f64| {
            let name = data
                .class_names
                .as_ref()
                .and_then(|names| names.get(label as usize).cloned())
                .unwrap_or(label.to_string());
            name.rsplit_once('/').map_or(name.as_str(), |(group, _)| group).to_owned()
        };
        let of_classes: Vec<String> = images.labels.iter().map(group_of).collect();
        let groups = Vec::from_iter(BTreeSet::from_iter(of_classes.iter().map(String::as_str)));
        let kept = settings.unseen.among(groups.clone(), &mut context.random("unseen"))?;

        let mut members = vec![Vec::new(); of_classes.len()];
        images.classes.iter().enumerate().for_each(|(image, &class)| members[class].push(image));
        let (needed, mut parts) = (settings.shots.get() + settings.queries.get(), [Vec::new(), Vec::new()]);
        for (members, group) in members.into_iter().zip(&of_classes) {
            if members.len() >= needed {
                parts[usize::from(kept.contains(group))].push(members);
            } else {
                context.warnings().add(format!("classes with fewer than {needed} images, the `shots` and `queries` of a task, were left out"));
            }
        }
        let ([seen, unseen], ways) = (parts, settings.ways.get());
        if seen.len().min(unseen.len()) < ways {
            let (seen, unseen) = (seen.len(), unseen.len());
            return Err(SettingError::at(
                "ways",
                format!(
                    "is {ways}, but only {seen} training and {unseen} unseen classes have the {needed} images of a task; \
                 lower it, or `shots` and `queries`, or change `unseen`"
                ),
            ));
        }
        if settings.shift >= images.side {
            return Err(SettingError::at(
                "shift",
                format!("must be below the images' side of {}", images.side),
            ));
        }
        Ok(Self {
            seen,
            unseen,
            groups: groups
                .into_iter()
                .map(|group| (group.to_owned(), kept.iter().any(|own| own == group)))
                .collect(),
            symmetries: if settings.rotations { SYMMETRIES } else { 1 },
            shift: settings.shift,
            context: context.clone(),
        })
    }

    /// The images of a training episode, in the order of [`Shape`].
    pub(super) fn episode(&self, number: usize, shape: Shape) -> Vec<View> {
        let mut random = self.context.random(&format!("episode {number}"));
        let views: Vec<View> =
            (0..shape.tasks).flat_map(|_| draw(&self.seen, self.symmetries, shape, &mut random)).collect();
        views.into_iter().map(|view| view.shifted(self.shift, &mut random)).collect()
    }

    /// The images of one test task, as they are.
    pub(super) fn test(&self, number: usize, shape: Shape) -> Vec<View> {
        draw(&self.unseen, 1, shape, &mut self.context.random(&format!("test {number}")))
    }
}

/// One task. Its classes are distinct before they are turned, since a turn may leave a character as it was.
fn draw(classes: &[Vec<usize>], symmetries: usize, shape: Shape, random: &mut Random) -> Vec<View> {
    let mut order: Vec<usize> = (0..classes.len()).collect();
    random.shuffle(&mut order);
    let chosen: Vec<(Vec<usize>, usize)> = (order[..shape.ways].iter())
        .map(|&class| {
            let mut members = classes[class].clone();
            random.shuffle(&mut members);
            (members, random.index(symmetries))
        })
        .collect();
    let round = |example: usize| {
        chosen.iter().map(move |(members, symmetry)| View::plain(members[example]).turned(*symmetry))
    };
    (0..shape.shots + shape.queries).flat_map(round).collect()
}
