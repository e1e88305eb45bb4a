'use strict';

// Single requests to a server on loopback, for setting a run up and checking it.

const { once } = require('node:events');
const Http = require('node:http');
const { gunzipSync } = require('node:zlib');

const AT_ONCE = 32;
const PATIENCE_MS = 30_000;

const agent = new Http.Agent({ keepAlive: true, timeout: PATIENCE_MS });

async function get(port, path, headers) {
    const request = Http.get({ host: '127.0.0.1', port, path, headers, agent });
    request.on('timeout', () => request.destroy(new Error(`${path} got no answer`)));

    const [res] = await once(request, 'response');
    const bytes = Buffer.concat(await res.toArray());
    const text = () => String(res.headers['content-encoding'] === 'gzip' ? gunzipSync(bytes) : bytes);
    return { status: res.statusCode, headers: res.headers, text };
}

/** Runs the work `count` times, a few at once, and gives the results. */
async function repeat(count, work) {
    const results = [];
    let started = 0;

    await Promise.all(
        Array.from({ length: AT_ONCE }, async () => {
            while (started < count) {
                const index = started++;
                results[index] = await work(index);
            }
        })
    );

    return results;
}

module.exports = { get, repeat };
