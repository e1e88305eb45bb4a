'use strict';

const CatboxMemory = require('@hapi/catbox-memory');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { batchesOf } = require('../support/generated');
const { checkPurging } = require('../support/purging');
const { script } = require('../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

function sharedEngine() {
    const engine = new CatboxMemory.Engine();
    return [engine, engine];
}

describe('purges on two servers with a slow cache and different clocks', () => {
    for (const { title, parameters } of batchesOf(30, 5)) {
        it(`shows no read older data once a purge has resolved (${title})`, async () => {
            const hits = await checkPurging(sharedEngine, parameters);

            // A store that kept nothing would pass every other check.
            expect(hits).to.be.above(33);
        });
    }
});
