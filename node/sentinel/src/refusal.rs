//! Why a command changed nothing.

/// Displays as the error reply, with its code. Clients match on these.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("ERR No such master with that name")]
    NoSuchGroup,
    #[error("ERR Duplicate master name.")]
    DuplicateName,
    #[error("ERR Invalid master name: it must be one word with no comma")]
    InvalidName,
    #[error("ERR Invalid IP address or hostname specified")]
    InvalidHost,
    #[error("ERR Invalid port number.")]
    InvalidPort,
    #[error("ERR Quorum must be 1 or greater.")]
    InvalidQuorum,
    #[error("ERR Invalid argument for SENTINEL {0}: control characters are not allowed")]
    ControlCharacter(&'static str),
    #[error("ERR Unknown option or number of arguments for SENTINEL {command} '{option}'")]
    UnknownOption { command: &'static str, option: String },
    #[error("ERR Invalid argument '{value}' for SENTINEL {command} '{option}'")]
    InvalidValue { command: &'static str, option: String, value: String },
    #[error("ERR Invalid argument '{0}' to SENTINEL CONFIG SET")]
    UnknownSetting(String),
    #[error("ERR Duplicate argument '{0}' to SENTINEL CONFIG SET")]
    RepeatedSetting(String),
    #[error("ERR Missing argument '{0}' value")]
    MissingSetting(String),
    #[error("ERR Invalid value '{value}' to SENTINEL CONFIG SET '{option}'")]
    InvalidSetting { option: String, value: String },
    #[error("ERR Reconfiguration of scripts path is denied, because deny-scripts-reconfig is yes")]
    ScriptsAreFixed,
    #[error("ERR {0} script seems non existing or non executable")]
    NotExecutable(&'static str),
    #[error("INPROG Failover already in progress")]
    FailoverInProgress,
    #[error("NOGOODSLAVE No suitable replica to promote")]
    NoGoodReplica,
    #[error("NOGOODPRIMARY The primary has no FAILOVER command. FORCE does without it, and may lose writes")]
    CannotHandOver,
    #[error("ERR This Sentinel is in TILT mode, and starts no failover until that ends")]
    Tilted,
    #[error("ERR There is no higher epoch left")]
    NoEpochLeft,
    #[error("NOQUORUM {usable} usable Sentinels. The quorum is {quorum}, and the majority for a failover {majority}")]
    NoQuorum { usable: usize, quorum: usize, majority: usize },
}

/// A client's word, cut to a length fit for an error.
pub(crate) fn shown(word: &[u8]) -> String {
    String::from_utf8_lossy(&word[..word.len().min(128)]).replace(char::is_control, " ")
}
