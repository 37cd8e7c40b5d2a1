//! `bilevel data fetch`.

use std::path::PathBuf;

use bilevel::data::NamedSet;

use crate::exit::Exit;
use crate::text::{print, two_columns};

#[derive(clap::Args)]
pub(crate) struct Fetch {
    /// The set's name
    name: Option<String>,
    /// Where to make the set's folder [default: $BILEVEL_DATA, or else the user's cache]
    #[arg(long, value_name = "DIR")]
    data_dir: Option<PathBuf>,
    /// The address of a folder with the set's files, to use in place of the catalogue's sources
    #[arg(long, value_name = "URL")]
    mirror: Option<String>,
    /// A proxy, as http://host:port or socks5://host:port [default: $HTTPS_PROXY or $HTTP_PROXY, or else $ALL_PROXY]
    #[arg(long, value_name = "URL")]
    proxy: Option<String>,
    /// How often to try a source again after a fault that may pass [default: 3]
    #[arg(long, value_name = "N")]
    retries: Option<u32>,
}

impl Fetch {
    pub(super) fn execute(self) -> Exit {
        let Some(name) = &self.name else {
            let rows =
                NamedSet::all().iter().map(|set| (&set.name, format!("{}\n{}", set.about, self.place(set))));
            return print(&two_columns(rows));
        };
        let set = NamedSet::find(name)?;
        let terms = two_columns([("credit", &set.credit), ("licence", &set.licence)]);
        print(&format!("{}: {}\n{terms}", set.name, set.about))?;
        if set.is_built_in() {
            print("It is inside the program, so there is nothing to fetch.")
        } else {
            self.download(set)
        }
    }

    fn place(&self, set: &NamedSet) -> String {
        let files = set.locate(self.data_dir.as_deref()).unwrap_or_default();
        match files.first().and_then(|file| file.parent()) {
            Some(folder) => format!("in {}", folder.display()),
            None if set.is_built_in() => "built in".to_owned(),
            None => "not fetched yet".to_owned(),
        }
    }

    #[cfg(feature = "fetch")]
    fn download(self, set: &NamedSet) -> Exit {
        use bilevel::data::{FetchEvent, FetchSettings};
        use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

        use crate::text::print_error;

        let mut settings = FetchSettings::default();
        (settings.mirror, settings.proxy) = (self.mirror, self.proxy);
        settings.retries = self.retries.unwrap_or(settings.retries);
        let style = ProgressStyle::with_template("{msg} [{bar:24}] {bytes}/{total_bytes} {bytes_per_sec}")?;
        let mut bar = ProgressBar::hidden();
        let folder = set.fetch(self.data_dir.as_deref(), &settings, |event| {
            let line = match event {
                FetchEvent::Started { file, bytes, .. } => {
                    let new = bytes.map_or_else(ProgressBar::no_length, ProgressBar::new);
                    let new =
                        new.with_style(style.clone().progress_chars("=> ")).with_message(file.to_owned());
                    return bar = new.with_finish(ProgressFinish::AndClear);
                }
                FetchEvent::Received(bytes) => return bar.set_position(bytes),
                FetchEvent::Failed(reason) => format!("warning: {reason}"),
                FetchEvent::Present(file) => format!("{file}: there already, and checked"),
                FetchEvent::Saved(file) => format!("{file}: fetched and checked"),
                _ => return,
            };
            bar.finish_and_clear();
            print_error(&line);
        })?;
        print(&format!("{} is in {}", set.name, folder.display()))
    }

    #[cfg(not(feature = "fetch"))]
    fn download(self, set: &NamedSet) -> Exit {
        let sources = set.sources.join(" or ");
        Err(format!(
            "this build cannot download; build with `--features fetch`, or get the files from {sources}"
        )
        .into())
    }
}
