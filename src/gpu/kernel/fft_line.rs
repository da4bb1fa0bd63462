//! How one workgroup transforms lines of one length.

/// wgpu's default limits on a workgroup are 16 KiB of memory, which is 1024 quads, and 256 invocations.
const MAX_CELLS: usize = 1024;
const MAX_INVOCATIONS: usize = 256;
/// A butterfly's values must stay in registers.
const MAX_RADIX: usize = 16;
/// With a larger radix, the kernels that fuse other work into a stage need more than 128 registers, so fewer subgroups
/// run at a time. Such a step costs [`LARGE_RADIX_COST`] more memory accesses.
const MAX_SMALL_RADIX: usize = 8;
const LARGE_RADIX_COST: f64 = 5.0;
const MAX_STEPS: usize = 4;

/// The radices of a line's steps, and the layout of the lines in memory.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct LineFft {
    radices: [u8; MAX_STEPS],
    steps: u8,
    /// Whether a line's elements are adjacent in memory. Otherwise neighbouring lines are adjacent.
    pub contiguous: bool,
}

impl LineFft {
    /// The cheapest plan, or `None` if the line is too long or has a prime factor above 13.
    pub fn new(length: usize, contiguous: bool) -> Option<Self> {
        // A workgroup takes at least two strided lines, to fill a 32-byte memory sector.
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

    /// The number of invocations for one line. The last radix is the smallest, so its step has the most butterflies.
    pub fn slots(&self) -> usize {
        self.length() / self.last_radix()
    }

    /// The number of lines in one workgroup. There are enough for 64 invocations, and beyond that the number is chosen
    /// to fill 32-wide warps.
    pub fn lines(&self) -> usize {
        let cells = if self.steps > 1 { self.length() } else { 1 };
        let max_lines = (MAX_CELLS / cells).min(MAX_INVOCATIONS / self.slots());
        let min_lines = if self.contiguous { 1 } else { 8 }.max(64usize.div_ceil(self.slots())).min(max_lines);
        let idle = |lines: &usize| 16 - 16 * lines * self.slots() / (lines * self.slots()).next_multiple_of(32);
        (min_lines..=max_lines).min_by_key(idle).unwrap_or(1)
    }

    /// Returns the number of cells of workgroup memory, and the number of cells of a contiguous line between two empty
    /// cells.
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

    /// A model of the time for one element, in memory accesses. Each step loads, stores and applies twiddle factors. A
    /// step's arithmetic grows with the radix, and idle invocations count as busy.
    pub fn cost(&self) -> f64 {
        let step = |radix: usize| (radix as f64 / self.last_radix() as f64) * (2.0 + (radix * radix) as f64 / 100.0);
        let large = self.radices().filter(|&radix| radix > MAX_SMALL_RADIX).count() as f64;
        2.0 + self.radices().map(step).sum::<f64>() + LARGE_RADIX_COST * large
    }

    /// The frequency that the forward transform leaves at `position`.
    pub fn frequency(&self, position: usize) -> usize {
        // In workgroup memory the digits are reversed. The last step then stores its own digit transposed.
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
    let starting_with = |radix: usize| {
        factorisations(length / radix, radix, steps - 1).into_iter().map(move |rest| [vec![radix], rest].concat())
    };
    radices.flat_map(starting_with).collect()
}
