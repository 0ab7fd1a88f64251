//! Scripts give what they give in Redis and Valkey, whose Lua is not quite the stock one.

use slotwise_tests::{Client, Program, Server};

const AS_ON_BOTH_PEERS: &[&str] = &[
    "return redis.call('incrby', 'a', -tonumber('0'))",
    "return redis.call('echo', math.ceil(-0.4))",
    "return redis.call('lrange', 'list', -tonumber('0'), -1)",
    "return {redis.call('echo', 2 ^ 62), redis.call('echo', 1e21), redis.call('echo', 0.1 + 0.2)}",
    "return {tostring(math.ceil(-0.4)), cjson.encode(math.ceil(-0.4)), cmsgpack.pack(math.ceil(-0.4))}",
    r"return tostring(cmsgpack.unpack('\207\255\255\255\255\255\255\255\255'))",
    "return {bit.tobit(2 ^ 51 + 1), bit.tobit(2 ^ 53 + 2), bit.tobit(2 ^ 63), bit.band(2166136261 * 16777619, -1)}",
    "return {cjson.encode({[2 ^ 31] = 1}), cjson.encode({[1700000000000] = 1}), cjson.encode({[1] = 1, [3] = 3})}",
    "return [[a[[b]]",
    "return [[ {[[=]=] ]] .. '[[' .. \"\\\"[[\" -- it's [[ here\n.. [=[ [[ ]] ]=]",
    "--[[ a [[ b ]] return ({[ [[\n[[]] ] = 1})['[[']",
    "return loadstring('return [[ [[ ]]')()",
    "local function count(...) return arg.n end return count(1, 2)",
    "local t = {1, 2} table.insert(t, 0, 'a') table.insert(t, 9) return {t[0], table.remove(t, 1), table.remove(t)}",
    "local t = {3, 1, 2} table.sort(t) table.sort(t, function(a, b) return a > b end) return t",
    "return {('ab'):rep(2), (''):rep(5), select('#', table.remove({}))}",
];

fn run(client: &mut Client, script: &str) -> String {
    client.call(("EVAL", script, 0))
}

#[test]
fn results_are_those_of_both_peers() {
    let servers = [Program::Slotwise, Program::Redis8, Program::Valkey].map(|program| Server::start(program, ""));
    let mut clients = servers.each_ref().map(Server::connect);
    for script in AS_ON_BOTH_PEERS {
        let [ours, redis, valkey] = clients.each_mut().map(|client| run(client, script));
        assert!(!redis.starts_with("ERR"), "{script}: {redis}");
        assert_eq!((&ours, &ours), (&redis, &valkey), "{script}");
    }
    let script = r#"cjson.decode_array_with_array_mt(true) return cjson.encode(cjson.decode('[[],{},[1]]'))"#;
    assert_eq!(run(&mut clients[0], script), run(&mut clients[1], script));
}

#[test]
fn a_cursor_survives_being_a_number_in_lua() {
    let node = Server::node("");
    let mut client = node.connect();
    let fill = "for i = 1, 1000 do
        redis.call('set', i, i) redis.call('hset', 'h', i, i) redis.call('sadd', 's', 'm' .. i) redis.call('zadd', 'z', i, i)
    end";
    run(&mut client, fill);
    let walk = "local cursor, found = '0', 0
        repeat
            local request = {unpack(ARGV)}
            table.insert(request, cursor)
            local page = redis.call(unpack(request))
            assert(#page[1] < 14, page[1])
            cursor, found = tostring(cjson.decode(cjson.encode(tonumber(page[1])))), found + #page[2]
        until cursor == '0'
        return found";
    for (command, found) in [("SCAN", "1003"), ("HSCAN h", "2000"), ("SSCAN s", "1000"), ("ZSCAN z", "2000")] {
        assert_eq!(client.call(("EVAL", walk, 0, command.split(' ').collect::<Vec<_>>())), found, "{command}");
    }
}

/// Gives what each of Lua's functions makes of random texts and patterns, well formed or not.
const RANDOM_MATCHES: &str = r#"
local seed = tonumber(ARGV[1])
local function pick(list)
  seed = seed * 16807 % 2147483647
  return list[seed % #list + 1]
end
local function some(list)
  local text = ''
  for _ = 1, pick({0, 1, 2, 3, 4, 5, 6, 8}) do text = text .. pick(list) end
  return text
end
local bytes = {'a', 'a', 'a', 'b', 'B', '1', ' ', '\v', '(', ')', ']', '^', '-', '%', '\0', '\200'}
local parts = {'a', 'a', 'b', '.', '.', '*', '*', '+', '-', '?', '(', ')', '()', '(.)', '(a*)', '^', '$', '%', '[', ']',
  '[^', '[a-b]', '[^%a]', '[]-]', '%a', '%S', '%s', '%w', '%p', '%z', '%U', '%c', '%x', '%1', '%0', '%b()', '%baa', '%f[%w]',
  '%f[%z]', '\0'}
local function all(text, pattern)
  local found = {}
  for first, second in string.gmatch(text, pattern) do found[#found + 1] = first .. '/' .. tostring(second) end
  return unpack(found)
end
local function shown(...)
  local words = {...}
  for index = 1, select('#', ...) do words[index] = tostring(words[index]):gsub('^user_script:%d+: ', '') end
  return table.concat(words, '|')
end
local results = {}
for index = 1, 500 do
  local text, pattern, number = some(bytes), some(parts), pick({1, 1, 1, 0, 2, 2.5, -2, 20, -20})
  results[index] = table.concat({
    string.format('%q %q %s', text, pattern, number),
    shown(pcall(string.find, text, pattern, number, pick({false, false, false, 1}))),
    shown(pcall(string.match, text, pattern, number)),
    shown(pcall(all, text, pattern)),
    shown(pcall(string.gsub, text, pattern, some({'x', '%0', '%1', '%2', '%%', '%'}))),
    shown(pcall(string.gsub, text, pattern, {a = 'A', b = true, [2] = 2}, number)),
    shown(pcall(string.gsub, text, pattern, function(first, second) return second and first .. second end)),
  }, '  ')
end
return results"#;

#[test]
fn patterns_match_as_in_valkey() {
    let servers = [Program::Slotwise, Program::Valkey].map(|program| Server::start(program, ""));
    for seed in 1..=20 {
        let [ours, theirs] = servers.each_ref().map(|server| {
            let results = server.connect().value(("EVAL", RANDOM_MATCHES, 0, seed)).unwrap();
            redis::from_redis_value::<Vec<Vec<u8>>>(results.extract_error().unwrap()).unwrap()
        });
        assert_eq!(ours.len(), 500);
        for (ours, theirs) in ours.iter().zip(&theirs) {
            assert_eq!(ours.escape_ascii().to_string(), theirs.escape_ascii().to_string());
        }
    }
}
