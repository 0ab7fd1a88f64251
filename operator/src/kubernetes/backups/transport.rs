//! HTTP to an address that a user chose. It takes no proxy, follows no redirect and calls no metadata service.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use object_store::ClientOptions;
use object_store::client::{HttpClient, HttpConnector};
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use reqwest::{Certificate, Url, redirect};

const CONNECT_DEADLINE: Duration = Duration::from_secs(10);
/// Long enough to upload one part over a slow link. A download as a whole has no deadline.
const LONGEST_SILENCE: Duration = Duration::from_secs(120);
const REFUSAL: &str = "the endpoint is a link-local or metadata address";
/// Those that are not link-local: Alibaba's, Amazon's and Google's.
const METADATA_SERVICES: [IpAddr; 3] = [
    IpAddr::V4(Ipv4Addr::new(100, 100, 100, 200)),
    IpAddr::V6(Ipv6Addr::new(0xfd00, 0xec2, 0, 0, 0, 0, 0, 0x254)),
    IpAddr::V6(Ipv6Addr::new(0xfd20, 0xce, 0, 0, 0, 0, 0, 0x254)),
];

#[derive(Debug)]
pub struct Transport(reqwest::Client);

impl Transport {
    /// Trusts these authorities alone or, without any, those of the system.
    pub fn new(endpoint: &Url, authorities: Option<&[u8]>) -> Result<Self, String> {
        // No resolver is asked about an address.
        if endpoint.host_str().and_then(|host| host.trim_matches(['[', ']']).parse().ok()).is_some_and(is_forbidden) {
            return Err(REFUSAL.to_owned());
        }
        #[allow(deprecated, reason = "it lacks post-quantum key exchange, but is the one provider that is linked")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let client = reqwest::Client::builder()
            .user_agent(concat!("slotwise/", env!("CARGO_PKG_VERSION")))
            .no_proxy()
            .redirect(redirect::Policy::none())
            .dns_resolver(GuardedResolver)
            .connect_timeout(CONNECT_DEADLINE)
            .read_timeout(LONGEST_SILENCE);
        let client = match authorities {
            Some(pem) => {
                let roots = Certificate::from_pem_bundle(pem).ok().filter(|roots| !roots.is_empty());
                client.tls_certs_only(roots.ok_or("ca.crt must hold certificates in PEM")?)
            }
            // A system without any authority would fail even plain HTTP.
            None if endpoint.scheme() == "http" => client.tls_certs_only([]),
            None => client,
        };
        client.build().map(Self).map_err(|error| format!("cannot set up TLS: {}", root_cause(&error)))
    }
}

impl HttpConnector for Transport {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.0.clone()))
    }
}

struct GuardedResolver;

impl Resolve for GuardedResolver {
    fn resolve(&self, name: Name) -> Resolving {
        Box::pin(async move {
            let found = tokio::task::spawn_blocking(move || slotwise_names::resolve(name.as_str(), 0)).await??;
            if found.iter().any(|address| is_forbidden(address.ip())) {
                return Err(REFUSAL.into());
            }
            Ok(Box::new(found.into_iter()) as Addrs)
        })
    }
}

fn is_forbidden(address: IpAddr) -> bool {
    let address = address.to_canonical();
    METADATA_SERVICES.contains(&address)
        || match address {
            IpAddr::V4(address) => address.is_link_local(),
            IpAddr::V6(address) => address.is_unicast_link_local(),
        }
}

pub fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    std::iter::successors(Some(error), |error| error.source()).last().unwrap_or(error).to_string()
}

#[cfg(test)]
mod tests {
    use super::is_forbidden;

    #[test]
    fn link_local_addresses_are_told_from_private_ones_however_they_are_spelled() {
        let forbidden = |text: &str| is_forbidden(text.parse().unwrap());
        assert!(["169.254.0.1", "::ffff:169.254.0.1", "fe80::1"].into_iter().all(forbidden));
        assert!(!["10.0.0.1", "127.0.0.1", "fd00::1"].into_iter().any(forbidden));
    }
}
