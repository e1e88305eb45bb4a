'use strict';

// A route's own `compression` options are those of hapi's stream, so such a route is compressed by hapi.

const Zlib = require('node:zlib');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { createServer, get, route, script } = require('../support/server');
const { BACKENDS, statusOf, storeServer } = require('../support/store');

const { describe, it } = (exports.lab = script(Lab.script()));

const TEXT = 'Lorem ipsum dolor é '.repeat(200);

const OPTIONS = {
    dictionary: { dictionary: Buffer.from('Lorem ipsum dolor') },
    info: { info: true },
    maxOutputLength: { maxOutputLength: 10 },
    flush: { flush: Zlib.constants.Z_FULL_FLUSH },
    windowBits: { windowBits: 9 },
    level: { level: 1 }
};

async function bytesFromBareHapi(text, coding, compression) {
    const server = await createServer();
    route(server, '/', {}, () => text, { compression });

    const res = await get(server, '/', { 'accept-encoding': coding });
    return res.rawPayload;
}

for (const [name, options] of Object.entries(OPTIONS)) {
    describe(`compression with ${name}`, () => {
        for (const coding of ['gzip', 'deflate']) {
            it(`sends hapi's ${coding} bytes for a response that is not stored`, async () => {
                const compression = { [coding]: options };
                const { send } = await storeServer({
                    policy: { store: false },
                    handler: () => TEXT,
                    routeOptions: { compression }
                });

                const res = await send({ 'accept-encoding': coding });

                expect(res.rawPayload).to.equal(await bytesFromBareHapi(TEXT, coding, compression));
            });
        }

        for (const [where, backend] of Object.entries(BACKENDS)) {
            it(`sends hapi's bytes for a page with a fragment that is kept ${where}`, async () => {
                const compression = { gzip: options };
                const { server, send } = await storeServer({
                    ...backend(),
                    template: 'page',
                    files: { 'page.hbs': `${TEXT}{{fragment "/part"}}${TEXT}` },
                    routeOptions: { compression }
                });
                route(server, '/part', {}, () => 'part');
                const expected = await bytesFromBareHapi(`${TEXT}part${TEXT}`, 'gzip', compression);

                const miss = await send({ 'accept-encoding': 'gzip' });
                const hit = await send({ 'accept-encoding': 'gzip' });

                expect(miss.rawPayload).to.equal(expected);
                expect(statusOf(hit)).to.equal('hit');
                expect(hit.rawPayload).to.equal(expected);
            });
        }
    });
}
