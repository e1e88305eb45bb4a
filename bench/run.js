'use strict';

// npm run bench -- [--rounds 31] [--seconds 1] [--only <pattern for run names, or "memory">]

const Assert = require('node:assert');
const { spawnSync } = require('node:child_process');
const Fs = require('node:fs');
const Os = require('node:os');
const Path = require('node:path');
const { parseArgs } = require('node:util');

const { RATIOS, RUNS } = require('./cases');
const { launch, load, repeat } = require('./client');

const option = (value) => ({ type: 'string', default: value });
const { values: { rounds, seconds, only } } = parseArgs({ options: { rounds: option('31'), seconds: option('1'), only: option('.') } });
const selected = new RegExp(only);

const median = (numbers) => numbers.toSorted((a, b) => a - b)[Math.floor(numbers.length / 2)];
const spread = (numbers, digits) => `${median(numbers).toFixed(digits).padStart(6)}  (${Math.min(...numbers).toFixed(digits)} to ${Math.max(...numbers).toFixed(digits)})`;

/** Logs the run's users in, checks its response, and returns a function that measures it. */
async function prepare(name, { path, accept, users, body, isRevalidation }, server, bodies, folder) {
    const cookies = await repeat(users, server.login);
    const file = Path.join(folder, name);
    Fs.writeFileSync(file, `${cookies.join('\n')}\n`);

    const headers = { accept };
    const sample = () => server.get(path, users ? { ...headers, cookie: cookies.at(-1) } : headers);
    if (isRevalidation) {
        headers['if-none-match'] = (await sample()).headers.etag;
    }

    const res = await sample();
    Assert.equal(res.status, isRevalidation ? 304 : 200, name);
    Assert.equal(res.body, bodies[body] ??= res.body, `${name} has another body than its peers`);

    // Each user comes once beforehand, so that those who fit in memory are returning users.
    await repeat(users, (index) => server.get(path, { ...headers, cookie: cookies[index] }));

    const turns = { file, position: 0 };
    return () => load(server.port, path, headers, turns, seconds);
}

async function throughput(folder) {
    const bodies = {};
    const runs = [];

    for (const [name, run] of Object.entries(RUNS).filter(([key]) => selected.test(key))) {
        // A process that served several runs would idle less than its peers, and stay warmer.
        const server = await launch(run.stack);
        runs.push({ name, server, measure: await prepare(name, run, server, bodies, folder) });
    }

    // Rounds up to 0 warm up. Every other round runs backwards, so that a drift favours no stack.
    const rates = Object.fromEntries(runs.map(({ name }) => [name, []]));
    for (let round = -2; round <= rounds && runs.length > 0; ++round) {
        console.error(round > 0 ? `Round ${round} of ${rounds}` : 'Warming up');
        for (const { name, measure } of round % 2 ? runs : runs.toReversed()) {
            const rate = await measure();
            if (round > 0) {
                rates[name].push(rate);
            }
        }
    }

    runs.forEach(({ server }) => server.stop());

    console.log('\nRatio within a round: median (range)');
    for (const [ours, base] of RATIOS.filter((pair) => pair.every((name) => rates[name]))) {
        console.log(`${ours} / ${base}`.padEnd(32), spread(rates[ours].map((rate, round) => rate / rates[base][round]), 2));
    }

    console.log('\nRequests a second: median (range)');
    Object.entries(rates).forEach(([name, numbers]) => console.log(name.padEnd(32), spread(numbers, 0)));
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

        console.log(String(done + STEP).padEnd(32), `${((await server.memory() - idle) / 2 ** 20).toFixed(1)} MB`);
    }

    server.stop();
}

async function main() {
    if (spawnSync('wrk', ['-v']).error) {
        throw new Error('wrk is missing. Install it, for example with: apt-get install wrk');
    }

    console.log(`Node ${process.version}, ${Os.availableParallelism()} cores of ${Os.cpus()[0].model}, ${rounds} rounds of ${seconds} s`);

    const folder = Fs.mkdtempSync(Path.join(Os.tmpdir(), 'ironbound-bench-'));
    await throughput(folder).finally(() => Fs.rmSync(folder, { recursive: true }));
    if (selected.test('memory')) {
        await memory();
    }
}

main().catch((err) => {
    console.error(err.message);
    process.exit(1);
});
