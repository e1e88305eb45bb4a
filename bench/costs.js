'use strict';

// Measurements other than throughput: the store's memory, how long gzip holds the event loop, and what a fragment costs.

const Assert = require('node:assert');
const { gzipSync } = require('node:zlib');

const { get, launch, repeat } = require('./client');

const STEP = 50_000;

/** Each request has a URL and an Accept header that no other has. */
exports.memory = async () => {
    const server = await launch('ironbound');
    const fill = (from, count) => repeat(count, async (index) => {
        const res = await get(server.port, `/public/${from + index}`, { 'accept': `application/json, application/x-${from + index}`, 'accept-encoding': 'gzip' });
        Assert.match(res.headers['cache-status'], /stored/);
    });

    await fill(-100, 100);
    const idle = await server.memory();

    console.log('\nMemory above idle with the default store of 64 MB, after distinct URLs and Accept headers');
    for (let done = 0; done < 4 * STEP; done += STEP) {
        await fill(done, STEP);
        console.log(String(done + STEP).padStart(8), `${((await server.memory() - idle) / 2 ** 20).toFixed(1)} MB`);
    }

    server.stop();
};

exports.gzip = async () => {
    const server = await launch('ironbound');
    const page = Buffer.from((await get(server.port, '/page/5400', { cookie: await server.login() })).text());
    const noise = Buffer.from(require('node:crypto').randomBytes(page.length).toString('base64'));
    server.stop();

    const hold = (bytes) => Array.from({ length: 51 }, () => {
        const start = performance.now();
        gzipSync(bytes);
        return performance.now() - start;
    }).sort((a, b) => a - b)[25].toFixed(2);

    console.log('\nMilliseconds for which gzipSync holds the event loop, for the page and for random base64: median of 51');
    for (const size of [10, 32, 64, 256, 1000]) {
        console.log(`${size} KB`.padStart(8), hold(page.subarray(0, size * 1024)), hold(noise.subarray(0, size * 1024)));
    }
};

/** What each layer adds to a fragment, in one process and one request at a time. */
exports.fragment = async () => {
    const server = await require('./stacks').assemble();
    const headers = { accept: 'text/html', cookie: await server.auth.api.session.cookie({ login: 'ada' }) };

    const cases = {
        'server.inject of a plain route': { url: '/plain' },
        'the same, options unchecked': { url: '/plain', validate: false },
        'the fragment\'s own route': { url: '/greeting', headers, validate: false },
        'a stored page': { url: '/public', headers, validate: false },
        'a stored shell with that fragment': { url: '/shell', headers, validate: false }
    };

    const times = Object.fromEntries(Object.keys(cases).map((name) => [name, []]));
    for (let round = 0; round < 9; ++round) {
        for (const [name, options] of Object.entries(cases)) {
            const start = performance.now();
            for (let count = 0; count < 2000; ++count) {
                await server.inject(options);

                // An injected response is held until the event loop turns.
                await new Promise(setImmediate);
            }

            times[name].push((performance.now() - start) / 2);
        }
    }

    console.log('\nMicroseconds a request: median of 9 rounds');
    Object.entries(times).forEach(([name, all]) => console.log(name.padEnd(36), all.sort((a, b) => a - b)[4].toFixed(0)));
};
