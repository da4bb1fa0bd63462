//! Deflate on all threads. Each chunk is compressed by itself and ends on a whole byte, so the chunks form one stream.

use std::collections::VecDeque;
use std::io::{Error, Result, Write};
use std::sync::mpsc::{self, Receiver};

use flate2::Compression;
use flate2::write::DeflateEncoder;

const CHUNK_BYTES: usize = 1 << 18;
/// Noise takes the longest to compress, for no gain. So a chunk is stored unless this much of it shrinks to a fraction.
const PROBE_BYTES: usize = 1 << 12;
const MAX_PROBE_FRACTION: f64 = 0.75;
const LEVEL: Compression = Compression::new(2);

pub struct Deflater<W> {
    writer: W,
    chunk: Vec<u8>,
    /// The chunks that are being compressed, in order.
    pending: VecDeque<Receiver<Result<Vec<u8>>>>,
}

fn deflate(bytes: &[u8], level: Compression) -> Result<Vec<u8>> {
    let mut encoder = DeflateEncoder::new(Vec::new(), level);
    encoder.write_all(bytes)?;
    encoder.flush()?;
    Ok(std::mem::take(encoder.get_mut()))
}

fn deflate_or_store(chunk: &[u8]) -> Result<Vec<u8>> {
    let probe = &chunk[chunk.len().saturating_sub(PROBE_BYTES)..];
    let shrinks = (deflate(probe, LEVEL)?.len() as f64) < MAX_PROBE_FRACTION * probe.len() as f64;
    deflate(chunk, if shrinks { LEVEL } else { Compression::none() })
}

impl<W: Write> Deflater<W> {
    pub fn new(writer: W) -> Self {
        Self { writer, chunk: Vec::new(), pending: VecDeque::new() }
    }

    fn start_chunk(&mut self) -> Result<()> {
        let chunk = std::mem::take(&mut self.chunk);
        // Outside a job's pool, rayon would start its global pool, whose threads do not exist in a forked process.
        if rayon::current_thread_index().is_none() {
            return self.writer.write_all(&deflate_or_store(&chunk)?);
        }
        let (sender, receiver) = mpsc::channel();
        rayon::spawn_fifo(move || drop(sender.send(deflate_or_store(&chunk))));
        self.pending.push_back(receiver);
        self.write_until(2 * rayon::current_num_threads())
    }

    /// Writes the oldest chunks until only `left` are pending. This thread helps while it waits.
    fn write_until(&mut self, left: usize) -> Result<()> {
        for oldest in self.pending.drain(..self.pending.len().saturating_sub(left)) {
            let deflated = loop {
                match oldest.try_recv() {
                    Ok(deflated) => break deflated,
                    Err(_) if rayon::yield_local() == Some(rayon::Yield::Executed) => {}
                    Err(_) => break oldest.recv().map_err(Error::other)?,
                }
            };
            self.writer.write_all(&deflated?)?;
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<W> {
        self.start_chunk()?;
        self.write_until(0)?;
        // An empty stream supplies the final block.
        DeflateEncoder::new(self.writer, Compression::none()).finish()
    }
}

impl<W: Write> Write for Deflater<W> {
    fn write(&mut self, bytes: &[u8]) -> Result<usize> {
        if self.chunk.len() == CHUNK_BYTES {
            self.start_chunk()?;
        }
        let count = bytes.len().min(CHUNK_BYTES - self.chunk.len());
        self.chunk.extend_from_slice(&bytes[..count]);
        Ok(count)
    }

    /// Only [`Self::finish`] writes the rest, so that the stream does not depend on when it was flushed.
    fn flush(&mut self) -> Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    #[test]
    fn the_chunks_form_one_stream_that_does_not_depend_on_the_threads() {
        let noise = (0..CHUNK_BYTES as u64 + 5).map(|at| (at.pow(2).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as u8);
        let bytes: Vec<u8> = noise.chain((0..6 * CHUNK_BYTES).map(|at| (at / 1000) as u8)).collect();
        let deflated = || {
            let mut deflater = Deflater::new(Vec::new());
            deflater.write_all(&bytes).unwrap();
            deflater.finish().unwrap()
        };
        let stream = deflated();
        for threads in [1, 3] {
            assert!(rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(deflated) == stream);
        }
        let mut inflated = Vec::new();
        flate2::read::DeflateDecoder::new(&stream[..]).read_to_end(&mut inflated).unwrap();
        assert!(inflated == bytes && stream.len() < 2 * CHUNK_BYTES);
    }
}
