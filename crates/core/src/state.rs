//! Saving and restoring what an estimator or a driver carries from one step to the next.

use std::borrow::Cow;
use std::collections::VecDeque;

use bilevel_linalg::{Random, Vector, VectorExt};
use serde::{Deserialize, Serialize};

/// Something whose future steps are settled by the fields that it names.
pub trait Stateful {
    /// Names every field that outlives a step. The one list serves both to save and to restore.
    fn state(&mut self, state: &mut State<'_>);
}

impl<T: Stateful> Stateful for Option<T> {
    fn state(&mut self, state: &mut State<'_>) {
        self.iter_mut().for_each(|part| part.state(state));
    }
}

impl<T: Stateful, const N: usize> Stateful for [T; N] {
    fn state(&mut self, state: &mut State<'_>) {
        self.iter_mut().for_each(|part| part.state(state));
    }
}

/// Implements [`Stateful`] from a list of fields. Each is either stateful itself, or is followed by the method of
/// [`State`] that saves it, with its name in a checkpoint.
///
/// ```
/// use bilevel_core::{Draws, Vector, stateful};
///
/// struct Walk {
///     y: Vector,
///     taken: usize,
///     draws: Draws,
/// }
///
/// stateful!(Walk => y: vector("y"), taken: count("k"), draws);
/// ```
#[macro_export]
macro_rules! stateful {
    (@field $state:ident, $field:expr) => {
        $field.state($state)
    };
    (@field $state:ident, $field:expr, $save:ident, $name:literal) => {
        $state.$save($name, &mut $field)
    };
    ($part:ty => $($($field:ident).+ $(: $save:ident($name:literal))?),+ $(,)?) => {
        impl $crate::Stateful for $part {
            fn state(&mut self, state: &mut $crate::State<'_>) {
                $($crate::stateful!(@field state, self.$($field).+ $(, $save, $name)?);)+
            }
        }
    };
}

/// The named fields of a [`Stateful`], bit for bit.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Snapshot {
    fields: Vec<Field>,
}

type Field = (Cow<'static, str>, Vec<u64>);

/// A snapshot that was taken of something else.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the saved state does not fit at `{0}`")]
pub struct SnapshotMismatch(Cow<'static, str>);

impl Snapshot {
    /// Copies the state of `part`.
    pub fn of(part: &mut (impl Stateful + ?Sized)) -> Self {
        let mut snapshot = Self::default();
        part.state(&mut State { mode: Mode::Save(&mut snapshot), mismatch: None });
        snapshot
    }

    /// The first field of a name, read as numbers: an estimator's adjoint, say.
    pub fn numbers(&self, name: &str) -> Option<Vector> {
        let (_, words) = self.fields.iter().find(|(own, _)| *own == name)?;
        Some(words.iter().copied().map(f64::from_bits).collect())
    }

    /// Overwrites the first field of a name, to start a method from a chosen state.
    pub fn set_numbers(&mut self, name: &'static str, numbers: &Vector) -> Result<(), SnapshotMismatch> {
        let field = self.fields.iter_mut().find(|(own, words)| own == name && words.len() == numbers.len());
        let (_, words) = field.ok_or(SnapshotMismatch(name.into()))?;
        words.iter_mut().zip(numbers).for_each(|(word, number)| *word = number.to_bits());
        Ok(())
    }

    /// Puts `part` back in the saved state. Fields are matched by name, and those that share one in their order.
    /// A field that either side lacks is an error, unless it is [added](State::added) or [retired](State::retired).
    pub fn restore(&self, part: &mut (impl Stateful + ?Sized)) -> Result<(), SnapshotMismatch> {
        let unread = Unread { fields: self.fields.iter().collect(), place: 0, may_lack: false };
        let mut state = State { mode: Mode::Restore(unread), mismatch: None };
        part.state(&mut state);
        let unused = match state.mode {
            Mode::Restore(unread) => unread.fields.front().map(|(name, _)| name.clone()),
            Mode::Save(_) => None,
        };
        state.mismatch.map(Cow::from).or(unused).map_or(Ok(()), |name| Err(SnapshotMismatch(name)))
    }
}

enum Mode<'a> {
    Save(&'a mut Snapshot),
    Restore(Unread<'a>),
}

/// The saved fields that have not been restored yet.
struct Unread<'a> {
    fields: VecDeque<&'a Field>,
    /// Where the latest one was taken from.
    place: usize,
    may_lack: bool,
}

impl<'a> Unread<'a> {
    fn take(&mut self, name: &str) -> Option<&'a [u64]> {
        self.place = self.fields.iter().position(|(saved, _)| saved == name)?;
        self.fields.remove(self.place).map(|(_, words)| &words[..])
    }
}

/// Reads or overwrites each field that it is shown.
pub struct State<'a> {
    mode: Mode<'a>,
    mismatch: Option<&'static str>,
}

impl State<'_> {
    /// A vector of fixed size.
    pub fn vector(&mut self, name: &'static str, vector: &mut Vector) -> &mut Self {
        self.numbers(name, vector.flat_mut())
    }

    /// A fixed count of numbers.
    pub fn numbers(&mut self, name: &'static str, numbers: &mut [f64]) -> &mut Self {
        self.field(name, numbers, |number| number.to_bits(), f64::from_bits)
    }

    /// One number.
    pub fn number(&mut self, name: &'static str, number: &mut f64) -> &mut Self {
        self.numbers(name, std::slice::from_mut(number))
    }

    /// A number that may be absent. NaN is stored for `None`.
    pub fn optional(&mut self, name: &'static str, optional: &mut Option<f64>) -> &mut Self {
        let mut number = optional.unwrap_or(f64::NAN);
        self.number(name, &mut number);
        *optional = Some(number).filter(|number| !number.is_nan());
        self
    }

    /// A counter. Name it before a list whose length it gives, and resize the list in between.
    pub fn count(&mut self, name: &'static str, count: &mut usize) -> &mut Self {
        self.field(name, std::slice::from_mut(count), |&count| count as u64, |word| word as usize)
    }

    /// A count that may not fit a `usize`.
    pub(crate) fn word(&mut self, name: &'static str, word: &mut u64) -> &mut Self {
        self.field(name, std::slice::from_mut(word), |&word| word, |word| word)
    }

    /// A flag.
    pub fn flag(&mut self, name: &'static str, flag: &mut bool) -> &mut Self {
        self.field(name, std::slice::from_mut(flag), |&flag| flag.into(), |word| word != 0)
    }

    /// Bytes of any number, such as the state of a part in another language.
    #[doc(hidden)]
    pub fn bytes(&mut self, name: &'static str, bytes: &mut Vec<u8>) -> &mut Self {
        let mut length = bytes.len();
        self.count(name, &mut length);
        bytes.resize(length.next_multiple_of(8), 0);
        self.field(name, bytes.as_chunks_mut().0, |&word| u64::from_le_bytes(word), u64::to_le_bytes);
        bytes.truncate(length);
        self
    }

    /// A random stream.
    pub fn random(&mut self, name: &'static str, random: &mut Random) -> &mut Self {
        self.field(name, std::slice::from_mut(random.state_mut()), |&word| word, |word| word)
    }

    /// Names fields that snapshots of an earlier release lack. There, each keeps the value that it has.
    /// Begin their names with that of their part, so that none is taken for another part's.
    pub fn added(&mut self, fields: impl FnOnce(&mut Self)) -> &mut Self {
        let allow = |state: &mut Self, may_lack: bool| match &mut state.mode {
            Mode::Restore(unread) => std::mem::replace(&mut unread.may_lack, may_lack),
            Mode::Save(_) => false,
        };
        let before = allow(self, true);
        fields(self);
        allow(self, before);
        self
    }

    /// Passes over fields of these names that an earlier release saved just here, after the field named last.
    /// One that comes later may be another part's, and is left for that.
    pub fn retired(&mut self, names: &[&str]) -> &mut Self {
        if let Mode::Restore(Unread { fields, place, .. }) = &mut self.mode {
            while fields.get(*place).is_some_and(|(saved, _)| names.contains(&&**saved)) {
                fields.remove(*place);
            }
        }
        self
    }

    fn field<T>(
        &mut self,
        name: &'static str,
        items: &mut [T],
        encode: fn(&T) -> u64,
        decode: fn(u64) -> T,
    ) -> &mut Self {
        match &mut self.mode {
            Mode::Save(snapshot) => snapshot.fields.push((name.into(), items.iter().map(encode).collect())),
            Mode::Restore(unread) => match unread.take(name) {
                Some(words) if words.len() == items.len() => {
                    items.iter_mut().zip(words).for_each(|(item, &word)| *item = decode(word));
                }
                None if unread.may_lack => {}
                _ => self.mismatch = self.mismatch.or(Some(name)),
            },
        }
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Numbers, with the list that names them.
    struct Part<const N: usize>([f64; N], List<N>);
    type List<const N: usize> = fn(&mut [f64; N], &mut State<'_>);

    impl<const N: usize> Stateful for Part<N> {
        fn state(&mut self, state: &mut State<'_>) {
            self.1(&mut self.0, state);
        }
    }

    fn released() -> Snapshot {
        Snapshot::of(&mut Part([1.0, 2.0, 3.0, 4.0], |[a, b, c, d], state| {
            state.number("y", a).number("caution", b).number("k", c).number("caution", d);
        }))
    }

    #[test]
    fn fields_are_matched_by_name_and_then_in_order() {
        let mut part = Part([0.0; 4], |[a, b, c, d], state| {
            state.number("k", a).number("caution", b).number("caution", c).number("y", d);
        });
        released().restore(&mut part).unwrap();
        assert_eq!(part.0, [3.0, 2.0, 4.0, 1.0]);
    }

    #[test]
    fn an_added_field_keeps_its_value_and_a_retired_one_spares_its_namesake() {
        let list: List<4> = |[a, b, c, d], state| {
            state.number("y", a).retired(&["caution"]).added(|state| _ = state.number("rule.factor", b));
            state.number("k", c).number("caution", d);
        };
        let (mut part, mut later) = (Part([9.0; 4], list), Part([0.0; 4], list));
        released().restore(&mut part).unwrap();
        Snapshot::of(&mut part).restore(&mut later).unwrap();
        assert_eq!([part.0, later.0], [[1.0, 9.0, 3.0, 4.0]; 2]);
    }

    #[test]
    fn any_other_mismatch_is_named() {
        let lists: [(&str, List<2>); 3] = [
            ("caution", |[a, b], state| _ = state.number("y", a).number("k", b)),
            ("z", |[a, b], state| _ = state.added(|state| _ = state.number("new", a)).number("z", b)),
            ("y", |both, state| _ = state.added(|state| _ = state.numbers("y", both))),
        ];
        for (name, list) in lists {
            assert_eq!(released().restore(&mut Part([0.0; 2], list)), Err(SnapshotMismatch(name.into())));
        }
    }
}
