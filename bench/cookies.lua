-- Sends the cookies in a file, one a line, in turn from a position. An empty line is a request without one.
local requests, at = {}, 0

function init(args)
    at = tonumber(args[2])
    for cookie in io.lines(args[1]) do
        wrk.headers["Cookie"] = cookie ~= "" and cookie or nil
        requests[#requests + 1] = wrk.format()
    end
end

function request()
    at = at % #requests + 1
    return requests[at]
end
