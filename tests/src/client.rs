//! A connection whose replies are plain text, to compare in assertions.

use redis::{Connection, ConnectionLike, RedisResult, TlsCertificates, ToRedisArgs, Value};

pub struct Client(pub Connection);

impl Client {
    pub fn connect(port: u16) -> RedisResult<Self> {
        Self::open(&redis::Client::open(("127.0.0.1", port))?)
    }

    pub fn connect_with_tls(port: u16, certificates: &TlsCertificates) -> RedisResult<Self> {
        Self::open(&redis::Client::build_with_tls(format!("rediss://127.0.0.1:{port}"), certificates.clone())?)
    }

    /// With no timeout. If a child ends while its thread is inside `posix_spawn`, another thread gets the SIGCHLD. That
    /// fails a read which has a timeout, and the library then throws the reply away.
    fn open(client: &redis::Client) -> RedisResult<Self> {
        client.get_connection().map(Self)
    }

    /// Sends the words of `line`, and [renders](render) the reply. A broken connection reads `(closed)`.
    pub fn ask(&mut self, line: &str) -> String {
        self.call(line.split(' ').collect::<Vec<_>>())
    }

    /// As [`ask`](Self::ask), for arguments with spaces or any bytes: `call(("SET", "k", bytes))`.
    pub fn call(&mut self, arguments: impl ToRedisArgs) -> String {
        text_of(self.value(arguments))
    }

    pub fn value(&mut self, arguments: impl ToRedisArgs) -> RedisResult<Value> {
        self.0.req_packed_command(&redis::Cmd::new().arg(arguments).get_packed_command())
    }

    #[track_caller]
    pub fn bytes(&mut self, arguments: impl ToRedisArgs) -> Vec<u8> {
        redis::from_redis_value(self.value(arguments).unwrap()).unwrap()
    }

    #[track_caller]
    pub fn ok(&mut self, line: &str) {
        assert_eq!(self.ask(line), "OK", "for {line}");
    }

    /// Sends without reading, for commands that block.
    pub fn send(&mut self, line: &str) {
        let words: Vec<_> = line.split(' ').collect();
        self.0.send_packed_command(&redis::Cmd::new().arg(words).get_packed_command()).unwrap();
    }

    pub fn receive(&mut self) -> String {
        text_of(self.0.recv_response())
    }

    /// A field of `INFO`; empty if there is none.
    pub fn info(&mut self, name: &str) -> String {
        self.field("INFO everything", name)
    }

    /// A field of a reply that is lines of `name:value`.
    pub fn field(&mut self, line: &str, name: &str) -> String {
        self.ask(line)
            .lines()
            .find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))
            .unwrap_or_default()
            .to_owned()
    }
}

fn text_of(reply: RedisResult<Value>) -> String {
    reply.map_or_else(|_| "(closed)".to_owned(), |value| render(&value))
}

/// `OK`, `3`, `text`, `(nil)`, `[a, b]`, or an error's whole text.
pub fn render(value: &Value) -> String {
    let list =
        |items: &mut dyn Iterator<Item = &Value>| format!("[{}]", items.map(render).collect::<Vec<_>>().join(", "));
    match value {
        Value::Nil => "(nil)".into(),
        Value::Okay => "OK".into(),
        Value::Int(number) => number.to_string(),
        Value::Double(number) => number.to_string(),
        Value::BulkString(bytes) => String::from_utf8_lossy(bytes).into(),
        Value::SimpleString(text) | Value::VerbatimString { text, .. } => text.clone(),
        Value::Array(items) | Value::Set(items) | Value::Push { data: items, .. } => list(&mut items.iter()),
        Value::Map(pairs) => list(&mut pairs.iter().flat_map(|(name, value)| [name, value])),
        Value::ServerError(error) => format!("{} {}", error.code(), error.details().unwrap_or_default()),
        other => format!("{other:?}"),
    }
}

/// Each line's words as a request.
pub fn encode(lines: &[impl AsRef<str>]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for line in lines {
        slotwise_resp::encode_request(&mut bytes, &line.as_ref().split(' ').collect::<Vec<_>>());
    }
    bytes
}
