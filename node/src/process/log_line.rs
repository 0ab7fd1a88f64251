//! The forms of a log line for machines: JSON and logfmt.

use std::fmt::{self, Write};

use slotwise_config::LogFormat;
use tracing::{Event, Subscriber};
use tracing_subscriber::fmt::format::{Format, Writer};
use tracing_subscriber::fmt::time::{FormatTime, SystemTime};
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;

/// Asks for the form at each line, since the setting can change.
pub(super) struct LogLine(pub fn() -> LogFormat);

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static> FormatEvent<S, N> for LogLine {
    fn format_event(&self, context: &FmtContext<'_, S, N>, mut line: Writer<'_>, event: &Event<'_>) -> fmt::Result {
        let format = self.0();
        if format == LogFormat::Text {
            return Format::default().with_target(false).format_event(context, line, event);
        }
        let (mut time, mut message, level) = (String::new(), String::new(), event.metadata().level());
        SystemTime.format_time(&mut Writer::new(&mut time))?;
        context.format_fields(Writer::new(&mut message), event)?;
        let message = Quoted(&message);
        match format {
            LogFormat::Json => writeln!(line, r#"{{"timestamp":"{time}","level":"{level}","message":{message}}}"#),
            _ => writeln!(line, "timestamp={time} level={level} message={message}"),
        }
    }
}

struct Quoted<'a>(&'a str);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_char('"')?;
        self.0.chars().try_for_each(|letter| match letter {
            '"' | '\\' => write!(out, "\\{letter}"),
            ..' ' => write!(out, "\\u{:04x}", u32::from(letter)),
            _ => out.write_char(letter),
        })?;
        out.write_char('"')
    }
}
