//! Asking a web server for a file.

use std::fs;
use std::sync::Arc;
use std::time::Duration;

use ureq::http::{Response, Uri};
use ureq::tls::{PemItem, RootCerts, TlsConfig, parse_pem};
use ureq::{Agent, Body, Proxy};

use super::proxy;
use crate::error::{DataError, Result, refuse};

const MOST_REDIRECTS: usize = 10;

/// Asks for the bytes of a file from `offset` on. The outer error is one of this machine's settings.
///
/// Redirects are followed here, because each address may need another proxy.
pub(super) fn get(
    address: &str,
    offset: u64,
    proxy: Option<&str>,
    timeout: Duration,
) -> Result<std::result::Result<Response<Body>, ureq::Error>> {
    let Some(mut uri) = web_address(address) else {
        refuse!("{address:?} is not a web address; start it with https:// or http://")
    };
    for _ in 0..=MOST_REDIRECTS {
        let proxy = proxy::choose(&uri, proxy, |name| std::env::var(name).ok())?;
        let mut request = agent(proxy, timeout)?.get(&uri);
        if offset > 0 {
            request = request.header("Range", format!("bytes={offset}-"));
        }
        let response = match request.call() {
            Ok(response) if response.status().is_redirection() => response,
            outcome => return Ok(outcome),
        };
        let location = response.headers().get("Location").and_then(|location| location.to_str().ok());
        match location.and_then(|location| follow(&uri, location)) {
            Some(next) => uri = next,
            None => return Ok(Err(ureq::Error::RedirectFailed)),
        }
    }
    Ok(Err(ureq::Error::TooManyRedirects))
}

fn web_address(address: &str) -> Option<Uri> {
    address.parse::<Uri>().ok().filter(|uri| matches!(uri.scheme_str(), Some("http" | "https")))
}

/// Where a `location`, which may be relative, leads from `uri`.
fn follow(uri: &Uri, location: &str) -> Option<Uri> {
    let (scheme, host, folder) = (uri.scheme_str()?, uri.authority()?, uri.path().rsplit_once('/')?.0);
    web_address(location).or_else(|| {
        web_address(&match location.as_bytes() {
            [b'/', b'/', ..] => format!("{scheme}:{location}"),
            [b'/', ..] => format!("{scheme}://{host}{location}"),
            _ => format!("{scheme}://{host}{folder}/{location}"),
        })
    })
}

fn agent(proxy: Option<Proxy>, timeout: Duration) -> Result<Agent> {
    #[allow(deprecated, reason = "public files that are checked afterwards need no post-quantum secrecy")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let tls = TlsConfig::builder()
        .unversioned_rustls_crypto_provider(provider)
        .root_certs(trusted_roots()?)
        .build();
    let timeout = Some(timeout);
    let config =
        Agent::config_builder().proxy(proxy).max_redirects(0).tls_config(tls).timeout_connect(timeout);
    Ok(config
        .timeout_resolve(timeout)
        .timeout_per_read(timeout)
        .timeout_per_write(timeout)
        .build()
        .new_agent())
}

/// Mozilla's authorities, or those of `$SSL_CERT_FILE`, where an institution's proxy has its own.
fn trusted_roots() -> Result<RootCerts> {
    let Some(path) = std::env::var_os("SSL_CERT_FILE").filter(|path| !path.is_empty()) else {
        return Ok(RootCerts::WebPki);
    };
    let pem = fs::read(path).map_err(|error| DataError::from(error).at("$SSL_CERT_FILE"))?;
    let certificates = parse_pem(&pem).filter_map(|item| match item {
        Ok(PemItem::Certificate(certificate)) => Some(certificate),
        _ => None,
    });
    Ok(RootCerts::new_with_certs(&certificates.collect::<Vec<_>>()))
}
