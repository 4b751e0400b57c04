-- Settings come from the environment. Each line of standard input is one request, in fields parted
-- by tabs: its path, the body that must come back, and its headers. The first two may be empty.
local threads, batches, bodies, turn = {}, {}, {}, 0
local depth = tonumber(os.getenv('DEPTH'))
-- wrk does not say which request a reply is for, so each body must be one that is still owed.
local owed, checked = {}, false
wrong = 0

function setup(thread) table.insert(threads, thread) end

function init()
  for line in io.lines() do
    local path, body, rest = line:match('^([^\t]*)\t([^\t]*)\t?(.*)$')
    local headers = {}
    for name, value in rest:gmatch('([^\t:]+): ([^\t]*)') do headers[name] = value end
    local one = wrk.format(os.getenv('METHOD'), path ~= '' and path or nil, headers, os.getenv('BODY'))
    table.insert(batches, one:rep(depth))
    table.insert(bodies, body)
    owed[body] = 0
    checked = checked or body ~= ''
  end
end

function request()
  turn = turn % #batches + 1
  owed[bodies[turn]] = owed[bodies[turn]] + depth
  return batches[turn]
end

function response(status, _, body)
  if status >= 300 or (checked and (owed[body] or 0) == 0) then
    if wrong == 0 then io.write(('A wrong reply: %d %s\n'):format(status, body)) end
    wrong = wrong + 1
  elseif checked then
    owed[body] = owed[body] - 1
  end
end

function done(summary, latency)
  local errors = summary.errors
  local failed = errors.connect + errors.read + errors.write + errors.timeout
  for _, thread in ipairs(threads) do failed = failed + thread:get('wrong') end
  io.write(('{"requests":%d,"seconds":%f,"failed":%d,"p99":%d}\n'):format(
    summary.requests, summary.duration / 1e6, failed, latency:percentile(99)))
end
