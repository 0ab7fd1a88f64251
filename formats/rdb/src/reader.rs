//! Reads a file record by record.

use std::io::BufRead;

use crate::decode::ValueBuffer;
use crate::encoding::Encoding;
use crate::error::{Cause, Error};
use crate::format::{FIRST_VERSION_WITH_CHECKSUM, VALKEY_VERSION, is_redis_since, is_redis_version, opcode};
use crate::input::Input;
use crate::{KeyRecord, Record, module};

/// Reads an RDB file, and not a byte beyond it, so that commands may follow in the same stream.
///
/// The checksum comes last: records are only known to be intact once `next_record` has given `None`.
pub struct Reader<R> {
    input: Input<R>,
    version: u16,
    db: u64,
    finished: bool,
    name: Vec<u8>,
    text: Vec<u8>,
    value: ValueBuffer,
}

/// What opcodes have said about the next key.
#[derive(Default)]
struct Attributes {
    expires_at_ms: Option<i64>,
    idle_seconds: Option<u64>,
    frequency: Option<u8>,
}

impl<R: BufRead> Reader<R> {
    /// Reads the header.
    pub fn new(source: R) -> Result<Self, Error> {
        let mut input = Input::with_checksum(source);
        let header: [u8; 9] = input.array()?;
        let version = parse_header(&header).map_err(|cause| Error::new(0, cause))?;
        let value = ValueBuffer::default();
        Ok(Self { input, version, db: 0, finished: false, name: Vec::new(), text: Vec::new(), value })
    }

    /// The number of bytes consumed.
    pub fn offset(&self) -> u64 {
        self.input.offset()
    }

    pub fn into_inner(self) -> R {
        self.input.into_inner()
    }

    /// The next record, or `None` after the end marker and a good checksum. An error ends the reading.
    ///
    /// Empty collections, which old servers sometimes wrote, are skipped. Expired keys are not.
    pub fn next_record(&mut self) -> Result<Option<Record<'_>>, Error> {
        let mut attributes = Attributes::default();
        while !self.finished {
            let start = self.input.offset();
            match self.input.byte()? {
                opcode::EXPIRY_MS => attributes.expires_at_ms = Some(self.input.time_ms()?),
                opcode::EXPIRY_SECONDS => {
                    attributes.expires_at_ms = Some(i64::from(i32::from_le_bytes(self.input.array()?)) * 1000);
                }
                opcode::IDLE => attributes.idle_seconds = Some(self.input.length()?),
                opcode::FREQUENCY => attributes.frequency = Some(self.input.byte()?),
                opcode::SELECT_DB => self.db = self.input.length()?,
                opcode::RESIZE_DB => self.skip_lengths(2)?,
                opcode::SLOT_INFO => self.skip_lengths(3)?,
                opcode::VALKEY_SLOT_IMPORT if self.version == VALKEY_VERSION => self.skip_slot_import()?,
                opcode::AUX => {
                    self.input.string(&mut self.name)?;
                    self.input.string(&mut self.text)?;
                    return Ok(Some(Record::Aux { name: &self.name, value: &self.text }));
                }
                opcode::FUNCTION => {
                    self.input.string(&mut self.text)?;
                    return Ok(Some(Record::Function(&self.text)));
                }
                opcode::PRERELEASE_FUNCTION => return Err(Error::new(start, Cause::PrereleaseFunction)),
                opcode::MODULE_AUX => {
                    self.name = module::read_name(&mut self.input)?.into_bytes();
                    module::skip_items(&mut self.input, &mut self.text)?;
                    return Ok(Some(Record::Aux { name: Record::MODULE_DATA, value: &self.name }));
                }
                opcode::HASH_TEMPLATE if is_redis_since(15, self.version) => {
                    self.value.templates.define(&mut self.input)?;
                }
                opcode::END => self.finish()?,
                type_code => {
                    let encoding = Encoding::of(type_code, self.version).map_err(|cause| Error::new(start, cause))?;
                    self.input.string(&mut self.name)?;
                    self.value.read(&mut self.input, encoding).map_err(|error| error.in_key(&self.name))?;
                    if !self.value.is_empty_collection() {
                        return Ok(Some(self.key_record(attributes)));
                    }
                    attributes = Attributes::default();
                }
            }
        }
        Ok(None)
    }

    fn key_record(&self, attributes: Attributes) -> Record<'_> {
        let Attributes { expires_at_ms, idle_seconds, frequency } = attributes;
        let value = self.value.value();
        Record::Key(KeyRecord { db: self.db, key: &self.name, expires_at_ms, idle_seconds, frequency, value })
    }

    fn skip_lengths(&mut self, count: u64) -> Result<(), Error> {
        for _ in 0..count {
            self.input.length()?;
        }
        Ok(())
    }

    /// An unfinished slot migration: its name, then its slot ranges.
    fn skip_slot_import(&mut self) -> Result<(), Error> {
        self.input.string(&mut self.text)?;
        let ranges = self.input.length()?;
        self.skip_lengths(ranges.saturating_mul(2))
    }

    fn finish(&mut self) -> Result<(), Error> {
        if self.version >= FIRST_VERSION_WITH_CHECKSUM {
            let start = self.input.offset();
            let computed = self.input.finish_checksum();
            let stored = u64::from_le_bytes(self.input.array()?);
            // A writer with `rdbchecksum no` stores zero.
            if stored != 0 && stored != computed {
                return Err(Error::new(start, Cause::ChecksumMismatch { stored, computed }));
            }
        }
        self.finished = true;
        Ok(())
    }
}

fn parse_header(header: &[u8]) -> Result<u16, Cause> {
    let valkey_digits = header.strip_prefix(b"VALKEY");
    let digits = valkey_digits.or(header.strip_prefix(b"REDIS")).ok_or(Cause::NotRdb)?;
    if !digits.iter().all(u8::is_ascii_digit) {
        return Err(Cause::NotRdb);
    }
    let version = digits.iter().fold(0u16, |number, &digit| number * 10 + u16::from(digit - b'0'));
    let supported = if valkey_digits.is_some() { version == VALKEY_VERSION } else { is_redis_version(version) };
    if supported { Ok(version) } else { Err(Cause::UnsupportedVersion(version)) }
}
