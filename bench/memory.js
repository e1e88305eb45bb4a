'use strict';

// Shows that the store's memory stops growing when every request has a URL and an Accept header that no other has.

const Assert = require('node:assert');

const { get, repeat } = require('./client');
const { launch } = require('./launch');

const FIRST_REQUESTS = 100;

/** The first of these totals already overfills the store. */
const TOTALS = [15_000, 45_000];

exports.printMemory = async () => {
    const server = await launch('ironbound', {});
    let sent = 0;

    const fillTo = (total) =>
        repeat(total - sent, async () => {
            const id = sent++;
            const headers = { accept: `application/json, application/x-${id}`, 'accept-encoding': 'gzip' };
            const res = await get(server.port, `/public/${id}`, headers);
            Assert.match(res.headers['cache-status'], /; stored/);
        });

    try {
        await fillTo(FIRST_REQUESTS);
        const idle = await server.ask('memory');

        console.log(
            '\nMemory above idle with the default store of 64 MB, after requests with distinct URLs and Accept headers'
        );
        for (const total of TOTALS) {
            await fillTo(total);
            const megabytes = ((await server.ask('memory')) - idle) / 2 ** 20;
            console.log(String(total).padStart(9), `${megabytes.toFixed(1)} MB`);
        }
    } finally {
        await server.stop();
    }
};
