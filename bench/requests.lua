-- Sends the requests of a file in turn, from a position. Each line is a path, a space, and a cookie or nothing.
-- "{new}" in a path becomes the request's position.
-- Counts the responses that are not 2xx and those with the expected outcome in Cache-Status, and prints a summary as a line of JSON.
local requests, at, outcome, threads = {}, 0, "", {}

failures, expected = 0, 0

function setup(thread)
    threads[#threads + 1] = thread
end

function init(args)
    at, outcome = tonumber(args[2]), "; " .. args[3]
    for line in io.lines(args[1]) do
        local path, cookie = line:match("^(%S+) (.*)$")
        wrk.headers["Cookie"] = cookie ~= "" and cookie or nil
        requests[#requests + 1] = wrk.format(nil, path)
    end

    io.stderr:write("ready\n")
end

function request()
    at = at + 1
    return (requests[at % #requests + 1]:gsub("{new}", at))
end

function response(status, headers)
    if status < 200 or status > 299 then
        failures = failures + 1
    end

    if (headers["cache-status"] or ""):find(outcome, 1, true) then
        expected = expected + 1
    end
end

function done(summary, latency)
    local thread, errors = threads[1], summary.errors
    local failed = thread:get("failures") + errors.connect + errors.read + errors.write + errors.timeout
    local format = '{ "responses": %d, "failures": %d, "expected": %d, "duration": %d, "p99": %d }\n'
    io.write(format:format(summary.requests, failed, thread:get("expected"), summary.duration, latency:percentile(99)))
end
