-- Sends the requests of a file in turn, from a position. Each line is a path, a space, and a cookie or nothing.
local requests, at = {}, 0

function init(args)
    at = tonumber(args[2])
    for line in io.lines(args[1]) do
        local path, cookie = line:match("^(%S+) (.*)$")
        wrk.headers["Cookie"] = cookie ~= "" and cookie or nil
        requests[#requests + 1] = wrk.format(nil, path)
    end
end

function request()
    at = at % #requests + 1
    return requests[at]
end

function done(summary, latency)
    io.write(string.format("p99 %d\n", latency:percentile(99)))
end
