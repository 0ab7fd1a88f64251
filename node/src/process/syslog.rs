//! The system log, as a destination for log lines.
#![allow(unsafe_code)]

use std::ffi::{CString, c_int};
use std::io::{self, Write};

use slotwise_config::{Settings, SyslogFacility};
use tracing::{Level, Metadata};
use tracing_subscriber::fmt::MakeWriter;

pub(super) struct Syslog {
    priority: c_int,
}

impl Syslog {
    pub fn open(settings: &Settings) -> Self {
        let facility = match settings.syslog_facility {
            SyslogFacility::User => libc::LOG_USER,
            SyslogFacility::Local0 => libc::LOG_LOCAL0,
            SyslogFacility::Local1 => libc::LOG_LOCAL1,
            SyslogFacility::Local2 => libc::LOG_LOCAL2,
            SyslogFacility::Local3 => libc::LOG_LOCAL3,
            SyslogFacility::Local4 => libc::LOG_LOCAL4,
            SyslogFacility::Local5 => libc::LOG_LOCAL5,
            SyslogFacility::Local6 => libc::LOG_LOCAL6,
            SyslogFacility::Local7 => libc::LOG_LOCAL7,
        };
        let name = CString::new(settings.syslog_ident.as_str()).unwrap_or_default();
        // SAFETY: the library keeps the pointer, and the string is never freed.
        unsafe { libc::openlog(name.into_raw(), libc::LOG_PID, facility) };
        Self { priority: libc::LOG_NOTICE }
    }
}

impl<'a> MakeWriter<'a> for Syslog {
    type Writer = Self;

    fn make_writer(&'a self) -> Self {
        Self { priority: self.priority }
    }

    fn make_writer_for(&'a self, event: &Metadata<'_>) -> Self {
        let priority = match *event.level() {
            Level::TRACE => libc::LOG_DEBUG,
            Level::DEBUG => libc::LOG_INFO,
            Level::INFO => libc::LOG_NOTICE,
            Level::WARN => libc::LOG_WARNING,
            _ => libc::LOG_ERR,
        };
        Self { priority }
    }
}

impl Write for Syslog {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let text = CString::new(line.trim_ascii())?;
        // SAFETY: the format takes one string, and `text` is one.
        unsafe { libc::syslog(self.priority, c"%s".as_ptr(), text.as_ptr()) };
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
