//! The FFT along one axis: one stage, or several stages if a line is too long for a workgroup.

use std::collections::HashMap;

use dcsc_core::model::is_product_of;

use crate::gpu::kernel::{FftStage, LineFft};

#[derive(Debug, Clone, PartialEq)]
pub struct AxisFft {
    /// The stages, in the order of the forward transform.
    pub stages: Vec<FftStage>,
}

/// The plans found so far, by length.
type PlanCache = HashMap<usize, Option<AxisFft>>;

impl AxisFft {
    /// Returns `None` if `length` has a prime factor above 13.
    pub fn new(length: usize, contiguous: bool) -> Option<Self> {
        Self::search(length, contiguous, &mut PlanCache::new())
    }

    /// The cheapest plan of at least this length. `other_cost` is the cost of each element on the other axes.
    pub fn at_least(length: usize, contiguous: bool, other_cost: f64) -> Self {
        let mut plans = PlanCache::new();
        let cost = |plan: &Self| plan.length() as f64 * (plan.cost() + other_cost);
        (length..)
            .filter_map(|length| Self::search(length, contiguous, &mut plans))
            .take(24)
            .min_by(|a, b| cost(a).total_cmp(&cost(b)))
            .expect("there is always a larger power of two")
    }

    fn search(length: usize, contiguous: bool, plans: &mut PlanCache) -> Option<Self> {
        if !is_product_of(&[2, 3, 5, 7, 11, 13], length) {
            return None;
        }
        if let Some(plan) = plans.get(&length) {
            return plan.clone();
        }
        let whole = LineFft::new(length, contiguous).map(|line| Self { stages: vec![FftStage { line, span: 1 }] });
        let split = |first: usize| {
            let stage = FftStage { line: LineFft::new(first, false)?, span: length / first };
            Some(Self { stages: [vec![stage], Self::search(stage.span, contiguous, plans)?.stages].concat() })
        };
        let plan = whole.or_else(|| {
            let firsts = (2..length.min(513)).filter(|&first| length.is_multiple_of(first));
            firsts.filter_map(split).min_by(|a, b| a.cost().total_cmp(&b.cost()))
        });
        plans.insert(length, plan.clone());
        plan
    }

    pub fn length(&self) -> usize {
        self.stages[0].line.length() * self.stages[0].span
    }

    pub fn cost(&self) -> f64 {
        self.stages.iter().map(|stage| stage.line.cost()).sum()
    }

    /// The frequency that the forward transform leaves at each position.
    pub fn frequencies(&self) -> Vec<usize> {
        let frequency = |position: usize| {
            self.stages.iter().rev().fold(0, |later, stage| {
                let length = stage.line.length();
                later * length + stage.line.frequency(position / stage.span % length)
            })
        };
        (0..self.length()).map(frequency).collect()
    }
}
