//! The log that people read.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use parking_lot::Mutex;
use slotwise_config::{LogFormat, LogLevel, Settings};
use tracing::Level;
use tracing_subscriber::filter::dynamic_filter_fn;
use tracing_subscriber::prelude::*;

use super::StartError;
use super::log_line::LogLine;
use super::syslog::Syslog;

static THRESHOLD: AtomicU8 = AtomicU8::new(0);
static FORMAT: Mutex<LogFormat> = Mutex::new(LogFormat::Text);

pub fn apply_log_settings(settings: &Settings) {
    THRESHOLD.store(settings.loglevel as u8, Relaxed);
    *FORMAT.lock() = settings.log_format;
}

pub(super) fn start(settings: &Settings) -> Result<(), StartError> {
    apply_log_settings(settings);
    let path = settings.logfile.as_ref().map(|path| settings.dir.join(path));
    if let Some(path) = &path {
        open(path).map_err(StartError::file("open the logfile", path))?;
    }
    // The file is opened for each line, so that it can be rotated without telling us.
    let writer = move || -> Box<dyn Write> {
        match path.as_deref().map(open) {
            Some(Ok(file)) => Box::new(file),
            _ => Box::new(io::stdout()),
        }
    };
    let filter = dynamic_filter_fn(|event, _| log_level(*event.level()) as u8 >= THRESHOLD.load(Relaxed));
    let lines = tracing_subscriber::fmt::layer().log_internal_errors(false).with_writer(writer);
    let lines = lines.event_format(LogLine(|| *FORMAT.lock()));
    let syslog = settings.syslog_enabled.then(|| Syslog::open(settings)).map(|syslog| {
        tracing_subscriber::fmt::layer().with_target(false).with_level(false).without_time().with_writer(syslog)
    });
    tracing_subscriber::registry().with(lines.and_then(syslog).with_filter(filter)).init();
    Ok(())
}

fn open(path: &Path) -> io::Result<File> {
    File::options().append(true).create(true).open(path)
}

fn log_level(level: Level) -> LogLevel {
    match level {
        Level::TRACE => LogLevel::Debug,
        Level::DEBUG => LogLevel::Verbose,
        Level::INFO => LogLevel::Notice,
        _ => LogLevel::Warning,
    }
}
