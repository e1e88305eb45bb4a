'use strict';

const { once } = require('node:events');
const Http = require('node:http');

// Node heeds a server's Keep-Alive time only if the agent has a timeout. Without one, a request can be sent on an idle
// socket that the server is just closing, and fail with ECONNRESET.
const agent = new Http.Agent({ keepAlive: true, timeout: 60_000 });

/** Sends a request over a socket. Unlike fetch, it adds no header of its own. */
async function send({ port }, path, headers = {}, method = 'GET', payload) {
    const req = Http.request({
        host: '127.0.0.1',
        port,
        path,
        headers,
        method,
        agent,
        maxHeaderSize: 65_536,
        signal: AbortSignal.timeout(10_000)
    });
    req.end(payload);

    const [res] = await once(req, 'response');
    const chunks = await res.toArray();

    return {
        status: res.statusCode,
        headers: res.headers,
        body: Buffer.concat(chunks).toString(),
        cookie: res.headers['set-cookie']?.[0].split(';')[0]
    };
}

/** Starts Redis and two processes of the test site that share it. */
async function startCluster(programs, extraEnv) {
    const redis = await programs.redis();
    const env = {
        COOKIE_PASSWORD: 'a-test-password-of-at-least-32-characters',
        REDIS_URL: `redis://127.0.0.1:${redis.port}`,
        ...extraEnv
    };
    const apps = [await programs.node('test/support/site.js', env), await programs.node('test/support/site.js', env)];

    /** Returns the cookie of a new session. */
    const login = async (name, query = '') => {
        const res = await send(apps[0], `/test/login/${name}${query}`);
        return res.cookie;
    };

    /** How many requests for the path reached the applications. */
    const reached = async (path) => {
        const [first, second] = await Promise.all(apps.map((app) => send(app, '/test/counts')));
        const countIn = (res) => JSON.parse(res.body)[path] ?? 0;
        return countIn(first) + countIn(second);
    };

    return { redis, apps, login, reached };
}

module.exports = { send, startCluster };
