//! The framing of a snapshot on a replication link.

use std::io::{self, BufRead, Read};

use crate::io_error::invalid_data;

const MARK_BYTES: usize = 40;

/// The snapshot's bytes, ending where it does. A stream that ends sooner is an error.
pub(super) struct Payload<'a, R> {
    source: &'a mut R,
    end: End,
}

enum End {
    After(u64),
    /// The primary sends nothing after the mark until we confirm. The last bytes read are held back: they may be it.
    AtMark {
        mark: Vec<u8>,
        held: Vec<u8>,
    },
}

impl<'a, R: BufRead> Payload<'a, R> {
    pub fn new(header: &str, source: &'a mut R) -> io::Result<Self> {
        let end = match (header.strip_prefix("$EOF:"), header.strip_prefix('$').map(str::parse)) {
            (Some(mark), _) if mark.len() == MARK_BYTES => End::AtMark { mark: mark.into(), held: Vec::new() },
            (_, Some(Ok(length))) => End::After(length),
            _ => return Err(invalid_data(format!("the snapshot starts with \"{header}\""))),
        };
        Ok(Self { source, end })
    }

    /// Unknown if it ends at a mark.
    pub fn remaining_bytes(&self) -> Option<u64> {
        if let End::After(length) = self.end { Some(length) } else { None }
    }
}

impl<R: BufRead> Read for Payload<'_, R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let cut_short = || io::Error::new(io::ErrorKind::UnexpectedEof, "the snapshot was cut short");
        match &mut self.end {
            End::After(0) => Ok(0),
            End::After(left) => {
                let length = self.source.take(*left).read(out)?;
                *left -= length as u64;
                if length == 0 { Err(cut_short()) } else { Ok(length) }
            }
            End::AtMark { mark, held } => {
                while held.len() <= MARK_BYTES && held != mark {
                    let fresh =
                        Some(self.source.fill_buf()?).filter(|fresh| !fresh.is_empty()).ok_or_else(cut_short)?;
                    held.extend_from_slice(fresh);
                    let length = fresh.len();
                    self.source.consume(length);
                }
                let length = out.len().min(held.len() - MARK_BYTES);
                out[..length].copy_from_slice(&held[..length]);
                held.drain(..length);
                Ok(length)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::BufReader;

    use super::*;

    fn read(header: &str, stream: &[u8], piece: usize) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        Payload::new(header, &mut BufReader::with_capacity(piece, stream))?.read_to_end(&mut bytes).map(|_| bytes)
    }

    #[test]
    fn a_payload_ends_at_its_mark_or_length_however_it_is_cut() {
        let (mark, data) = ("m".repeat(40), "data ".repeat(30));
        for piece in [1, 7, 40, 41, 1000] {
            let marked = format!("{data}{mark}");
            assert_eq!(read(&format!("$EOF:{mark}"), marked.as_bytes(), piece).unwrap(), data.as_bytes());
            assert_eq!(read("$150", marked.as_bytes(), piece).unwrap(), data.as_bytes());
            assert!(read(&format!("$EOF:{mark}"), &marked.as_bytes()[..189], piece).is_err());
            assert!(read("$151", data.as_bytes(), piece).is_err());
        }
    }
}
