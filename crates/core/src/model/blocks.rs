//! Blocks of codes that shrink together: the two parts of a complex code, and one code in several joined channels.
//!
//! A backend holds joined channels as consecutive signals. On the host they are one signal, whose codes of the g-th
//! channel have the filter indices from g·F on, for F real filters.

use std::borrow::Cow;
use std::sync::Arc;

use dcsc_base::{Baseline, Signal};

use super::{Code, CodeWeights};

#[derive(Debug, Clone, Copy, PartialEq, Eq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Blocks {
    /// 2 if the real filters 2k and 2k + 1 stand for the parts of a complex code, and otherwise 1.
    pub parts: usize,
    /// The number of channels that are coded one by one, and that the joint penalty ties.
    pub joined: usize,
    /// F. It matters only if channels are joined.
    pub filters: usize,
}

impl Default for Blocks {
    fn default() -> Self {
        Self { parts: 1, joined: 1, filters: usize::MAX }
    }
}

impl Blocks {
    /// For a dictionary of this many real or complex `filters`.
    pub fn new(filters: usize, is_complex: bool, joined: usize) -> Self {
        let parts = 1 + usize::from(is_complex);
        Self { parts, joined, filters: if joined > 1 { parts * filters } else { usize::MAX } }
    }

    pub fn is_complex(self) -> bool {
        self.parts == 2
    }

    /// The number of codes in a block.
    pub fn size(self) -> usize {
        self.parts * self.joined
    }

    /// The dictionary's filter, real or complex, to which a code's index belongs.
    pub fn filter_of(self, index: usize) -> usize {
        index % self.filters / self.parts
    }

    /// The indices of the codes in a block of this filter, channel by channel.
    pub fn members(self, filter: usize) -> impl Iterator<Item = usize> {
        (0..self.size())
            .map(move |member| member / self.parts * self.filters + filter * self.parts + member % self.parts)
    }

    /// One code for each real or complex value, with its modulus and the index of its real part.
    pub fn moduli(self, codes: &[Code]) -> Cow<'_, [Code]> {
        if !self.is_complex() {
            return codes.into();
        }
        let mut moduli: Vec<Code> = codes.iter().map(|code| Code { filter: code.filter & !1, ..*code }).collect();
        moduli.sort_by_key(|code| (code.filter, code.position));
        moduli.dedup_by(|later, first| {
            let is_same = (later.filter, later.position) == (first.filter, first.position);
            first.value = if is_same { (first.value.powi(2) + later.value.powi(2)).sqrt() } else { first.value };
            is_same
        });
        moduli.into()
    }

    /// Adds a zero to a backend's `codes` at every place of each block that has one of them, or one of `others`.
    pub fn completed<'a>(self, codes: &'a [Vec<Code>], others: &[Vec<Code>]) -> Cow<'a, [Vec<Code>]> {
        if self.size() == 1 {
            return codes.into();
        }
        let complete = |(codes, others): (&[Vec<Code>], &[Vec<Code>])| {
            let place = |code: &Code| (code.filter / self.parts, code.position);
            let mut places: Vec<(usize, usize)> = codes.iter().chain(others).flatten().map(place).collect();
            places.sort_unstable();
            places.dedup();
            let zeros = places.iter().flat_map(|&(filter, position)| {
                (0..self.parts).map(move |part| Code::new(filter * self.parts + part, position, 0.0))
            });
            codes.iter().map(|codes| codes.iter().copied().chain(zeros.clone()).collect()).collect::<Vec<_>>()
        };
        codes.chunks(self.joined).zip(others.chunks(self.joined)).flat_map(complete).collect()
    }

    /// The host's codes, from those of a backend's signals.
    pub fn join_codes(self, codes: Vec<Vec<Code>>) -> Vec<Vec<Code>> {
        if self.joined == 1 {
            return codes;
        }
        let of_channel = |(channel, codes): (usize, &Vec<Code>)| {
            Vec::from_iter(codes.iter().map(|code| Code { filter: channel * self.filters + code.filter, ..*code }))
        };
        codes.chunks(self.joined).map(|channels| channels.iter().enumerate().flat_map(of_channel).collect()).collect()
    }

    /// The codes of each joined channel.
    pub fn split_codes(self, codes: Vec<Code>) -> Vec<Vec<Code>> {
        if self.joined == 1 {
            return vec![codes];
        }
        let mut channels = vec![Vec::new(); self.joined];
        for code in codes {
            channels[code.filter / self.filters].push(Code { filter: code.filter % self.filters, ..code });
        }
        channels
    }

    /// The host's samples, from those of a backend's signals.
    pub fn join_samples(self, samples: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
        if self.joined == 1 { samples } else { samples.chunks(self.joined).map(<[_]>::concat).collect() }
    }

    /// The planes of one of the joined channels. Empty values stay empty.
    pub fn channel_of<T: Clone>(self, values: &[T], channel: usize) -> Vec<T> {
        let length = values.len() / self.joined;
        values[channel * length..][..length].to_vec()
    }

    pub fn join_signals(self, mut channels: Vec<Signal>) -> Signal {
        if self.joined == 1 {
            return channels.swap_remove(0);
        }
        let samples = channels.iter().flat_map(|signal| &signal.samples).copied().collect();
        let is_masked = channels.iter().any(|signal| signal.mask.is_some());
        let baselines = || channels.iter().filter_map(|signal| signal.baseline.as_deref());
        let baseline = baselines().next().map(|_| {
            let curvature = baselines().flat_map(|baseline| &baseline.curvature).copied().collect();
            Box::new(Baseline { curvature, roughness: baselines().map(|baseline| baseline.roughness).sum() })
        });
        let mask = is_masked.then(|| channels.iter().flat_map(Signal::weights).collect());
        Signal { mask, baseline, ..channels[0].with_samples(samples) }
    }

    /// A backend's signals, from the host's.
    pub fn split_signals(self, signals: &[Signal]) -> Cow<'_, [Signal]> {
        if self.joined == 1 {
            return signals.into();
        }
        let channel = |signal: &Signal, channel: usize| Signal {
            mask: signal.mask.as_ref().map(|mask| self.channel_of(mask, channel)),
            baseline: signal.baseline.as_ref().map(|whole| {
                let curvature = self.channel_of(&whole.curvature, channel);
                Box::new(Baseline { curvature, roughness: whole.roughness / self.joined as f64 })
            }),
            ..signal.with_samples(self.channel_of(&signal.samples, channel))
        };
        signals.iter().flat_map(|signal| (0..self.joined).map(move |index| channel(signal, index))).collect()
    }

    /// The host's weights, from those of the joined channels.
    pub fn join_weights(self, weights: CodeWeights) -> CodeWeights {
        match weights {
            CodeWeights::PerFilter(weights) if self.joined > 1 => {
                CodeWeights::PerFilter(weights.repeat(self.joined).into())
            }
            CodeWeights::PerCode(maps) if self.joined > 1 => {
                CodeWeights::PerCode(vec![Arc::new(maps.iter().flat_map(|maps| maps.iter().copied()).collect())])
            }
            same => same,
        }
    }

    /// A backend's weights, from those of one of the host's signals.
    pub fn split_weights(self, weights: &CodeWeights) -> CodeWeights {
        match weights {
            CodeWeights::PerCode(maps) if self.joined > 1 => CodeWeights::PerCode(
                (0..self.joined).map(|channel| self.channel_of(&maps[0], channel).into()).collect(),
            ),
            same => same.clone(),
        }
    }
}
