'use strict';

const { once } = require('node:events');
const Http = require('node:http');

const agent = new Http.Agent({ keepAlive: true });

/** Unlike fetch, it adds no header of its own. */
async function send({ port }, path, headers = {}, method = 'GET', payload) {
    const [res] = await once(
        Http.request({
            host: '127.0.0.1',
            port,
            path,
            headers,
            method,
            agent,
            maxHeaderSize: 65_536,
            signal: AbortSignal.timeout(10_000)
        }).end(payload),
        'response'
    );
    const body = Buffer.concat(await res.toArray()).toString();
    return { status: res.statusCode, headers: res.headers, body, cookie: res.headers['set-cookie']?.[0].split(';')[0] };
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

    return {
        redis,
        apps,
        login: async (name, query = '') => (await send(apps[0], `/test/login/${name}${query}`)).cookie,

        /** How many requests for the path reached the applications. */
        reached: async (path) => {
            const counts = await Promise.all(
                apps.map(async (app) => JSON.parse((await send(app, '/test/counts')).body)[path] ?? 0)
            );
            return counts[0] + counts[1];
        }
    };
}

module.exports = { send, startCluster };
