//! The payload of `DUMP` and `RESTORE`: a type byte and a value, then the RDB version and a checksum.

use crate::decode::ValueBuffer;
use crate::encoding::Encoding;
use crate::error::{Cause, Error};
use crate::format::{VALKEY_VERSION, is_redis_since, is_redis_version, opcode};
use crate::input::Input;
use crate::{Checksum, Strings, Value, Version};

const MAX_FUNCTIONS_EXPANSION_BYTES: u64 = 512 << 20;

/// Appends the footer. `payload` must hold the body and nothing else.
pub fn seal(payload: &mut Vec<u8>, version: Version) {
    payload.extend_from_slice(&version.number().to_le_bytes());
    let checksum = Checksum::of(payload);
    payload.extend_from_slice(&checksum.to_le_bytes());
}

/// Checks the footer, and gives the body and its version.
fn unseal(payload: &[u8]) -> Result<(&[u8], u16), Error> {
    let too_short = || Error::new(0, Cause::MissingFooter);
    let (checked, stored) = payload.split_last_chunk::<8>().ok_or_else(too_short)?;
    let (body, version) = checked.split_last_chunk::<2>().ok_or_else(too_short)?;
    let version = u16::from_le_bytes(*version);
    if !is_redis_version(version) && version != VALKEY_VERSION {
        return Err(Error::new(body.len() as u64, Cause::UnsupportedVersion(version)));
    }
    let (stored, computed) = (u64::from_le_bytes(*stored), Checksum::of(checked));
    // Redis 8 leaves the checksum out of the payloads that it makes for a replica or a slot's next owner.
    let is_omitted = stored == 0 && is_redis_since(12, version);
    if stored != computed && !is_omitted {
        return Err(Error::new(checked.len() as u64, Cause::ChecksumMismatch { stored, computed }));
    }
    Ok((body, version))
}

/// Decodes payloads into buffers that it reuses.
#[derive(Default)]
pub struct Decoder {
    value: ValueBuffer,
    max_expansion_bytes: Option<u64>,
}

impl Decoder {
    /// For a client's payloads, whose compressed strings could otherwise take 88 times its size.
    pub fn expanding_to(max_bytes: u64) -> Self {
        Self { max_expansion_bytes: Some(max_bytes), ..Self::default() }
    }

    pub fn decode(&mut self, payload: &[u8]) -> Result<Value<'_>, Error> {
        let (body, version) = unseal(payload)?;
        let mut input = Input::new(body);
        input.expansion_left = self.max_expansion_bytes.unwrap_or(u64::MAX);
        let encoding = Encoding::of(input.byte()?, version).map_err(|cause| Error::new(0, cause))?;
        self.value.read(&mut input, encoding)?;
        if input.offset() != body.len() as u64 {
            return Err(Error::malformed(input.offset(), "the payload has bytes after its value"));
        }
        if self.value.is_empty_collection() {
            return Err(Error::malformed(0, "the payload holds an empty collection"));
        }
        Ok(self.value.value())
    }
}

/// The sources of the libraries in a `FUNCTION DUMP` payload, which is [`crate::write::function`] for each, sealed.
pub fn functions(payload: &[u8]) -> Result<Strings, Error> {
    let (body, _) = unseal(payload)?;
    let mut input = Input::new(body);
    input.expansion_left = MAX_FUNCTIONS_EXPANSION_BYTES;
    let mut libraries = Strings::default();
    while input.offset() != body.len() as u64 {
        let start = input.offset();
        match input.byte()? {
            opcode::FUNCTION => input.push_string(&mut libraries)?,
            opcode::PRERELEASE_FUNCTION => return Err(Error::new(start, Cause::PrereleaseFunction)),
            _ => return Err(Error::malformed(start, "the payload holds something other than functions")),
        }
    }
    Ok(libraries)
}
