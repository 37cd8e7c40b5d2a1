//! Problems with constraints at either level.

mod exact;
mod first_order;
mod implicit;
mod input;
mod methods;
mod small;

use bilevel::Finished;
use bilevel::core::Column;

/// Bard (1988), example 1: F = 17 at x = 1, y = 0, and there is a local minimum of 25 at x = 5.
const BARD: &str = "[problem]
    kind = 'formula'
    upper = '(x - 5)^2 + (2*y + 1)^2'
    lower = '(y - 1)^2 - 1.5*x*y'
    x = { x = { start = 4, min = 0 } }
    y = { y = { start = 0, min = 0 } }
    lower_constraints = ['3*x - y >= 3', 'x - 0.5*y <= 4', 'x + y <= 7']\n";

/// A problem in the free numbers x and y, with its upper and its lower constraints.
fn scalar(upper: &str, lower: &str, [of_upper, of_lower]: [&[&str]; 2]) -> String {
    format!(
        "[problem]\nkind = 'formula'\nupper = '{upper}'\nlower = '{lower}'\nx.x = 0\ny.y = 0\n\
         upper_constraints = {of_upper:?}\nlower_constraints = {of_lower:?}\n"
    )
}

/// A column of the table `constraints`.
fn column<'a>(finished: &'a Finished, heading: &str) -> &'a Column {
    let table = finished.report.tables.iter().find(|table| table.name == "constraints").unwrap();
    &table.columns.iter().find(|(own, _)| own == heading).unwrap().1
}

fn numbers<'a>(finished: &'a Finished, heading: &str) -> &'a [f64] {
    let Column::Numbers(numbers) = column(finished, heading) else { panic!("{heading} holds text") };
    numbers
}
