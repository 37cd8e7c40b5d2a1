//! `bilevel data fetch` behind proxies, all of them mocks on the loopback address.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::process::Command;
use std::sync::mpsc::{Sender, channel};

use crate::Output;

/// A server that tells its `name` and the first byte of each connection, and then hangs up.
fn mock(name: &'static str, calls: Sender<(&'static str, u8)>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().map_while(Result::ok) {
            let mut start = [0; 1024];
            if stream.read(&mut start).is_ok() && calls.send((name, start[0])).is_ok() {
                drop(stream.write_all(b"HTTP/1.1 404 X\r\nContent-Length: 0\r\n\r\n"));
            }
        }
    });
    address
}

#[test]
fn a_proxy_is_used_unless_the_host_is_exempt() {
    let (sender, calls) = channel();
    let (origin, proxy) = (mock("origin", sender.clone()), mock("proxy", sender));
    for (scheme, exempt, expected) in [
        ("http", "", "proxy"),
        ("socks5", "10.0.0.0/8", "proxy"),
        ("socks5h", "", "proxy"),
        ("http", "localhost, 127.0.0.1", "origin"),
        ("socks5", "127.0.0.0/8", "origin"),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let mut command = Command::new(env!("CARGO_BIN_EXE_bilevel"));
        command.args(["data", "fetch", "bodyfat", "--retries", "0", "--data-dir"]).arg(folder.path());
        command.args(["--mirror", &format!("http://{origin}"), "--proxy", &format!("{scheme}://{proxy}")]);
        let output = Output::of(command.env_remove("no_proxy").env("NO_PROXY", exempt));
        assert!(output.code == 2 && output.stderr.contains("could not be fetched"), "{}", output.stderr);
        let [(name, first)] = Vec::from_iter(calls.try_iter())[..] else { panic!("{scheme}: not one call") };
        assert_eq!(
            (name, first == 5),
            (expected, expected == "proxy" && scheme != "http"),
            "{scheme} {exempt}"
        );
    }
}
