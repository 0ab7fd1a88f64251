//! `status --watch`: a screen that is redrawn or, for a file or a pipe, lines that are added as things change.

use std::io::{self, Write};
use std::time::Duration;

use console::{Term, measure_text_width};

use super::render::summary;
use super::{Options, View, render_all};
use crate::api::Role;
use crate::cli::remote::Remote;
use crate::terminal::Look;

const CLEAR_SCREEN: &str = "\x1b[2J";
const TO_TOP: &str = "\x1b[H";
const CLEAR_REST_OF_SCREEN: &str = "\x1b[J";

/// Outlasts failures to look, since it is most wanted when things fail. It ends when nobody reads it any more.
pub async fn follow(options: &Options, remote: &Remote, first: Vec<View>, pause: Duration) {
    let as_json = options.target.output.is_json();
    let redraws = !as_json && Term::stdout().is_term() && !console::is_dumb();
    let (mut outcome, mut last_news) = (Ok(first), None);
    loop {
        let look = Look::of_output();
        let news = match &outcome {
            Ok(views) if as_json => options.json(views).to_string(),
            Ok(views) if redraws => render_all(views, look).join("\n"),
            Ok(views) => views.iter().flat_map(|view| digest(view, look)).collect::<Vec<_>>().join("\n"),
            Err(failure) => format!("slotwise: {failure}"),
        };
        let written = match &outcome {
            _ if redraws => redraw(&news, last_news.is_none()),
            _ if last_news.as_ref() == Some(&news) => Ok(()),
            Err(_) => writeln!(io::stderr(), "{news}"),
            Ok(views) if !as_json && last_news.is_none() => {
                writeln!(io::stdout(), "{}\n", render_all(views, look).join("\n"))
            }
            Ok(_) => writeln!(io::stdout(), "{news}"),
        };
        if written.is_err() {
            return;
        }
        last_news = Some(news);
        tokio::time::sleep(pause).await;
        outcome = options.look_at(remote).await;
    }
}

/// Leaves out the figures, which would make every look a change.
fn digest(view: &View, look: Look) -> Vec<String> {
    let primaries = view.nodes.iter().filter(|node| node.ready && node.role == Some(Role::Primary));
    let primaries: Vec<&str> = primaries.map(|node| &*node.name).collect();
    let mut lines = summary(view, look);
    lines.retain(|line| !line.is_empty());
    lines.extend((!primaries.is_empty()).then(|| format!("Primaries: {}", primaries.join(", "))));
    lines.iter_mut().skip(1).for_each(|line| line.insert_str(0, "  "));
    lines
}

/// One write, of no more than fits, so that nothing flickers or scrolls.
fn redraw(text: &str, is_first: bool) -> io::Result<()> {
    let (height, width) = Term::stdout().size();
    let mut rows_left = usize::from(height).saturating_sub(2);
    let mut frame = format!("{}{TO_TOP}{CLEAR_REST_OF_SCREEN}", if is_first { CLEAR_SCREEN } else { "" });
    for (index, line) in text.lines().enumerate() {
        let Some(left) = rows_left.checked_sub(measure_text_width(line).div_ceil(width.max(1).into()).max(1)) else {
            frame += &format!("... and {} more lines\n", text.lines().count() - index);
            break;
        };
        frame += &format!("{line}\n");
        rows_left = left;
    }
    io::stdout().write_all(frame.as_bytes())
}
