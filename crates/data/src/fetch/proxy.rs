//! Choosing a proxy as curl does.

use std::net::IpAddr;

use ureq::Proxy;
use ureq::http::Uri;

use crate::error::{Result, refuse};

/// The proxy for an address: the `given` one, or else that of the environment's `variable`s.
///
/// Unlike curl, it reads `HTTP_PROXY` too, and reaches this machine directly unless a proxy is given.
pub(super) fn choose(
    uri: &Uri,
    given: Option<&str>,
    variable: impl Fn(&str) -> Option<String>,
) -> Result<Option<Proxy>> {
    let setting = |name: &str| {
        let is_set =
            |name: String| variable(&name).filter(|value| !value.is_empty()).map(|value| (name, value));
        [name.to_owned(), name.to_uppercase()].into_iter().find_map(is_set)
    };
    let host = uri.host().unwrap_or_default().trim_matches(['[', ']']);
    let chosen = match given {
        Some(proxy) => Some(("the proxy".to_owned(), proxy.to_owned())),
        None if matches!(host, "localhost" | "127.0.0.1" | "::1") => None,
        None => setting(&format!("{}_proxy", uri.scheme_str().unwrap_or_default()))
            .or_else(|| setting("all_proxy")),
    };
    let is_exempt = setting("no_proxy").is_some_and(|(_, list)| is_listed(host, &list));
    let Some((name, address)) = chosen.filter(|(_, address)| !address.is_empty() && !is_exempt) else {
        return Ok(None);
    };
    match Proxy::new(address.trim()) {
        Ok(proxy) => Ok(Some(proxy)),
        // The address may hold a password, so it is not repeated.
        Err(_) => refuse!("write {name} as http://host:port or socks5://host:port"),
    }
}

/// Whether a list such as `NO_PROXY` has `host`, a domain above it, or a network that it is in.
fn is_listed(host: &str, list: &str) -> bool {
    let bare = |name: &str| name.trim_start_matches('*').trim_matches('.').to_ascii_lowercase();
    let matches = |entry: &str| match host.parse() {
        Ok(address) => is_in_network(address, entry).unwrap_or(false),
        Err(_) => format!(".{}", bare(host)).ends_with(&format!(".{}", bare(entry))),
    };
    list.trim() == "*" || list.split([',', ' ', '\t']).any(matches)
}

/// `network` is one address, or a range such as `10.0.0.0/8`.
fn is_in_network(address: IpAddr, network: &str) -> Option<bool> {
    let (start, prefix) =
        network.split_once('/').map_or((network, None), |(start, bits)| (start, Some(bits)));
    let (difference, bits) = match (address, start.trim_matches(['[', ']']).parse().ok()?) {
        (IpAddr::V4(one), IpAddr::V4(other)) => (u128::from(one.to_bits() ^ other.to_bits()) << 96, 32),
        (IpAddr::V6(one), IpAddr::V6(other)) => (one.to_bits() ^ other.to_bits(), 128),
        _ => return None,
    };
    let prefix = prefix.map_or(Some(bits), |prefix| prefix.parse().ok())?;
    Some(prefix <= bits && difference.leading_zeros() >= prefix)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exemptions_are_matched_as_curl_matches_them() {
        for (host, list, expected) in [
            ("a.test", "*", true),
            ("www.A.test", "b.test, a.test", true),
            ("a.test.", ".a.test", true),
            ("nota.test", "a.test,", false),
            ("a.test", "www.a.test", false),
            ("127.0.0.2", "localhost, 127.0.0.2", true),
            ("127.9.0.2", "127.0.0.0/8", true),
            ("127.9.0.2", "127.0.0.0/16,0.2", false),
            ("::1", "0:0::/64", true),
        ] {
            assert_eq!(is_listed(host, list), expected, "{host} in {list}");
        }
    }

    #[test]
    fn the_schemes_own_variable_comes_first() {
        let variables = [("ALL_PROXY", "socks5://all"), ("HTTPS_PROXY", "upper"), ("https_proxy", "lower")];
        let chosen = |address: &str| {
            let variable =
                |name: &str| variables.iter().find(|pair| pair.0 == name).map(|pair| pair.1.to_owned());
            choose(&address.parse().unwrap(), None, variable).unwrap().unwrap().host().to_owned()
        };
        assert_eq!([chosen("https://a.test"), chosen("http://a.test")], ["lower", "all"]);
    }
}
