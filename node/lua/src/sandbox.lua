-- What a script can reach. This runs once in each engine, with Lua's real globals, which no script ever sees.
--
-- Guarantee: nothing that one script does is visible to another, and no script outlives a stop.
--
-- Lua 5.1 has no read-only tables, so every shared table is presented as an empty proxy that reads through to its
-- contents and refuses assignment. The three functions that would write to a proxy regardless (rawset, setmetatable,
-- table.insert) refuse it; those that would find it empty (next, pairs, rawget) look inside. Every way to catch an
-- error raises it again once the host has said stop.

local native, libraries, server, registration = ...

local error, next, pairs, pcall, rawget, rawset = error, next, pairs, pcall, rawget, rawset
local setmetatable, tonumber, type, unpack, xpcall = setmetatable, tonumber, type, unpack, xpcall
local compile, describe, reveal, should_stop = native.compile, native.describe, native.reveal, native.should_stop
local is_native, select = native.is_native, select

local READ_ONLY = "Attempt to modify a readonly table"
local MAX_RESULTS = 8000
local MAX_INT = 2 ^ 31 - 1
-- More elements than fit in memory. Only a table with holes has such a length.
local MAX_LENGTH = 2 ^ 26
local MIN_POSITION = -2 ^ 16

-- Read-only tables

local contents = {}

local function refuse()
  error(READ_ONLY, 2)
end

-- What getmetatable shows of any proxy.
local sealed = {}
contents[sealed] = {}
setmetatable(sealed, { __newindex = refuse, __metatable = sealed })

local function read_only(fields)
  local proxy, metatable = {}, { __index = fields, __newindex = refuse, __metatable = sealed }
  contents[proxy] = fields
  return setmetatable(proxy, metatable), metatable
end

local strict = {
  __index = function(_, name)
    error("Script attempted to access nonexistent global variable '" .. tostring(name) .. "'", 2)
  end,
}

local globals = setmetatable({}, strict)
local environment, lookup = read_only(globals)

function globals.rawset(target, key, value)
  if contents[target] then error(READ_ONLY, 2) end
  return rawset(target, key, value)
end

function globals.setmetatable(target, metatable)
  if contents[target] then error(READ_ONLY, 2) end
  return setmetatable(target, metatable)
end

function globals.rawget(source, key)
  return rawget(contents[source] or source, key)
end

function globals.next(source, key)
  return next(contents[source] or source, key)
end

function globals.pairs(source)
  if contents[source] then return globals.next, source, nil end
  return pairs(source)
end

-- Catching errors

local function check_stop()
  if should_stop() then error() end
end

local function after_pcall(ok, ...)
  if ok then return ok, ... end
  check_stop()
  local problem = reveal((...))
  local text = type(problem) == "table" and rawget(problem, "err")
  if type(text) == "string" then return ok, text end
  return ok, problem
end

local function after_catch(ok, ...)
  if ok then return ok, ... end
  check_stop()
  return ok, reveal((...))
end

function globals.pcall(...)
  return after_pcall(pcall(...))
end

function globals.xpcall(body, handler)
  return after_catch(xpcall(body, function(problem)
    -- A stop is raised inside the hook, where nothing could interrupt the handler.
    if should_stop() then return end
    return handler(reveal(problem))
  end))
end

local create, resume, wrap = coroutine.create, coroutine.resume, coroutine.wrap

function coroutine.resume(...)
  return after_catch(resume(...))
end

-- Each coroutine counts its own instructions, so many short ones might never reach the hook.
function coroutine.create(body)
  check_stop()
  return create(body)
end

function coroutine.wrap(body)
  check_stop()
  return wrap(body)
end

-- Arguments that Lua's C code does not survive

-- The number of results is computed in an int (CVE-2025-46817).
function globals.unpack(list, first, last)
  if type(list) == "table" then
    local from, to = tonumber(first or 1), tonumber(last or #list)
    if from and to then
      if from > to then return end
      if not (to - from < MAX_RESULTS and from >= -MAX_INT - 1 and to < MAX_INT) then
        error("too many results to unpack", 2)
      end
    end
  end
  -- Each argument takes the stack slot of a result.
  if first == nil and last == nil then return unpack(list) end
  return unpack(list, first, last)
end

-- These loop over a range of indices, whatever is stored there, and nothing can interrupt them.
local function check_length(list)
  if type(list) == "table" and #list > MAX_LENGTH then error("array is too sparse", 3) end
end

local foreachi, insert, remove, sort = table.foreachi, table.insert, table.remove, table.sort

function table.insert(list, ...)
  if contents[list] then error(READ_ONLY, 2) end
  if select("#", ...) == 2 then
    check_length(list)
    -- The position is cut to an int.
    local position = ((tonumber((...)) or 1) + MAX_INT + 1) % 2 ^ 32 - MAX_INT - 1
    if position < MIN_POSITION then error("bad argument #2 to 'insert' (position out of bounds)", 2) end
  end
  insert(list, ...)
end

function table.remove(list, position)
  if position ~= nil then check_length(list) end
  return remove(list, position)
end

-- Only a function that is written in Lua reaches the hook.
local function interruptible(body)
  if type(body) ~= "function" or not is_native(body) then return body end
  return function(first, second) return (body(first, second)) end
end

function table.sort(list, is_before)
  sort(list, interruptible(is_before))
end

function table.foreachi(list, visit)
  return foreachi(list, interruptible(visit))
end

local rep = string.rep

function string.rep(text, count)
  if text == "" and tonumber(count) then return "" end
  return rep(text, count)
end

-- Patterns, whose matcher can be interrupted

local patterns, concat, sub = libraries.patterns, table.concat, string.sub
local match, gmatch_step, gsub_step, gsub_text = patterns.match, patterns.gmatch, patterns.gsub_step, patterns.gsub

string.find, string.match = patterns.find, match

-- An empty match is not tried again in the same place.
local function offset_after(first, last)
  return last < first and first or last
end

local function gmatch(text, pattern)
  -- This checks the arguments, and finds nothing.
  gmatch_step(text, pattern, MAX_INT)
  local offset = 0
  local function advance(first, last, ...)
    if not first then return end
    offset = offset_after(first, last)
    return ...
  end
  return function() return advance(gmatch_step(text, pattern, offset)) end
end

string.gmatch = gmatch

local function gsub_calling(text, pattern, replace, limit, captures)
  local pieces, count, copied, offset = {}, 0, 0, 0
  local function advance(first, last, ...)
    if not first then return false end
    local value = replace(...) or sub(text, first, last)
    if type(value) ~= "string" and type(value) ~= "number" then
      error("invalid replacement value (a " .. type(value) .. ")")
    end
    pieces[2 * count + 1], pieces[2 * count + 2] = sub(text, copied + 1, first - 1), value
    count, copied, offset = count + 1, last, offset_after(first, last)
    return true
  end
  while count + 1 <= limit and advance(gsub_step(text, pattern, offset, captures)) do end
  pieces[2 * count + 1] = sub(text, copied + 1)
  return concat(pieces), count
end

function string.gsub(text, pattern, replacement, limit)
  local kind = type(replacement)
  if kind ~= "function" and kind ~= "table" then return gsub_text(text, pattern, replacement, limit) end
  -- This checks the arguments, and replaces nothing.
  gsub_text(text, pattern, "", tonumber(limit or 0) and 0 or limit)
  limit = tonumber(limit or MAX_INT)
  if sub(pattern, 1, 1) == "^" and limit > 1 then limit = 1 end
  if kind == "function" then return gsub_calling(text, pattern, replacement, limit) end
  return gsub_calling(text, pattern, function(key) return replacement[key] end, limit, 1)
end

string.gfind = string.gmatch

-- State that would outlast a script

math.random, math.randomseed = libraries.random.random, libraries.random.randomseed

local TUNING = { stop = true, restart = true, setpause = true, setstepmul = true }

function globals.collectgarbage(option, amount)
  -- Lua would read the option only as far as a zero byte.
  if type(option) == "string" and TUNING[match(option, "^%a*")] then return 0 end
  return collectgarbage(option, amount)
end

-- Garbage counts towards maxmemory, so less of it is tolerated than Lua's default.
collectgarbage("setpause", 125)

-- Loading text

function globals.loadstring(source, name)
  return compile(environment, source, name or source)
end

function globals.load(reader, name)
  if type(reader) ~= "function" then
    error("bad argument #1 to 'load' (function expected, got " .. type(reader) .. ")", 2)
  end
  local pieces = {}
  for piece in reader do
    if piece == "" then break end
    pieces[#pieces + 1] = piece
  end
  return compile(environment, table.concat(pieces), name or "=(load)")
end

-- The globals

for name in gmatch("_VERSION assert error gcinfo getmetatable ipairs rawequal select tonumber tostring type", "%S+") do
  globals[name] = _G[name]
end
for name in gmatch("coroutine math string table", "%S+") do
  globals[name] = read_only(_G[name])
end
for name in gmatch("bit cjson cmsgpack os struct", "%S+") do
  globals[name] = read_only(libraries[name])
end
globals.server = read_only(server)
globals.redis, globals._G = globals.server, environment
getmetatable("").__metatable = read_only({ __index = globals.string })

-- A library's own code, as it loads, can only register functions.
local loading_globals = setmetatable({}, strict)
loading_globals.server = read_only(setmetatable(registration, strict))
loading_globals.redis = loading_globals.server

-- Entry points. Each returns true and a result, or false and the text of an error reply.

local function run_script(body, keys, arguments)
  lookup.__index = globals
  globals.KEYS, globals.ARGV = keys, arguments
  local ok, result = xpcall(body, describe)
  globals.KEYS, globals.ARGV = nil, nil
  return ok, result
end

local function run_function(body, keys, arguments)
  lookup.__index = globals
  return xpcall(function() return (body(keys, arguments)) end, describe)
end

local function run_library(body)
  lookup.__index = loading_globals
  return xpcall(body, describe)
end

return environment, run_script, run_function, run_library
