'use strict';

const { execFile, fork } = require('node:child_process');
const { once } = require('node:events');
const Http = require('node:http');
const Path = require('node:path');
const { promisify } = require('node:util');
const { gunzipSync } = require('node:zlib');

const AT_ONCE = 32;

// V8's memory reducer discards an idle process's optimised code. Processes idle here only because they take
// turns, and which of them it would strike depends on how soon after starting each is first loaded.
const NODE_FLAGS = ['--expose-gc', '--no-memory-reducer'];

/** Starts a stack in a process of its own. */
exports.launch = async (name) => {
    const child = fork(Path.join(__dirname, 'serve.js'), [name], { execArgv: NODE_FLAGS, env: { ...process.env, NODE_ENV: 'production' } });
    const reply = async () => (await once(child, 'message', { signal: AbortSignal.timeout(30_000) }))[0];
    const port = await reply();
    const agent = new Http.Agent({ keepAlive: true });

    const get = async (path, headers) => {
        const [res] = await once(Http.get({ host: '127.0.0.1', port, path, headers, agent }), 'response');
        const bytes = Buffer.concat(await res.toArray());
        return { status: res.statusCode, headers: res.headers, body: String(res.headers['content-encoding'] ? gunzipSync(bytes) : bytes) };
    };

    return {
        port,
        get,
        login: async () => (await get('/login')).headers['set-cookie'][0].split(';')[0],
        memory: () => child.send('memory') && reply(),
        stop: () => child.kill()
    };
};

/** Runs the work `count` times, a few at once, and gives the results. */
exports.repeat = async (count, work) => {
    const results = [];
    let started = 0;

    await Promise.all(Array.from({ length: AT_ONCE }, async () => {
        while (started < count) {
            const index = started++;
            results[index] = await work(index);
        }
    }));

    return results;
};

/** Sends the cookies of a file in turn, going on where the last load stopped, and gives requests a second. */
exports.load = async (port, path, headers, cookies, { seconds, connections }) => {
    const headerArgs = Object.entries(headers).flatMap(([name, value]) => ['-H', `${name}: ${value}`]);
    const args = ['-t1', `-c${connections}`, `-d${seconds}s`, '-s', Path.join(__dirname, 'cookies.lua'), ...headerArgs, `http://127.0.0.1:${port}${path}`, '--', cookies.file, cookies.position];

    const { stdout } = await promisify(execFile)('wrk', args);
    if (/Non-2xx|Socket errors/.test(stdout)) {
        throw new Error(`Requests for ${path} failed:\n${stdout}`);
    }

    cookies.position += Number(/(\d+) requests in/.exec(stdout)[1]) + 2 * connections;
    return Number(/Requests\/sec:\s*([\d.]+)/.exec(stdout)[1]);
};
