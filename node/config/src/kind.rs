//! What a value may look like, and its canonical text: the one that `CONFIG GET` prints.

use std::path::Path;

pub(crate) const INT_MAX: i64 = i32::MAX as i64;
pub(crate) const COUNT: Kind = Kind::Integer(0, INT_MAX);
pub(crate) const POSITIVE: Kind = Kind::Integer(1, INT_MAX);
pub(crate) const LONG: Kind = Kind::Integer(0, i64::MAX);
pub(crate) const SIGNED: Kind = Kind::Integer(i64::MIN, i64::MAX);
pub(crate) const FROM_MINUS_ONE: Kind = Kind::Integer(-1, i64::MAX);
pub(crate) const PORT: Kind = Kind::Integer(0, 65535);
pub(crate) const SIZE: Kind = Kind::Size(0);

const MAX_HOST_BYTES: usize = 255;
const MAX_BUS_ADDRESS_BYTES: usize = 45;

#[derive(Clone, Copy)]
pub(crate) enum Kind {
    Flag,
    /// The least and the greatest value.
    Integer(i64, i64),
    /// Bytes with an optional unit, and the least value.
    Size(u64),
    SizeOrPercent,
    Permissions,
    Choice(&'static [&'static str]),
    Text,
    Secret,
    FileName,
    FolderName,
    Hostname,
    Address,
    /// An address or a name in the field that the cluster bus has for an IP address.
    BusAddress,
    /// A word that Redis would put in `nodes.conf`.
    NodeName,
    /// Several words, and their shape for the manual. The field checks them.
    Words(&'static str),
    /// An instruction that has no one value, such as `user` or `loadmodule`.
    Directive,
}

impl Kind {
    /// Some refusals name the `setting`, as Redis's do.
    pub fn canonical(self, setting: &str, value: &[u8]) -> Result<Vec<u8>, String> {
        // A path or a name may be in any encoding.
        if matches!(self, Self::Secret) || (matches!(self, Self::Text) && !value.contains(&0)) {
            return Ok(value.to_vec());
        }
        let text = std::str::from_utf8(value).ok().filter(|text| !text.contains('\0'));
        let text = text.ok_or("argument must be UTF-8 text with no zero byte")?;
        self.canonical_text(setting, text).map(String::into_bytes)
    }

    fn canonical_text(self, setting: &str, text: &str) -> Result<String, String> {
        let only_if = |valid: bool, cause: &str| if valid { Ok(text.to_owned()) } else { Err(cause.to_owned()) };
        match self {
            Self::Flag => choice(text, &["yes", "no"]).ok_or_else(|| "argument must be 'yes' or 'no'".to_owned()),
            Self::Integer(least, greatest) => {
                let number: i64 = text.parse().map_err(|_| "argument couldn't be parsed into an integer")?;
                within(number, least, greatest)
            }
            Self::Size(least) => within(size(text).ok_or("argument must be a memory value")?, least, u64::MAX),
            Self::SizeOrPercent => match text.strip_suffix('%') {
                Some(share) => only_if(
                    share.parse::<u8>().is_ok_and(|share| share <= 100),
                    "percentage argument must be less or equal to 100",
                ),
                None => SIZE.canonical_text(setting, text),
            },
            Self::Permissions if text.is_empty() => Ok("0".to_owned()),
            Self::Permissions => match u32::from_str_radix(text, 8) {
                Ok(mode) if mode <= 0o777 => Ok(mode.to_string()),
                _ => Err("argument must be an octal number between 0 and 777".to_owned()),
            },
            Self::Choice(names) => choice(text, names)
                .ok_or_else(|| format!("argument(s) must be one of the following: {}", names.join(", "))),
            Self::FileName | Self::FolderName if text.is_empty() => Err(format!("{setting} can't be empty")),
            Self::FileName => only_if(is_plain_name(text), &format!("{setting} can't be a path, just a filename")),
            Self::FolderName => only_if(is_plain_name(text), &format!("{setting} can't be a path, just a dirname")),
            Self::Hostname | Self::Address if text.len() > MAX_HOST_BYTES => {
                Err("Hostnames must be less than 256 characters".to_owned())
            }
            Self::Hostname => {
                only_if(is_made_of(text, "-."), "Hostnames may only contain alphanumeric characters, hyphens or dots")
            }
            Self::Address => only_if(is_made_of(text, "-._:%"), "argument must be an IP address or a host name"),
            Self::BusAddress if text.len() > MAX_BUS_ADDRESS_BYTES => Err(format!(
                "{setting} is too long: the bus has room for {MAX_BUS_ADDRESS_BYTES} bytes, so use cluster-announce-hostname"
            )),
            Self::BusAddress | Self::NodeName => {
                let is_delimiter = |it: char| it.is_control() || it.is_whitespace() || ",=\"'\\".contains(it);
                only_if(!text.contains(is_delimiter), &format!("{setting} contains an invalid character"))
            }
            Self::Words(_) => Ok(text.split_ascii_whitespace().collect::<Vec<_>>().join(" ")),
            Self::Text | Self::Secret | Self::Directive => Ok(text.to_owned()),
        }
    }

    pub fn description(self) -> String {
        match self {
            Self::Flag => "yes, no".to_owned(),
            Self::Integer(i64::MIN, i64::MAX) => "integer".to_owned(),
            Self::Integer(least, i64::MAX) => format!("{least} or more"),
            Self::Integer(least, greatest) => format!("{least} to {greatest}"),
            Self::Size(0) => "size".to_owned(),
            Self::Size(least) => format!("size, {least} or more"),
            Self::SizeOrPercent => "size or percentage".to_owned(),
            Self::Permissions => "octal mode".to_owned(),
            Self::Choice(names) => names.join(", "),
            Self::Text | Self::Secret | Self::Directive => "text".to_owned(),
            Self::FileName => "file name".to_owned(),
            Self::FolderName => "folder name".to_owned(),
            Self::Hostname => "host name".to_owned(),
            Self::Address | Self::BusAddress => "address".to_owned(),
            Self::NodeName => "word".to_owned(),
            Self::Words(shape) => shape.to_owned(),
        }
    }
}

pub(crate) fn is_made_of(text: &str, punctuation: &str) -> bool {
    text.chars().all(|letter| letter.is_ascii_alphanumeric() || punctuation.contains(letter))
}

fn is_plain_name(text: &str) -> bool {
    Path::new(text).file_name().is_some() && !text.contains(['/', '\\'])
}

fn choice(text: &str, names: &[&str]) -> Option<String> {
    Some(text.to_ascii_lowercase()).filter(|text| names.contains(&text.as_str()))
}

fn within<T: PartialOrd + std::fmt::Display>(number: T, least: T, greatest: T) -> Result<String, String> {
    if number < least || number > greatest {
        return Err(format!("argument must be between {least} and {greatest} inclusive"));
    }
    Ok(number.to_string())
}

pub(crate) fn size(text: &str) -> Option<u64> {
    let digits = text.trim_end_matches(|letter: char| letter.is_ascii_alphabetic());
    let unit: u64 = match text[digits.len()..].to_ascii_lowercase().as_str() {
        "" | "b" => 1,
        "k" => 1_000,
        "m" => 1_000_000,
        "g" => 1_000_000_000,
        "kb" => 1 << 10,
        "mb" => 1 << 20,
        "gb" => 1 << 30,
        _ => return None,
    };
    // As in Redis, no digits are zero: a variable that is not set gives that.
    if digits.is_empty() { Some(0) } else { digits.parse::<u64>().ok()?.checked_mul(unit) }
}
