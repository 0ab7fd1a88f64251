//! A client for a user's bucket, made from the resource and its Secret alone: never from the operator's environment.

use std::sync::Arc;

use k8s_openapi::api::core::v1::Secret;
use kube::{Api, Client};
use object_store::aws::{AmazonS3Builder, AwsCredential};
use object_store::path::Path;
use object_store::{RetryConfig, StaticCredentialProvider};
use reqwest::Url;
use slotwise_transfer::Location;

use super::attempts::Failure;
use super::transport::{Transport, root_cause};
use crate::api::S3;
use crate::credentials::{CA, Files};
use crate::kubernetes::Error;

const KEY_ID: &str = "AWS_ACCESS_KEY_ID";
const SECRET_KEY: &str = "AWS_SECRET_ACCESS_KEY";
const TOKEN: &str = "AWS_SESSION_TOKEN";
/// Leaves room for a file's name in the 1,024 bytes of a key.
const MAX_PREFIX_BYTES: usize = 1000;
/// Of one request. After that the attempt fails, and the status says why.
const MAX_RETRIES: usize = 5;

pub async fn open(client: &Client, namespace: &str, s3: &S3) -> Result<Location, Failure> {
    let secret = Api::<Secret>::namespaced(client.clone(), namespace).get_opt(&s3.secret_name).await?;
    let secret = secret.ok_or_else(|| Error::SecretMissing(s3.secret_name.clone()))?;
    locate(s3, &secret.data.into_iter().flatten().map(|(key, value)| (key, value.0)).collect())
}

fn locate(s3: &S3, secret: &Files) -> Result<Location, Failure> {
    // The client panics on a URL that either parser refuses.
    let endpoint = Url::parse(&s3.endpoint).ok().filter(|url| url.as_str().parse::<http::Uri>().is_ok());
    let endpoint = endpoint.ok_or_else(|| Failure::lasting("s3.endpoint is not a valid URL"))?;
    let prefix = Path::parse(&s3.prefix).ok().filter(|_| s3.prefix.len() <= MAX_PREFIX_BYTES);
    let prefix = prefix.ok_or_else(|| Failure::lasting("s3.prefix is too long, or not a path"))?;
    let transport = Transport::new(&endpoint, secret.get(CA).map(Vec::as_slice)).map_err(Failure::passing)?;
    let store = AmazonS3Builder::new()
        .with_endpoint(endpoint)
        .with_region(&s3.region)
        .with_bucket_name(&s3.bucket)
        .with_credentials(Arc::new(StaticCredentialProvider::new(credential(&s3.secret_name, secret)?)))
        .with_http_connector(transport)
        .with_retry(RetryConfig { max_retries: MAX_RETRIES, ..RetryConfig::default() })
        // Not every service has it.
        .with_disable_bulk_delete(true)
        .build();
    Ok(Location::new(Arc::new(store.map_err(Failure::lasting)?), prefix))
}

fn credential(name: &str, secret: &Files) -> Result<AwsCredential, Failure> {
    // These go into headers, and the client panics on a character that no header can hold.
    let word = |key: &str| {
        let bytes = secret.get(key).map(|bytes| bytes.trim_ascii());
        let word = bytes.filter(|bytes| !bytes.is_empty() && bytes.iter().all(|byte| matches!(byte, b' '..=b'~')));
        word.map(|bytes| String::from_utf8_lossy(bytes).into_owned())
            .ok_or_else(|| Failure::passing(format!("Secret {name} needs the key `{key}`, with one line of ASCII")))
    };
    let token = secret.contains_key(TOKEN).then(|| word(TOKEN)).transpose()?;
    Ok(AwsCredential { key_id: word(KEY_ID)?, secret_key: word(SECRET_KEY)?, token })
}

/// Never quotes an answer's body: S3 echoes the request in it, session token and all, and it may be no S3 at all.
pub fn explain(error: &object_store::Error) -> String {
    let cause = root_cause(error);
    let Some((_, answer)) = cause.split_once("status code: ").or(cause.split_once("error response: ")) else {
        return format!("cannot use the storage: {cause}");
    };
    let element = |name: &str| Some(answer.split_once(&format!("<{name}>"))?.1.split_once('<')?.0);
    match (element("Code"), element("Message")) {
        (Some(code), Some(message)) => format!("the storage answered {code}: {message}"),
        (Some(code), None) => format!("the storage answered {code}"),
        _ if answer.starts_with("403") => {
            "the storage denies access; check the keys, their rights and the region".into()
        }
        _ => format!("the storage answered {}", answer.split([':', '<']).next().unwrap_or_default()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn credentials_must_be_in_the_secret_and_fit_a_header() {
        let read = |pairs: &[(&str, &str)]| {
            let secret = pairs.iter().map(|&(key, value)| (key.to_owned(), value.into())).collect();
            credential("s3", &secret).map(|it| (it.key_id, it.token)).map_err(|failure| failure.message)
        };
        assert_eq!(read(&[(KEY_ID, "id\r\n"), (SECRET_KEY, "key")]), Ok(("id".to_owned(), None)));
        assert!(read(&[]).unwrap_err().contains(KEY_ID));
        assert!(read(&[(KEY_ID, "id"), (SECRET_KEY, "")]).unwrap_err().contains(SECRET_KEY));
        assert!(read(&[(KEY_ID, "id"), (SECRET_KEY, "key"), (TOKEN, "a\nb")]).unwrap_err().contains(TOKEN));
    }

    #[test]
    fn an_explanation_leaves_out_the_body() {
        let explained = |body: &str| {
            let source = format!("Server returned non-2xx status code: 400 Bad Request: {body}").into();
            explain(&object_store::Error::Generic { store: "S3", source })
        };
        let refusal = "<Error><Code>Denied</Code><Message>No.</Message><Request>token</Request></Error>";
        assert_eq!(explained(refusal), "the storage answered Denied: No.");
        assert_eq!(explained("a private page"), "the storage answered 400 Bad Request");
    }
}
