//! `slotwise status`: the operator's report and the nodes' own figures make a [`View`], which is then drawn.

mod problems;
mod render;
mod view;
mod vitals;
mod watch;

use std::time::Duration;

use k8s_openapi::jiff::Timestamp;
pub use render::render;
pub use view::View;
pub use vitals::{Readings, Vitals};

use super::Failure;
use super::remote::Remote;
use super::target::Target;
use crate::terminal::Look;

#[derive(clap::Args)]
pub struct Options {
    /// One cluster; by default, all
    name: Option<String>,
    /// Keep it up to date until Ctrl-C
    #[arg(short, long)]
    watch: bool,
    /// With --watch: the pause between looks
    #[arg(long, value_name = "SECONDS", default_value_t = 1, requires = "watch")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..))]
    interval: u16,
    #[command(flatten)]
    target: Target,
}

pub(super) async fn show(options: Options) -> Result<(), Failure> {
    let remote = options.target.reach(options.name.as_deref()).await?;
    let views = options.look_at(&remote).await?;
    if options.watch {
        watch::follow(&options, &remote, views, Duration::from_secs(options.interval.into())).await;
    } else {
        options.target.output.print(&options.json(&views), || render_all(&views, Look::of_output()).join("\n"));
    }
    Ok(())
}

impl Options {
    async fn look_at(&self, remote: &Remote) -> Result<Vec<View>, Failure> {
        let mut views = Vec::new();
        for cluster in remote.clusters(self.name.as_deref()).await? {
            let readings = vitals::read(remote, &cluster).await;
            views.push(View::new(&cluster, &readings, &self.target.site(), Timestamp::now()));
        }
        Ok(views)
    }

    /// An object for a cluster that was named, and otherwise a list.
    fn json(&self, views: &[View]) -> serde_json::Value {
        if self.name.is_some() { serde_json::json!(views.first()) } else { serde_json::json!(views) }
    }
}

fn render_all(views: &[View], look: Look) -> Vec<String> {
    views.iter().map(|view| render(view, look)).collect::<Vec<_>>().join(&String::new())
}
