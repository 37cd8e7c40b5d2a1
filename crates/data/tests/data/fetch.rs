//! Downloads are tested only against servers that the test starts on the loopback address.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::PathBuf;
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use bilevel_data::{DataError, FetchEvent, FetchSettings, NamedSet};

use crate::support::*;

/// Gives the replies in turn, and passes on the first line of each request with any range.
fn serve(replies: Vec<Vec<u8>>) -> (String, Receiver<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = format!("http://{}", listener.local_addr().unwrap());
    let (sender, requests) = channel();
    std::thread::spawn(move || {
        for (reply, stream) in replies.into_iter().zip(listener.incoming()) {
            let mut stream = stream.unwrap();
            let lines =
                BufReader::new(&stream).lines().map_while(Result::ok).take_while(|line| !line.is_empty());
            let wanted =
                lines.filter(|line| line.starts_with("GET") || line.to_lowercase().starts_with("range"));
            drop(sender.send(Vec::from_iter(wanted).join(" ").replace("Range", "range")));
            drop(stream.write_all(&reply));
        }
    });
    (address, requests)
}

fn reply(status: u16, body: impl AsRef<[u8]>) -> Vec<u8> {
    let head = format!(
        "HTTP/1.1 {status} X\r\nConnection: close\r\nContent-Length: {}\r\n\r\n",
        body.as_ref().len()
    );
    [head.as_bytes(), body.as_ref()].concat()
}

/// A set of one file that unpacks to "abc", whose digest is the first example of FIPS 180.
fn set(sources: &[&str]) -> NamedSet {
    let sha256 = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
    let text = format!(
        "name = 'tiny'\nabout = ''\ncredit = ''\nlicence = ''\nlayout = 'idx-images'\nsources = {sources:?}\n\
         files = [{{ name = 'a.gz', bytes = 3, sha256 = '{sha256}' }}]"
    );
    toml::from_str(&text).unwrap()
}

fn fetch(
    set: &NamedSet,
    folder: &Folder,
    change: impl FnOnce(&mut FetchSettings),
) -> Result<PathBuf, DataError> {
    let mut settings = FetchSettings::default();
    (settings.pause, settings.retries) = (Duration::ZERO, 2);
    change(&mut settings);
    set.fetch(Some(&folder.path("")), &settings, |_| {})
}

fn files(folder: &Folder) -> Vec<String> {
    let entries = std::fs::read_dir(folder.path("tiny")).unwrap();
    entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
}

#[test]
fn passing_faults_are_retried_and_a_checked_file_is_not_fetched_twice() {
    let good = reply(200, gzip("abc"));
    let (address, requests) = serve(vec![reply(503, ""), good[..good.len() - 5].to_vec(), good]);
    let (set, folder) = (set(&[&address]), Folder::new());
    assert_eq!(fetch(&set, &folder, |_| {}).unwrap(), folder.path("tiny"));
    assert_eq!(files(&folder), ["a.gz"]);
    assert_eq!(
        requests.try_iter().collect::<Vec<_>>(),
        [
            "GET /a.gz HTTP/1.1",
            "GET /a.gz HTTP/1.1",
            &format!("GET /a.gz HTTP/1.1 range: bytes={}-", gzip("abc").len() - 5)
        ]
    );

    let mut present = 0;
    let count = |event: FetchEvent| present += usize::from(event == FetchEvent::Present("a.gz"));
    set.fetch(Some(&folder.path("")), &FetchSettings::default(), count).unwrap();
    assert_eq!(present, 1);
}

#[test]
fn wrong_content_leaves_nothing_behind_and_the_next_source_is_tried() {
    for (wrong, words) in
        [(reply(200, gzip("abd")), "content"), (reply(404, ""), "404"), (reply(200, [0; 99_999]), "larger")]
    {
        let (bad, _) = serve(vec![wrong.clone(), wrong]);
        let (good, _) = serve(vec![reply(200, gzip("abc"))]);
        let folder = Folder::new();
        refused(fetch(&set(&[&bad]), &folder, |_| {}), words);
        assert_eq!(files(&folder), [""; 0]);
        fetch(&set(&[&bad, &good]), &folder, |_| {}).unwrap();
    }
}

#[test]
fn a_file_of_the_users_is_never_replaced() {
    let folder = Folder::new().with("tiny/a.gz", "mine");
    refused(fetch(&set(&[]), &folder, |_| {}), "move it away");
    assert_eq!(std::fs::read(folder.path("tiny/a.gz")).unwrap(), b"mine");
}

#[test]
fn a_download_that_broke_off_is_resumed_by_the_next_call() {
    let (content, folder) = (gzip("abc"), Folder::new());
    let whole = reply(200, &content);
    let moved = b"HTTP/1.1 302 X\r\nConnection: close\r\nContent-Length: 0\r\nLocation: b/c\r\n\r\n".to_vec();
    let (address, requests) =
        serve(vec![whole[..whole.len() - content.len() + 9].to_vec(), moved, reply(206, &content[9..])]);
    refused(fetch(&set(&[&address]), &folder, |settings| settings.retries = 0), "could not be fetched");
    assert_eq!(files(&folder), ["a.gz.part"]);
    fetch(&set(&[&address]), &folder, |settings| settings.retries = 0).unwrap();
    assert_eq!(requests.try_iter().last().unwrap(), "GET /b/c HTTP/1.1 range: bytes=9-");
    assert_eq!(std::fs::read(folder.path("tiny/a.gz")).unwrap(), content);
    assert_eq!(files(&folder), ["a.gz"]);
}

#[test]
fn a_part_of_another_copy_is_given_up_and_a_whole_one_is_kept() {
    let content = gzip("abc");
    for (part, replies) in [
        (b"other".to_vec(), vec![reply(206, &content[5..]), reply(200, &content)]),
        (vec![7; 99], vec![reply(416, ""), reply(200, &content)]),
        (content.clone(), vec![reply(416, "")]),
    ] {
        let folder = Folder::new().with("tiny/a.gz.part", part);
        fetch(&set(&[&serve(replies).0]), &folder, |settings| settings.retries = 0).unwrap();
        assert_eq!(std::fs::read(folder.path("tiny/a.gz")).unwrap(), content);
    }
}

#[test]
fn a_silent_server_times_out() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let set = set(&[&format!("http://{}", listener.local_addr().unwrap())]);
    refused(fetch(&set, &Folder::new(), |settings| settings.timeout = Duration::from_millis(50)), "time");
}

#[test]
fn bodyfat_is_checked_by_its_shape_and_mean() {
    let means = [19, 45, 179, 70, 38, 101, 93, 100, 59, 39, 23, 32, 29, 18];
    let row: String = means.iter().zip(1..).map(|(mean, index)| format!(" {index}:{mean}")).collect();
    let rows = |count| reply(200, format!("1.0556{row}\n").repeat(count));
    let scaled = reply(200, "1.0556 1:1 14:2\n".repeat(252));
    let (mirror, _) = serve(vec![rows(251), reply(200, "<html>Please log in</html>"), scaled, rows(252)]);
    let folder = Folder::new();
    let attempt = || {
        fetch(NamedSet::find("bodyfat").unwrap(), &folder, |settings| settings.mirror = Some(mirror.clone()))
    };
    refused(attempt(), "content");
    refused(attempt(), "content");
    refused(attempt(), "content");
    attempt().unwrap();
}
