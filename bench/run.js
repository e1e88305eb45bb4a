'use strict';

// npm run bench -- [--launches 3] [--rounds 9] [--seconds 1] [--only <pattern for run names, or "memory">]

const Assert = require('node:assert');
const { spawnSync } = require('node:child_process');
const Fs = require('node:fs');
const Os = require('node:os');
const Path = require('node:path');
const { parseArgs } = require('node:util');

const { RATIOS, RUNS } = require('./cases');
const { launch, load, repeat } = require('./client');

const option = (value) => ({ type: 'string', default: value });
const { values: { launches, rounds, seconds, only } } = parseArgs({ options: { launches: option('3'), rounds: option('9'), seconds: option('1'), only: option('.') } });
const selected = new RegExp(only);

const WIDTH = 40;

/** The slowest stack takes about this many seconds of load to be optimised. */
const WARM_UP_ROUNDS = 5;

const median = (numbers) => numbers.toSorted((a, b) => a - b)[Math.floor(numbers.length / 2)];
const spread = (numbers, digits) => `${median(numbers).toFixed(digits).padStart(6)}  (${Math.min(...numbers).toFixed(digits)} to ${Math.max(...numbers).toFixed(digits)})`;

/** Logs the run's users in, checks its response, and returns a function that measures it. */
async function prepare(name, { path, accept, encoding, users, connections, body, isRevalidation }, server, bodies, folder) {
    const cookies = await repeat(users, server.login);
    const file = Path.join(folder, name);
    Fs.writeFileSync(file, `${cookies.join('\n')}\n`);

    const headers = encoding ? { accept, 'accept-encoding': encoding } : { accept };
    const sample = () => server.get(path, users ? { ...headers, cookie: cookies.at(-1) } : headers);
    if (isRevalidation) {
        headers['if-none-match'] = (await sample()).headers.etag;
    }

    const res = await sample();
    Assert.equal(res.status, isRevalidation ? 304 : 200, name);
    Assert.equal(res.headers['content-encoding'], encoding, name);
    Assert.equal(res.body, bodies[body] ??= res.body, `${name} has another body than its peers`);

    // Each user comes once beforehand, so that those who fit in memory are returning users.
    await repeat(users, (index) => server.get(path, { ...headers, cookie: cookies[index] }));

    const turns = { file, position: 0 };
    return () => load(server.port, path, headers, turns, { seconds, connections });
}

/** Starts a process for each run, and adds each round's requests a second to `rates`. */
async function measureLaunch(rates, label, folder) {
    const bodies = {};
    const runs = [];

    for (const name of Object.keys(rates)) {
        // A process that served several runs would idle less than its peers, and stay warmer.
        const server = await launch(RUNS[name].stack);
        runs.push({ name, server, measure: await prepare(name, RUNS[name], server, bodies, folder) });
    }

    // Rounds up to 0 warm up. Each starts one run later and every other runs backwards, so that no stack has the better place.
    for (let round = 1 - WARM_UP_ROUNDS; round <= rounds; ++round) {
        console.error(`${label}: ${round > 0 ? `round ${round} of ${rounds}` : 'warming up'}`);
        runs.push(runs.shift());
        for (const { name, measure } of round % 2 ? runs : runs.toReversed()) {
            const rate = await measure();
            if (round > 0) {
                rates[name].push(rate);
            }
        }
    }

    runs.forEach(({ server }) => server.stop());
}

async function throughput(names, folder) {
    const rates = Object.fromEntries(names.map((name) => [name, []]));

    // Two processes with the same code can differ by some percent for as long as they live.
    for (let count = 1; count <= launches; ++count) {
        await measureLaunch(rates, `Launch ${count} of ${launches}`, folder);
    }

    console.log('\nRatio within a round: median (range)');
    for (const [ours, base] of RATIOS.filter((pair) => pair.every((name) => rates[name]))) {
        console.log(`${ours} / ${base}`.padEnd(WIDTH), spread(rates[ours].map((rate, round) => rate / rates[base][round]), 2));
    }

    console.log('\nRequests a second: median (range)');
    Object.entries(rates).forEach(([name, numbers]) => console.log(name.padEnd(WIDTH), spread(numbers, 0)));
}

async function memory() {
    const STEP = 50_000;
    const server = await launch('ironbound');
    const idle = await server.memory();

    console.log('\nMemory above idle, after distinct cookies and Accept headers');
    for (let done = 0; done < 4 * STEP; done += STEP) {
        await repeat(STEP, async (index) => {
            const res = await server.get('/page', { cookie: await server.login(), accept: `text/html, application/x-${done + index}` });
            Assert.equal(res.status, 200);
        });

        console.log(String(done + STEP).padEnd(WIDTH), `${((await server.memory() - idle) / 2 ** 20).toFixed(1)} MB`);
    }

    server.stop();
}

async function main() {
    if (spawnSync('wrk', ['-v']).error) {
        throw new Error('wrk is missing. Install it, for example with: apt-get install wrk');
    }

    console.log(`Node ${process.version}, ${Os.availableParallelism()} cores of ${Os.cpus()[0].model}, ${launches} launches, ${rounds} rounds of ${seconds} s each`);

    const names = Object.keys(RUNS).filter((name) => selected.test(name));
    if (names.length > 0) {
        const folder = Fs.mkdtempSync(Path.join(Os.tmpdir(), 'ironbound-bench-'));
        await throughput(names, folder).finally(() => Fs.rmSync(folder, { recursive: true }));
    }

    if (selected.test('memory')) {
        await memory();
    }
}

main().catch((err) => {
    console.error(err.message);
    process.exit(1);
});
