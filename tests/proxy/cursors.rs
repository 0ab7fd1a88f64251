//! Cursors pass through programs that hold numbers as doubles, and print 14 digits.

use slotwise_tests::Client;
use slotwise_tests::proxy::Proxied;

fn page(client: &mut Client, command: &str, cursor: &str) -> redis::RedisResult<(String, Vec<String>)> {
    Ok(redis::from_redis_value(client.value((command, cursor, "COUNT", 7))?.extract_error()?)?)
}

#[test]
fn every_number_in_a_cursor_is_short_and_each_key_comes_once() {
    let cluster = Proxied::new(3, 0, "");
    let mut proxy = cluster.proxy(0);
    let mut keys: Vec<_> = (0..300).flat_map(|number| [format!("{number}"), format!("{{a}}{number}")]).collect();
    for key in &keys {
        proxy.ok(&format!("SET {key} 1"));
    }
    keys.sort();
    let on_the_proxy_port = vec![proxy];
    let on_the_nodes = cluster.iter().map(|node| node.connect()).collect();
    for (command, mut clients) in [("SCAN", on_the_proxy_port), ("CLUSTERSCAN", on_the_nodes)] {
        let mut cursor = "0".to_owned();
        let mut found = Vec::new();
        loop {
            let (next, names) = clients.iter_mut().find_map(|client| page(client, command, &cursor).ok()).unwrap();
            assert!(next.split('-').all(|part| part.len() < 14), "{command} gave {next}");
            found.extend(names);
            cursor = next;
            if cursor == "0" {
                break;
            }
        }
        found.sort();
        assert_eq!(found, keys, "{command}");
    }
}
