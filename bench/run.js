'use strict';

// npm run bench -- [--launches 1] [--rounds 7] [--seconds 1] [--only <pattern for run names, "memory", "gzip" or "fragment">]

const Assert = require('node:assert');
const { spawnSync } = require('node:child_process');
const Fs = require('node:fs');
const Os = require('node:os');
const Path = require('node:path');
const { parseArgs } = require('node:util');

const { Programs } = require('../test/support/programs');
const { RATIOS, RUNS } = require('./cases');
const { get, launch, load, repeat } = require('./client');
const costs = require('./costs');

const option = (value) => ({ type: 'string', default: value });
const { values: { launches, rounds, seconds, only } } = parseArgs({ options: { launches: option('1'), rounds: option('7'), seconds: option('1'), only: option('.') } });
const selected = new RegExp(only);

const WIDTH = 36;

/** The slowest stack takes about this many seconds of load to be optimised. */
const WARM_UP_ROUNDS = 4;

const median = (numbers) => numbers.toSorted((a, b) => a - b)[Math.floor(numbers.length / 2)];
const spread = (numbers, digits) => `${median(numbers).toFixed(digits).padStart(6)}  (${Math.min(...numbers).toFixed(digits)} to ${Math.max(...numbers).toFixed(digits)})`;

/** Logs the run's users in, checks its response, and returns a function that measures it. */
async function prepare(name, { path, accept, codings, users, pages, connections, body }, server, port, bodies, folder) {
    const cookies = await repeat(users, server.login);
    const requests = users ? cookies.map((cookie) => [path, cookie]) : Array.from({ length: pages }, (_, id) => [pages > 1 ? `${path}/${id}` : path, '']);
    const file = Path.join(folder, name);
    Fs.writeFileSync(file, requests.map((request) => `${request.join(' ')}\n`).join(''));

    const headers = { accept, 'accept-encoding': codings };
    const send = ([url, cookie]) => get(port, url, cookie ? { ...headers, cookie } : headers);

    const res = await send(requests.at(-1));
    const text = res.text().replace(/user\d+|(visit"?:? ?)\d+/gi, '');
    Assert.equal(res.status, 200, name);
    Assert.equal(res.headers['content-encoding'], codings === 'identity' || body === 'plain' ? undefined : 'gzip', name);
    Assert.equal(text, bodies[body] ??= text, `${name} has another body than its peers`);

    // Each comes once beforehand, so that users are returning ones and pages are stored. Strangers stay strangers.
    await repeat(users > 10_000 ? 0 : requests.length, (index) => send(requests[index]));

    const turns = { file, position: 0 };
    return () => load(port, headers, turns, { seconds, connections });
}

/** Starts a process for each run, and adds each round's measurement to `results`. */
async function measureLaunch(results, label, folder, programs) {
    const bodies = {};
    const runs = [];
    const redis = await programs.redis();

    for (const name of Object.keys(results)) {
        // A process that served several runs would idle less than its peers, and stay warmer.
        const server = await launch(RUNS[name].stack, { REDIS_URL: `redis://127.0.0.1:${redis.port}` });
        const { port } = RUNS[name].isBehindVarnish ? await programs.varnish([server]) : server;
        runs.push({ name, server, measure: await prepare(name, RUNS[name], server, port, bodies, folder) });
    }

    // Rounds up to 0 warm up. Each starts one run later and every other runs backwards, so that no stack has the better place.
    for (let round = 1 - WARM_UP_ROUNDS; round <= rounds; ++round) {
        console.error(`${label}: ${round > 0 ? `round ${round} of ${rounds}` : 'warming up'}`);
        runs.push(runs.shift());
        for (const { name, measure } of round % 2 ? runs : runs.toReversed()) {
            const result = await measure();
            if (round > 0) {
                results[name].push(result);
            }
        }
    }

    runs.forEach(({ server }) => server.stop());
}

async function throughput(names, folder) {
    const results = Object.fromEntries(names.map((name) => [name, []]));
    const programs = new Programs();

    // Two processes with the same code can differ by some percent for as long as they live.
    for (let count = 1; count <= launches; ++count) {
        await measureLaunch(results, `Launch ${count} of ${launches}`, folder, programs).finally(() => programs.stop());
    }

    console.log('\nRatio within a round: median (range)');
    for (const [ours, base] of RATIOS.filter((pair) => pair.every((name) => results[name]))) {
        console.log(`${ours} / ${base}`.padEnd(WIDTH), spread(results[ours].map(({ rate }, round) => rate / results[base][round].rate), 2));
    }

    console.log('\nRequests a second: median (range); the median of the rounds\' 99th percentiles');
    for (const [name, measured] of Object.entries(results)) {
        console.log(name.padEnd(WIDTH), spread(measured.map(({ rate }) => rate), 0).padEnd(28), `${median(measured.map(({ p99 }) => p99)).toFixed(1)} ms`);
    }
}

async function main() {
    if (spawnSync('wrk', ['-v']).error) {
        throw new Error('wrk is missing. Install it, for example with: apt-get install wrk');
    }

    console.log(`Node ${process.version}, ${Os.availableParallelism()} cores of ${Os.cpus()[0].model}; launches: ${launches}, each with ${rounds} rounds of ${seconds} s`);

    const names = Object.keys(RUNS).filter((name) => selected.test(name));
    if (names.length > 0) {
        const folder = Fs.mkdtempSync(Path.join(Os.tmpdir(), 'ironbound-bench-'));
        await throughput(names, folder).finally(() => Fs.rmSync(folder, { recursive: true }));
    }

    for (const name of Object.keys(costs).filter((key) => selected.test(key))) {
        await costs[name]();
    }
}

main().then(() => process.exit(), (err) => {
    console.error(err.message);
    process.exit(1);
});
