//! How one workgroup transforms lines of one length.

/// wgpu's default limits on a workgroup: 16 KiB of quads, and its invocations.
const MAX_CELLS: usize = 1024;
const MAX_INVOCATIONS: usize = 256;
/// A butterfly's values must stay in registers.
const MAX_RADIX: usize = 16;
const MAX_STEPS: usize = 4;

/// The radices of a line's steps, and the way its lines lie in memory.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct LineFft {
    radices: [u8; MAX_STEPS],
    steps: u8,
    /// Whether a line's elements are adjacent. If not, adjacent lines are.
    pub contiguous: bool,
}

impl LineFft {
    /// The cheapest plan, or `None` if the line is too long or has a prime factor above 13.
    pub fn new(length: usize, contiguous: bool) -> Option<Self> {
        // Strided lines go at least in pairs, to fill a 32-byte sector.
        let together = if contiguous { 1 } else { 2 };
        if length * together > MAX_CELLS {
            return None;
        }
        let plan = |factors: Vec<usize>| {
            let radices = std::array::from_fn(|step| factors.get(step).map_or(1, |&radix| radix as u8));
            Self { radices, steps: factors.len().max(1) as u8, contiguous }
        };
        let plans = factorisations(length, MAX_RADIX, MAX_STEPS).into_iter().map(plan);
        plans.filter(|plan| plan.slots() * together <= MAX_INVOCATIONS).min_by(|a, b| a.cost().total_cmp(&b.cost()))
    }

    pub fn radices(&self) -> impl DoubleEndedIterator<Item = usize> + Clone + '_ {
        self.radices[..self.steps as usize].iter().map(|&radix| radix as usize)
    }

    pub fn length(&self) -> usize {
        self.radices().product()
    }

    pub fn last_radix(&self) -> usize {
        self.radices[self.steps as usize - 1] as usize
    }

    /// The invocations of one line. The last radix is the smallest, so it has the most butterflies.
    pub fn slots(&self) -> usize {
        self.length() / self.last_radix()
    }

    /// The lines of one workgroup: enough for 64 invocations, and then what best fills 32-wide warps.
    pub fn lines(&self) -> usize {
        let cells = if self.steps > 1 { self.length() } else { 1 };
        let most = (MAX_CELLS / cells).min(MAX_INVOCATIONS / self.slots());
        let least = if self.contiguous { 1 } else { 8 }.max(64usize.div_ceil(self.slots())).min(most);
        let idle = |lines: &usize| 16 - 16 * lines * self.slots() / (lines * self.slots()).next_multiple_of(32);
        (least..=most).min_by_key(idle).unwrap_or(1)
    }

    /// Workgroup memory, and after how many cells of a contiguous line one is left empty.
    pub fn cells_and_gap(&self) -> (usize, usize) {
        let length = self.length();
        let lines = self.lines();
        let gapped = lines * (length + self.slots());
        if self.steps == 1 {
            (lines, length)
        } else if self.contiguous && self.last_radix().is_multiple_of(4) && gapped <= MAX_CELLS {
            (gapped, self.last_radix())
        } else {
            (lines * length, length)
        }
    }

    /// A model of the time for one element, in memory accesses: each step loads, stores and turns,
    /// its arithmetic grows with the radix, and idle invocations count as busy.
    pub fn cost(&self) -> f64 {
        let step = |radix: usize| (radix as f64 / self.last_radix() as f64) * (2.0 + (radix * radix) as f64 / 100.0);
        2.0 + self.radices().map(step).sum::<f64>()
    }

    /// The frequency that the forward transform leaves at `position`.
    pub fn frequency(&self, position: usize) -> usize {
        // In workgroup memory the digits are reversed; the last step then stores its own transposed.
        let mut cell = position % self.slots() * self.last_radix() + position / self.slots();
        self.radices().rev().fold(0, |frequency, radix| {
            let digit = cell % radix;
            cell /= radix;
            frequency * radix + digit
        })
    }
}

/// All ways to write `length` as at most `steps` factors of at most `largest`, largest first.
fn factorisations(length: usize, largest: usize, steps: usize) -> Vec<Vec<usize>> {
    if length == 1 {
        return vec![Vec::new()];
    }
    let radices = (2..=largest).filter(|&radix| steps > 0 && length.is_multiple_of(radix));
    let led_by = |radix: usize| {
        factorisations(length / radix, radix, steps - 1).into_iter().map(move |rest| [vec![radix], rest].concat())
    };
    radices.flat_map(led_by).collect()
}
