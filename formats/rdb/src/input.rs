//! Lengths, strings and numbers from a byte stream, with its offset and checksum.

use std::io::{BufRead, ErrorKind};

use crate::checksum::BatchedChecksum;
use crate::error::{Cause, Error, Flaw};
use crate::format::prefix;
use crate::{Strings, integer, lzf};

pub(crate) struct Input<R> {
    source: R,
    offset: u64,
    checksum: Option<BatchedChecksum>,
    compressed: Vec<u8>,
    /// How many more bytes compressed strings may expand to.
    pub(crate) expansion_left: u64,
}

impl<R: BufRead> Input<R> {
    pub(crate) fn new(source: R) -> Self {
        Self { source, offset: 0, checksum: None, compressed: Vec::new(), expansion_left: u64::MAX }
    }

    pub(crate) fn with_checksum(source: R) -> Self {
        Self { checksum: Some(BatchedChecksum::default()), ..Self::new(source) }
    }

    pub(crate) fn offset(&self) -> u64 {
        self.offset
    }

    pub(crate) fn into_inner(self) -> R {
        self.source
    }

    /// Stops checksumming and gives the result.
    pub(crate) fn finish_checksum(&mut self) -> u64 {
        self.checksum.take().map_or(0, BatchedChecksum::finish)
    }

    /// Hands the next `remaining` bytes to `sink` as they arrive, so that a false length reserves nothing.
    #[inline]
    fn transfer(&mut self, mut remaining: u64, mut sink: impl FnMut(&[u8])) -> Result<(), Error> {
        while remaining > 0 {
            let available = match self.source.fill_buf() {
                Ok([]) => return Err(Error::new(self.offset, Cause::Truncated)),
                Ok(available) => available,
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                Err(error) => return Err(Error::new(self.offset, Cause::Io(error))),
            };
            let count = remaining.min(available.len() as u64) as usize;
            sink(&available[..count]);
            if let Some(checksum) = &mut self.checksum {
                checksum.update(&available[..count]);
            }
            self.source.consume(count);
            self.offset += count as u64;
            remaining -= count as u64;
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn array<const N: usize>(&mut self) -> Result<[u8; N], Error> {
        let mut array = [0u8; N];
        let mut filled = 0usize;
        self.transfer(N as u64, |chunk| {
            array[filled..filled + chunk.len()].copy_from_slice(chunk);
            filled += chunk.len();
        })?;
        Ok(array)
    }

    #[inline]
    pub(crate) fn byte(&mut self) -> Result<u8, Error> {
        Ok(self.array::<1>()?[0])
    }

    pub(crate) fn time_ms(&mut self) -> Result<i64, Error> {
        Ok(i64::from_le_bytes(self.array()?))
    }

    pub(crate) fn length(&mut self) -> Result<u64, Error> {
        let first = self.byte()?;
        self.length_after(first)
    }

    #[inline]
    fn length_after(&mut self, first: u8) -> Result<u64, Error> {
        match first {
            0..prefix::LENGTH_14 => Ok(u64::from(first)),
            prefix::LENGTH_14..prefix::LENGTH_32 => Ok(u64::from(u16::from_be_bytes([first & 0x3f, self.byte()?]))),
            prefix::LENGTH_32 => Ok(u64::from(u32::from_be_bytes(self.array()?))),
            prefix::LENGTH_64 => Ok(u64::from_be_bytes(self.array()?)),
            _ => Err(Error::malformed(self.offset - 1, "a length has an unknown encoding")),
        }
    }

    /// Replaces the contents of `out` with the next string.
    pub(crate) fn string(&mut self, out: &mut Vec<u8>) -> Result<(), Error> {
        out.clear();
        self.append_string(out)
    }

    pub(crate) fn owned_string(&mut self) -> Result<Vec<u8>, Error> {
        let mut string = Vec::new();
        self.append_string(&mut string)?;
        Ok(string)
    }

    pub(crate) fn push_string(&mut self, strings: &mut Strings) -> Result<(), Error> {
        strings.push_with(|bytes| self.append_string(bytes))
    }

    /// Reads a string that has a structure of its own into `buffer`, and parses it.
    pub(crate) fn packed(
        &mut self,
        buffer: &mut Vec<u8>,
        parse: impl FnOnce(&[u8]) -> Result<(), Flaw>,
    ) -> Result<(), Error> {
        let start = self.offset;
        self.string(buffer)?;
        parse(buffer.as_slice()).map_err(|flaw| Error::malformed(start, flaw))
    }

    pub(crate) fn append_bytes(&mut self, count: u64, out: &mut Vec<u8>) -> Result<(), Error> {
        self.transfer(count, |chunk| out.extend_from_slice(chunk))
    }

    fn append_string(&mut self, out: &mut Vec<u8>) -> Result<(), Error> {
        let value = match self.byte()? {
            prefix::INTEGER_8 => i64::from(i8::from_le_bytes(self.array()?)),
            prefix::INTEGER_16 => i64::from(i16::from_le_bytes(self.array()?)),
            prefix::INTEGER_32 => i64::from(i32::from_le_bytes(self.array()?)),
            prefix::LZF => return self.append_compressed(out),
            first => {
                let length = self.length_after(first)?;
                return self.append_bytes(length, out);
            }
        };
        integer::append_decimal(out, value);
        Ok(())
    }

    fn append_compressed(&mut self, out: &mut Vec<u8>) -> Result<(), Error> {
        let start = self.offset - 1;
        let compressed_length = self.length()?;
        let length = self.length()?;
        let mut compressed = std::mem::take(&mut self.compressed);
        compressed.clear();
        self.append_bytes(compressed_length, &mut compressed)?;
        self.compressed = compressed;
        if lzf::is_possible(self.compressed.len(), length) {
            self.expansion_left = self.expansion_left.checked_sub(length).ok_or(Error::new(start, Cause::TooLarge))?;
        }
        lzf::decompress(&self.compressed, length, out).map_err(|flaw| Error::malformed(start, flaw))
    }
}
