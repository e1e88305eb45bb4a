'use strict';

// Measures the memory of a full store against its `maxBytes`, and again after as many more requests, to show that it stops growing.

const Assert = require('node:assert');

const { get, repeat } = require('./client');
const { launch } = require('./launch');
const { printTable } = require('./report');

const MAX_BYTES = 16 * 2 ** 20;
const TARGET = 1.25;

/** Requests that the store does not keep, so that the code which V8 compiles for them counts as idle memory. */
const WARM_UP_REQUESTS = 500;

/** `route` is one of stacks/full-store.js. `requests` to distinct URLs overfill the store. */
const MEMORY_RUNS = {
    'full of rows': { route: 'rows', requests: 800 },
    'full of dates': { route: 'dates', requests: 1200 },
    'full of tags': { route: 'tags', requests: 300 },
    'full of cut strings': { route: 'cut', requests: 900 },
    'full of small responses': { route: 'small', requests: 5000 }
};

/** Gives the heap and external memory above idle, as a share of `maxBytes`, after each of two fillings. */
async function measure({ route, requests }, checkout) {
    const server = await launch('full-store', { maxBytes: MAX_BYTES }, checkout);
    let sent = 0;

    // No two pages have the same Accept header either, which the plugins remember.
    async function visit(prefix, id) {
        const headers = { accept: `*/*, application/x-${id}`, 'accept-encoding': 'gzip' };
        const res = await get(server.port, `/${prefix}/${route}/${id}`, headers);
        return res.headers['cache-status'];
    }

    const fill = () => repeat(requests, async () => Assert.match(await visit('stored', sent++), /; stored/));

    try {
        await repeat(WARM_UP_REQUESTS, (id) => visit('unstored', id));
        const idle = await server.ask('memory');
        const share = async () => ((await server.ask('memory')) - idle) / MAX_BYTES;

        await fill();
        Assert.doesNotMatch(await visit('stored', 0), /; hit/, `The store is not full after ${requests} of ${route}`);
        const full = await share();

        await fill();
        return [full, await share()];
    } finally {
        await server.stop();
    }
}

const format = (shares) => shares.map((share) => share.toFixed(2)).join(', then ');

/** `against` is another checkout to measure too, or undefined. */
async function printMemory(names, against) {
    const rows = [];

    for (const name of names) {
        console.error(`Measuring the store ${name}`);
        const run = MEMORY_RUNS[name];
        const [shares, other] = await Promise.all([
            measure(run),
            against ? measure(run, against).then(format, (err) => `failed: ${err.message}`) : ''
        ]);

        rows.push([name, format(shares), `at most ${TARGET}`, Math.max(...shares) <= TARGET ? 'met' : 'short', other]);
    }

    const title = `Memory with a store of ${MAX_BYTES / 2 ** 20} MB`;
    printTable([title, 'Ratio to maxBytes', 'Target', 'Verdict', against ? 'The other checkout' : ''], rows);
}

module.exports = { MEMORY_RUNS, printMemory };
