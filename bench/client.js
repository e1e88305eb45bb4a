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

const agent = new Http.Agent({ keepAlive: true });

async function get(port, path, headers) {
    const [res] = await once(Http.get({ host: '127.0.0.1', port, path, headers, agent }), 'response');
    const bytes = Buffer.concat(await res.toArray());
    return { status: res.statusCode, headers: res.headers, text: () => String(res.headers['content-encoding'] ? gunzipSync(bytes) : bytes) };
}

/** Starts a stack in a process of its own. */
async function launch(name, env) {
    const child = fork(Path.join(__dirname, 'serve.js'), [name], { execArgv: NODE_FLAGS, env: { ...process.env, NODE_ENV: 'production', ...env } });
    const reply = async () => (await once(child, 'message', { signal: AbortSignal.timeout(30_000) }))[0];
    const port = await reply();

    return {
        port,
        login: async () => (await get(port, '/login')).headers['set-cookie'][0].split(';')[0],
        memory: () => child.send('memory') && reply(),
        stop: () => child.kill()
    };
}

/** Runs the work `count` times, a few at once, and gives the results. */
async function repeat(count, work) {
    const results = [];
    let started = 0;

    await Promise.all(Array.from({ length: AT_ONCE }, async () => {
        while (started < count) {
            const index = started++;
            results[index] = await work(index);
        }
    }));

    return results;
}

/** Sends the requests of a file in turn, going on where the last load stopped. Gives requests a second, and the 99th percentile in ms. */
async function load(port, headers, turns, { seconds, connections }) {
    const headerArgs = Object.entries(headers).flatMap(([name, value]) => ['-H', `${name}: ${value}`]);
    const args = ['-t1', `-c${connections}`, `-d${seconds}s`, '-s', Path.join(__dirname, 'requests.lua'), ...headerArgs, `http://127.0.0.1:${port}`, '--', turns.file, turns.position];

    const { stdout } = await promisify(execFile)('wrk', args);
    if (/Non-2xx|Socket errors/.test(stdout)) {
        throw new Error(`Requests from ${turns.file} failed:\n${stdout}`);
    }

    turns.position += Number(/(\d+) requests in/.exec(stdout)[1]) + 2 * connections;
    return { rate: Number(/Requests\/sec:\s*([\d.]+)/.exec(stdout)[1]), p99: Number(/p99 (\d+)/.exec(stdout)[1]) / 1000 };
}

module.exports = { get, launch, load, repeat };
