//! Tables as CSV.

use std::io::{self, Write};

use bilevel_core::{Column, OracleCalls, Record, Table};

use crate::Finished;

/// The trace as a table, with a column for each kind of oracle call, each measured metric and each diagnostic.
pub fn trace_table(run: &Finished) -> Table {
    let trace = &run.trace;
    let column = |of: &dyn Fn(&Record) -> Option<f64>| {
        Column::Numbers(trace.iter().map(|record| of(record).unwrap_or(f64::NAN)).collect())
    };
    let mut table = Table::new("trace")
        .with("iteration", column(&|record| Some(record.iteration as f64)))
        .with("seconds", column(&|record| Some(record.seconds)))
        .with("upper_value", column(&|record| record.upper_value))
        .with("stationarity", column(&|record| record.stationarity))
        .with("step", column(&|record| record.step))
        .with("lower_residual", column(&|record| record.lower_residual))
        .with("adjoint_residual", column(&|record| record.adjoint_residual))
        .with("residual", column(&|record| record.residual))
        .with("lower_gap", column(&|record| record.lower_gap))
        .with("penalty", column(&|record| record.penalty));
    if trace.iter().any(|record| record.traffic.is_some()) {
        table = table
            .with("consensus_error", column(&|record| Some(record.traffic?.consensus_error)))
            .with("rounds", column(&|record| Some(record.traffic?.rounds as f64)))
            .with("bytes_sent", column(&|record| Some(record.traffic?.bytes_sent as f64)));
    }
    for (place, (name, _)) in OracleCalls::default().iter().enumerate() {
        table =
            table.with(name, column(&|record| record.calls.iter().nth(place).map(|(_, count)| count as f64)));
    }
    table = table.with("samples", column(&|record| Some(record.samples as f64)));
    if !run.measurements.is_empty() {
        table = table
            .with("phi", column(&|record| record.phi))
            .with("phi_gradient_norm", column(&|record| record.phi_gradient_norm));
    }
    let mut metrics: Vec<&str> = Vec::new();
    for (name, _) in run.measurements.iter().flat_map(|measurement| &measurement.metrics) {
        if !metrics.contains(&name.as_str()) {
            metrics.push(name);
        }
    }
    for name in metrics {
        let cell = |record: &Record| {
            let place = run.measurements.binary_search_by_key(&record.iteration, |own| own.iteration).ok()?;
            run.measurements[place].metrics.iter().find_map(|(own, value)| (own == name).then_some(*value))
        };
        let heading = free_heading(&table, name, "metric_");
        table = table.with(heading, column(&cell));
    }
    for (name, cells) in run.diagnostics.iter() {
        let heading = free_heading(&table, name, "estimator_");
        table =
            table.with(heading, Column::Numbers(cells.iter().map(|cell| cell.unwrap_or(f64::NAN)).collect()));
    }
    table
}

/// The name, with the prefix before it as often as it takes to differ from the table's headings.
fn free_heading(table: &Table, name: &str, prefix: &str) -> String {
    let mut heading = name.to_owned();
    while table.columns.iter().any(|(taken, _)| *taken == heading) {
        heading.insert_str(0, prefix);
    }
    heading
}

/// A table as the text of a CSV file.
pub fn to_csv(table: &Table) -> String {
    let mut text = Vec::new();
    write_csv(table, &mut text).expect("memory takes every write");
    String::from_utf8_lossy(&text).into_owned()
}

pub(crate) fn write_csv(table: &Table, out: impl Write) -> io::Result<()> {
    let mut writer = csv::Writer::from_writer(out);
    writer.write_record(table.columns.iter().map(|(heading, _)| as_text(heading)))?;
    for row in 0.. {
        let cells: Option<Vec<String>> = table.columns.iter().map(|(_, column)| cell(column, row)).collect();
        match cells {
            Some(cells) if !cells.is_empty() => writer.write_record(cells)?,
            _ => break,
        }
    }
    writer.flush()
}

fn cell(column: &Column, row: usize) -> Option<String> {
    match column {
        Column::Numbers(numbers) => numbers.get(row).map(|&number| match number {
            _ if number.is_nan() => String::new(),
            _ if number == 0.0 || (1e-5..1e16).contains(&number.abs()) => format!("{number}"),
            _ => format!("{number:e}"),
        }),
        Column::Text(texts) => texts.get(row).map(|text| as_text(text)),
        _ => None,
    }
}

/// Puts an apostrophe before text that a spreadsheet would run as a formula. A plain number such as `-1` is safe.
fn as_text(text: &str) -> String {
    let is_formula =
        text.trim_start().starts_with(['=', '+', '-', '@']) && !text.parse().is_ok_and(f64::is_finite);
    if is_formula || text.starts_with(['\t', '\r']) { format!("'{text}") } else { text.to_owned() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_text_and_numbers_stay_exact() {
        let table = Table::new("t")
            .with("=name", Column::Text(["=1+1", "-1", "a,b", " @x"].map(String::from).to_vec()))
            .with("value", Column::Numbers(vec![0.1, 3.0, f64::NAN, -1.5e-300]));
        let mut text = Vec::new();
        write_csv(&table, &mut text).unwrap();
        assert_eq!(
            String::from_utf8(text).unwrap(),
            "'=name,value\n'=1+1,0.1\n-1,3\n\"a,b\",\n' @x,-1.5e-300\n"
        );
    }
}
