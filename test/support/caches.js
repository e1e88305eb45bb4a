'use strict';

// HTTP caches and a browser for the model test. http-cache-semantics decides what may be stored and reused.

const CacheSemantics = require('http-cache-semantics');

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
        const stored = Object.fromEntries(Object.entries(headers).filter(([name]) => name !== 'set-cookie'));
        this.#entries = policy.storable() ? [{ request, policy, status, headers: stored, body }, ...others] : others;
    }

    async fetch(headers) {
        const request = { method: 'GET', url: '/', headers };
        const varied = (entry) => (entry.headers.vary ?? '').toLowerCase().split(/, */);
        const match = this.#entries.find((entry) =>
            varied(entry).every((name) => entry.request.headers[name] === headers[name])
        );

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
        const conditions =
            known &&
            Object.entries({
                'if-none-match': known.headers.etag,
                'if-modified-since': known.headers['last-modified']
            }).filter(([, value]) => value);
        const passed = Object.entries(headers).filter(([name]) => !known || !name.startsWith('if-'));

        let response = await this.#next(Object.fromEntries([...passed, ...(conditions ?? [])]));
        if (response.status === 304 && !known) {
            return response;
        }

        // RFC 9111 section 3.2.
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

class Browser {
    #cookies = new Map();

    constructor(next) {
        this.cache = new HttpCache(next, { shared: false });
    }

    get headers() {
        return this.#cookies.size > 0
            ? { cookie: Array.from(this.#cookies, ([name, value]) => `${name}=${value}`).join('; ') }
            : {};
    }

    cookie(name) {
        return this.#cookies.get(name);
    }

    accept(response) {
        for (const line of response.headers['set-cookie'] ?? []) {
            const [, name, value] = /^([^=]+)=([^;]*)/.exec(line);
            this.#cookies[value ? 'set' : 'delete'](name, value);
        }

        return response;
    }

    async visit(headers) {
        return this.accept(await this.cache.fetch({ ...this.headers, ...headers }));
    }
}

module.exports = { Browser, HttpCache };
