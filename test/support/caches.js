'use strict';

// HTTP caches and a browser for the model test. http-cache-semantics decides what may be stored and reused.

const CacheSemantics = require('http-cache-semantics');

/** Whether the request agrees with the entry's own request on each header that the entry's Vary names. */
function matchesVary(entry, headers) {
    const names = (entry.headers.vary ?? '').toLowerCase().split(/, */);
    return names.every((name) => entry.request.headers[name] === headers[name]);
}

/** The request's headers, with the entry's validators in place of the request's own conditions. */
function withValidators(headers, entry) {
    const others = Object.entries(headers).filter(([name]) => !name.startsWith('if-'));
    const conditional = Object.fromEntries(others);

    if (entry.headers.etag) {
        conditional['if-none-match'] = entry.headers.etag;
    }

    if (entry.headers['last-modified']) {
        conditional['if-modified-since'] = entry.headers['last-modified'];
    }

    return conditional;
}

/** The cache of one URL. A shared one keeps a copy for each variant, and a browser's keeps only the latest. */
class HttpCache {
    #entries = [];
    #next;
    #shared;

    /** `next` is `async (headers) => ({ status, headers, body })`. */
    constructor(next, { shared }) {
        this.#next = next;
        this.#shared = shared;
        this.counts = { hit: 0, revalidated: 0 };
    }

    #keep(request, { status, headers, body }, replaced) {
        const policy = new CacheSemantics(request, { status, headers }, { shared: this.#shared });
        const others = this.#shared ? this.#entries.filter((entry) => entry !== replaced) : [];

        // A stored Set-Cookie is not set again.
        const stored = { ...headers };
        delete stored['set-cookie'];

        this.#entries = policy.storable() ? [{ request, policy, status, headers: stored, body }, ...others] : others;
    }

    async fetch(headers) {
        const request = { method: 'GET', url: '/', headers };
        const match = this.#entries.find((entry) => matchesVary(entry, headers));

        if (match?.policy.satisfiesWithoutRevalidation(request)) {
            ++this.counts.hit;
            return {
                status: match.status,
                headers: { ...match.headers, age: String(Math.ceil(match.policy.age())) },
                body: match.body
            };
        }

        // Chromium keeps one copy of a URL, and offers its validator even when Vary says that it is another's.
        const known = match ?? (this.#shared ? undefined : this.#entries[0]);

        let response = await this.#next(known ? withValidators(headers, known) : { ...headers });
        if (response.status === 304 && !known) {
            return response;
        }

        // A 304 updates the stored headers (RFC 9111 section 3.2).
        if (response.status === 304) {
            ++this.counts.revalidated;
            response = {
                status: known.status,
                headers: { ...known.headers, age: '0', ...response.headers },
                body: known.body
            };
        }

        this.#keep(request, response, match);
        return response;
    }
}

/** A cookie jar with a private cache. */
class Browser {
    #cookies = new Map();

    constructor(next) {
        this.cache = new HttpCache(next, { shared: false });
    }

    /** The Cookie header that the browser would send. */
    get headers() {
        if (this.#cookies.size === 0) {
            return {};
        }

        const pairs = Array.from(this.#cookies, ([name, value]) => `${name}=${value}`);
        return { cookie: pairs.join('; ') };
    }

    cookie(name) {
        return this.#cookies.get(name);
    }

    /** Takes the response's cookies, and returns the response. */
    accept(response) {
        for (const line of response.headers['set-cookie'] ?? []) {
            const [, name, value] = /^([^=]+)=([^;]*)/.exec(line);
            if (value) {
                this.#cookies.set(name, value);
            } else {
                this.#cookies.delete(name);
            }
        }

        return response;
    }

    async visit(headers) {
        const response = await this.cache.fetch({ ...this.headers, ...headers });
        return this.accept(response);
    }
}

module.exports = { Browser, HttpCache };
