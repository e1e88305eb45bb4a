vcl 4.1;

import std;

backend app {
    .host = "127.0.0.1";
    .port = "3000";
}

acl loopback {
    "127.0.0.0"/8;
    "::1";
}

sub vcl_recv {
    # curl -X PURGE -H 'Surrogate-Key: home' http://127.0.0.1:6081/
    if (req.method == "PURGE") {
        # A second address means that a local proxy relayed someone else's request.
        if (client.ip !~ loopback || req.http.X-Forwarded-For ~ ",") {
            return (synth(403));
        }
        # For a path or prefix, varnish.ts sends a regular expression.
        if (req.http.X-Url-Pattern ~ "^[!#-~]+$") {
            if (std.ban("obj.http.X-Url ~ " + req.http.X-Url-Pattern)) {
                return (synth(200, "Purged"));
            }
            return (synth(400, std.ban_error()));
        }
        if (req.http.Surrogate-Key !~ "^[!-~]+$") {
            return (synth(400, "Send one tag as Surrogate-Key"));
        }
        # The tag stands between \Q and \E, which a backslash could end. A ban cannot hold a double quote.
        set req.http.Surrogate-Key = regsuball(req.http.Surrogate-Key, "\\", "\\E\\x5c\\Q");
        set req.http.Surrogate-Key = regsuball(req.http.Surrogate-Key, "\x22", "\\E\\x22\\Q");
        if (std.ban("obj.http.Surrogate-Key ~ (^|\s)\Q" + req.http.Surrogate-Key + "\E(\s|$)")) {
            return (synth(200, "Purged"));
        }
        return (synth(400, std.ban_error()));
    }

    # A flash message is waiting, so the page must come whole from the application.
    if (req.http.Cookie ~ "\.flash=") {
        unset req.http.Surrogate-Capability;
        return (pass);
    }

    # Replaces whatever the client claimed.
    set req.http.Surrogate-Capability = {"varnish="ESI/1.0""};
    if (req.esi_level > 0) {
        set req.http.Accept = "text/html";
    }

    # Cookies do not rule the cache out: the origin's Cache-Control and Vary decide.
    if (req.method == "GET" || req.method == "HEAD") {
        return (hash);
    }
    return (pass);
}

# Varnish weakens the ETag of a response that it unzips, and a weak tag fails If-Match.
# So a client without gzip gets a copy of its own, which was never zipped.
sub vcl_hash {
    hash_data(req.http.Accept-Encoding);
}

sub vcl_miss {
    set req.http.X-Client-Encoding = req.http.Accept-Encoding;
}

sub vcl_backend_fetch {
    if (!bereq.uncacheable && bereq.http.X-Client-Encoding != "gzip") {
        unset bereq.http.Accept-Encoding;
    }
    unset bereq.http.X-Client-Encoding;
}

sub vcl_backend_response {
    # What a purge by path or prefix is matched against.
    set beresp.http.X-Url = bereq.url;

    # What a write is matched against: the path in lower case, with a final slash, and with no double quote.
    set beresp.http.X-Path = std.tolower(regsuball(regsub(bereq.url, "/?(\?.*)?$", "/"), "\x22", "%22"));

    # RFC 9111 section 4.4: a successful write drops its path, here on every host and with every query.
    if (bereq.method !~ "^(GET|HEAD|OPTIONS|TRACE|QUERY)$" && beresp.status < 400) {
        if (!std.ban("obj.http.X-Path == " + beresp.http.X-Path)) {
            std.log("The written path was not dropped: " + std.ban_error());
        }
    }

    if (beresp.http.Surrogate-Control ~ "ESI/1\.0") {
        set beresp.do_esi = true;
    }

    set beresp.http.X-Policy = beresp.http.Cache-Control;
    if (beresp.http.CDN-Cache-Control) {
        set beresp.http.X-Policy = beresp.http.CDN-Cache-Control;
        set beresp.ttl = std.duration(regsub(beresp.http.X-Policy, "^.*s-maxage=(\d+).*$", "\1s"),
            std.duration(regsub(beresp.http.X-Policy, "^.*max-age=(\d+).*$", "\1s"), 0s)) - beresp.age;
    }

    # No lifetime and no grace that the origin did not grant.
    set beresp.grace = std.duration(regsub(beresp.http.X-Policy, "^.*stale-while-revalidate=(\d+).*$", "\1s"), 0s);

    # RFC 9111 section 3.5: the answer to a request with Authorization is shared only if it says so.
    if (bereq.http.Authorization && beresp.http.X-Policy !~ "(?i)public|s-maxage|must-revalidate") {
        set beresp.ttl = 0s;
    }

    if (beresp.ttl <= 0s || beresp.http.X-Policy !~ "(?i)max-?age=" || beresp.http.X-Policy ~ "(?i)private|no-store|no-cache" ||
        beresp.http.Set-Cookie || beresp.http.Vary == "*") {
        set beresp.uncacheable = true;
        set beresp.ttl = 2m;
    }

    unset beresp.http.X-Policy;
    return (deliver);
}

sub vcl_deliver {
    # A fragment that failed leaves a gap rather than its error page.
    if (req.esi_level > 0 && (resp.status != 200 || resp.http.Content-Type !~ "^text/html")) {
        return (synth(204));
    }

    # The assembled page is one user's.
    if (resp.http.Surrogate-Control ~ "ESI/1\.0") {
        set resp.http.Cache-Control = "private, no-store";
        unset resp.http.CDN-Cache-Control;
    }

    unset resp.http.Surrogate-Control;
    unset resp.http.Surrogate-Key;
    unset resp.http.X-Url;
    unset resp.http.X-Path;
}

sub vcl_synth {
    if (req.esi_level > 0) {
        return (deliver);
    }
}
