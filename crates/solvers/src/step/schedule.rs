//! The penalty c_k: `c_0 (k + 1)^p` as the papers print it, or doubled whenever the penalised problem is solved.

use bilevel_core::setting::{NonNegative, Positive};
use bilevel_core::{Hints, stateful};

/// A derived c_0, as a multiple of the penalty at which f outweighs F.
const FIRST_SHARE: f64 = 2.0;
/// However slowly it is solved, a derived penalty keeps up with this power of k.
const LEAST_POWER: f64 = 1.0 / 3.0;
const HINTED_POWER: f64 = 0.1;
/// The residuals at which the first penalised problem counts as solved. Each doubling of c halves them.
const FIRST_TOLERANCE: f64 = 0.5;
/// Steps in a row at which they must be that small, since an oscillation passes through 0.
const SOLVED_STREAK: usize = 4;

/// The weight c on the lower level's gap.
pub struct PenaltySchedule {
    pub(super) is_first_given: bool,
    /// p, or `None` where c is doubled as needed.
    power: Option<f64>,
    /// c_0, or 0 until it has been derived.
    first: f64,
    /// c_k / c_0.
    pub(super) growth: f64,
    /// The growth beyond which rounding, which c magnifies, would outweigh the bias, which c reduces.
    most_growth: f64,
    taken: usize,
    solved_streak: usize,
}

impl PenaltySchedule {
    /// `first (k + 1)^power`, with the `usual_power` if only `first` is given. With neither, c starts from the problem's
    /// own penalty if it has one, and grows slowly. Otherwise it is derived, and doubled as needed.
    pub fn new(first: Option<Positive>, power: Option<NonNegative>, usual_power: f64, hints: &Hints) -> Self {
        let usual_power = first.map(|_| usual_power).or(hints.penalty.map(|_| HINTED_POWER));
        Self {
            is_first_given: first.is_some(),
            power: power.map(NonNegative::get).or(usual_power),
            first: first.map(Positive::get).or(hints.penalty).unwrap_or(0.0),
            growth: 1.0,
            most_growth: 0.5 / hints.epsilon.sqrt(),
            taken: 0,
            solved_streak: 0,
        }
    }

    /// c_k.
    pub(super) fn get(&self) -> f64 {
        self.first * self.growth
    }

    /// Derives c_0 from the penalty at which f outweighs F. Unless c follows a schedule, it keeps above that.
    pub(super) fn raise_to(&mut self, balance: f64) {
        let needed = FIRST_SHARE * balance;
        if self.first == 0.0 {
            self.first = needed;
        } else if self.power.is_none() && self.first < needed / 2.0 {
            (self.first, self.growth) = (needed, (self.get() / needed).max(1.0));
        }
    }

    /// Goes on to the next k, and says whether c was doubled. `residual` is relative, and says how far the
    /// penalised problem is from being solved. Solving it more finely than its bias of 1/c would be wasted.
    pub(super) fn advance(&mut self, residual: f64) -> bool {
        self.taken += 1;
        let elapsed = self.taken as f64 + 1.0;
        if let Some(power) = self.power {
            self.growth = elapsed.powf(power);
            return false;
        }
        self.solved_streak =
            if residual * self.growth <= FIRST_TOLERANCE { self.solved_streak + 1 } else { 0 };
        let is_due = self.solved_streak >= SOLVED_STREAK || 2.0 * self.growth <= elapsed.powf(LEAST_POWER);
        let doubles = is_due && self.growth < self.most_growth;
        if doubles {
            (self.growth, self.solved_streak) = (2.0 * self.growth, 0);
        }
        doubles
    }

    /// Doubles a derived c_0, since with too low a penalty the penalised problem may have no minimum.
    pub(super) fn back_off(&mut self) -> bool {
        if !self.is_first_given {
            self.first *= 2.0;
        }
        !self.is_first_given
    }
}

stateful!(PenaltySchedule =>
    first: number("first_penalty"), growth: number("penalty_growth"), taken: count("k"),
    solved_streak: count("calm"),
);
