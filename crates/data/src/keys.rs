//! Columns that are no features, and say which row is which: its id, and its group or time.

use std::collections::{HashMap, HashSet};

use crate::dates;
use crate::error::{Result, refuse};
use crate::frame::text_of;
use crate::names::{counted, quote};
use crate::settings::DataSettings;
use crate::table::{Column, Levels, Table};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Key {
    Id,
    Groups,
    Time,
}

impl Key {
    /// Those that `settings` ask for, each with the name of its column.
    pub(crate) fn named(settings: &DataSettings) -> impl Iterator<Item = (Self, &str)> {
        let split = settings.split.unwrap_or_default();
        let [groups, time] = [split.groups, split.time].map(|name| name.map(|name| name.as_str()));
        let all = [(Self::Id, settings.id.as_deref()), (Self::Groups, groups), (Self::Time, time)];
        all.into_iter().filter_map(|(key, name)| Some((key, name?)))
    }

    pub(crate) fn setting(self) -> &'static str {
        match self {
            Self::Id => "id",
            Self::Groups => "split.groups",
            Self::Time => "split.time",
        }
    }

    /// Gives a table the cells of this column, of which a missing one is empty. `number` reads a number.
    pub(crate) fn store(
        self,
        table: &mut Table,
        name: &str,
        cells: Vec<String>,
        number: impl Fn(&str) -> Option<f64>,
    ) -> Result<()> {
        let column = Column::numeric(name);
        let or_missing =
            |cell: &String, value: Option<f64>| if cell.is_empty() { Some(f64::NAN) } else { value };
        match self {
            Self::Id => table.ids = Some((column.name, cells)),
            Self::Groups => {
                let mut levels = Levels::default();
                let code = |cell: &String| if cell.is_empty() { f64::NAN } else { levels.code(cell) };
                let codes = cells.iter().map(code).collect();
                table.split_by = Some((Column { levels: Some(levels.words), ..column }, codes));
            }
            Self::Time => {
                let numbers = cells.iter().map(|cell| or_missing(cell, number(cell))).collect::<Option<_>>();
                let times = numbers.map_or_else(|| dates::instants(&cells), Ok);
                let times =
                    times.map_err(|e| e.at(format_args!("column {}", quote(name))).blame(self.setting()))?;
                table.split_by = Some((column, times));
            }
        }
        Ok(())
    }
}

/// Takes the keys out of the features of a matrix. The reader of a table with a header has taken them already.
pub(crate) fn take_from_features(table: &mut Table, settings: &DataSettings, must_exist: bool) -> Result<()> {
    for (key, name) in Key::named(settings).filter(|_| table.schema.header.is_empty()).collect::<Vec<_>>() {
        let position = match table.schema.names().find(name) {
            Err(_) if !must_exist => continue,
            found => found.map_err(|error| error.blame(key.setting()))?,
        };
        let cell = |row: usize| {
            let mut cell = 0.0;
            table.cells.visit(row, |column, value| cell = if column == position { value } else { cell });
            text_of(cell)
        };
        let cells = (0..table.cells.rows()).map(cell).collect();
        table.schema.columns[position].dropped = true;
        key.store(table, &table.schema.columns[position].name.clone(), cells, |cell| cell.parse().ok())?;
    }
    Ok(())
}

/// The groups of some rows of the main table and then of another, numbered from 0 by their names. In a table without
/// the column, each row is a group.
pub(crate) fn groups(parts: [(&Table, &[usize]); 2]) -> Option<Vec<usize>> {
    parts[0].0.split_by.as_ref()?.0.levels.as_ref()?;
    let (mut numbers, mut groups) = (HashMap::new(), Vec::new());
    for (table, rows) in parts {
        for &row in rows {
            let name = table
                .split_by
                .as_ref()
                .and_then(|(column, codes)| column.levels.as_ref()?.get(codes[row] as usize));
            let next = numbers.len();
            groups.push(*numbers.entry(name.ok_or(row)).or_insert(next));
        }
    }
    Some(groups)
}

/// Warns of rows in a file of their own that the split would not have held out.
pub(crate) fn warn_of_overlap((main, train): (&Table, &[usize]), (own, rows): (&mut Table, &[usize])) {
    let (Some((column, known)), Some((own_column, values))) = (&main.split_by, &own.split_by) else { return };
    let (count, fault) = if let (Some(groups), Some(own_groups)) = (&column.levels, &own_column.levels) {
        let met: HashSet<_> = train.iter().map(|&row| &groups[known[row] as usize]).collect();
        let is_met = |row: &&usize| met.contains(&own_groups[values[**row] as usize]);
        (rows.iter().filter(is_met).count(), "of a group that also has training rows")
    } else {
        let last = train.iter().map(|&row| known[row]).fold(f64::MIN, f64::max);
        (rows.iter().filter(|&&row| values[row] <= last).count(), "no later than the last training row")
    };
    if count > 0 {
        let (rows, name) = (counted(count, "row"), quote(&column.name));
        own.notes
            .warnings
            .push(format!("by column {name} it has {rows} {fault}, so the error may be too low"));
    }
}

/// Refuses a column that a key shares with the target or the weights.
pub(crate) fn refuse_shared<T>(key: Key, name: &str) -> Result<T> {
    let setting = key.setting();
    refuse!(
        key = setting,
        "column {} holds the target or the weights; name another in `{setting}`",
        quote(name)
    )
}
