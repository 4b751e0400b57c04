-- Settings come from the environment, and one set of headers per line from standard input.
local threads, batches, turn = {}, {}, 0
local expected = os.getenv('EXPECT')
wrong = 0

function setup(thread) table.insert(threads, thread) end

function init()
  for line in io.lines() do
    local headers = {}
    for name, value in line:gmatch('([^\t:]+): ([^\t]*)') do headers[name] = value end
    local one = wrk.format(os.getenv('METHOD'), nil, headers, os.getenv('BODY'))
    table.insert(batches, one:rep(tonumber(os.getenv('DEPTH'))))
  end
end

function request()
  turn = turn % #batches + 1
  return batches[turn]
end

function response(status, _, body)
  if status >= 300 or (expected and body ~= expected) then wrong = wrong + 1 end
end

function done(summary, latency)
  local errors = summary.errors
  local failed = errors.connect + errors.read + errors.write + errors.timeout
  for _, thread in ipairs(threads) do failed = failed + thread:get('wrong') end
  io.write(('{"requests":%d,"seconds":%f,"failed":%d,"p99":%d}\n'):format(
    summary.requests, summary.duration / 1e6, failed, latency:percentile(99)))
end
